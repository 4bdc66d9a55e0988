//! `adm timeline`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use adm::Instant;

use crate::files::{self, Input};
use crate::message::warn;
use crate::table::number::{self, millis};
use crate::{Verdict, dump};

const LARGEST_LOG_MIB: u64 = 1024;

const HELP: &str = "\
The log may hold other text, and may be cut or damaged: what is sound is drawn, and each
loss gets a warning. With no format given, a terminal gets text and anything else SVG.

Examples:
  adm timeline uart.log > timeline.svg
  adm timeline uart.log --text --from 100ms --to 250ms";

/// Draw the flight recorder's dump in a log from a chip
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Timeline {
    #[command(flatten)]
    input: Input,
    /// Draw a picture
    #[arg(long, group = "format")]
    svg: bool,
    /// Write Trace Event JSON, which Perfetto opens
    #[arg(long, group = "format")]
    json: bool,
    /// Draw with characters
    #[arg(long, group = "format")]
    text: bool,
    /// Begin at this time on the chip's clock, such as 1.5s or 100ms
    #[arg(long, value_name = "TIME", value_parser = number::time_flag)]
    from: Option<u64>,
    /// End at this time
    #[arg(long, value_name = "TIME", value_parser = number::time_flag)]
    to: Option<u64>,
    /// Draw only the tasks whose names contain this. It can be repeated
    #[arg(long, value_name = "NAME")]
    task: Vec<String>,
    /// Which of the log's dumps to draw, from 1 [default: the last]
    #[arg(long, value_name = "NUMBER")]
    dump: Option<usize>,
    /// Exit with 1 if any of the dump was lost
    #[arg(long)]
    strict: bool,
    /// Write to this file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Timeline {
    pub(crate) fn run(self) -> Result<Verdict, String> {
        let from = self.from.map_or(Instant::MIN, Instant::from_micros);
        let to = self.to.map_or(Instant::MAX, Instant::from_micros);
        if from >= to {
            return Err("`--to` must be later than `--from`".into());
        }
        let trace = dump::choose(&self.input.read(LARGEST_LOG_MIB)?, self.dump);
        let trace = trace.map_err(|cause| self.input.blame(cause))?;
        let span = trace.span();
        if span.is_empty() {
            warn(
                "the dump covers no time: did the firmware give its events to `Recorder::record`?",
            );
        } else if from >= span.end || to <= span.start {
            let [start, end] = [span.start, span.end].map(|at| millis(at.as_micros()));
            return Err(self.input.blame(format!(
                "the dump covers {start} ms to {end} ms: give `--from` and `--to` within that"
            )));
        }
        let mut unmatched = Vec::from_iter(&self.task);
        let trace = trace.only(|name| {
            unmatched.retain(|part| !name.contains(*part));
            self.task.is_empty() || self.task.iter().any(|part| name.contains(part))
        });
        if let Some(part) = unmatched.first() {
            return Err(self
                .input
                .blame(format!("no task's name contains {part:?}")));
        }
        let trace = trace.between(from, to);
        let is_shown = self.output.is_none() && io::stdout().is_terminal();
        let view = if self.json {
            trace.to_json()
        } else if self.text || is_shown && !self.svg {
            format!("{trace}\n")
        } else {
            trace.to_svg()
        };
        match &self.output {
            Some(path) => self.input.save_other(path, &view)?,
            None => files::print(&view)?,
        }
        let is_refused = self.strict && !trace.damage().is_empty();
        Ok(if is_refused {
            Verdict::No
        } else {
            Verdict::Yes
        })
    }
}
