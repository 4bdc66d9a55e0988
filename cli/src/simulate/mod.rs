//! `adm simulate`.

mod code;
mod faults;
mod report;
mod run;
mod survey;

use std::ops::Range;
use std::path::PathBuf;

use adm::Policy;
use adm::trace::Trace;
use indicatif::{ProgressBar, ProgressStyle};

use faults::FaultFlags;
use run::{Outcome, Trial};

use crate::message::{printable, tell, warn};
use crate::sheet::Sheet;
use crate::source::Source;
use crate::system::{Set, System};
use crate::table::number::{millis, time_flag};
use crate::table::row::Row;
use crate::{Verdict, files};

const POLICIES: [(Policy, &str); 3] = [
    (Policy::Dms, "DMS"),
    (Policy::Adm, "ADM"),
    (Policy::Isolated, "isolation"),
];

/// The most jobs and stretches in all runs together, which take some minutes.
const MOST_STEPS: f64 = 2e9;
/// Fewer than these are over before a progress bar could be read.
const QUICK_STEPS: f64 = 1e6;

const HELP: &str = "\
The table is that of `adm check`. It runs on the real executor in virtual time, under fixed
priorities (DMS), the paper's ADM and isolation, and each meets the same jobs. A job takes its
WCET, and suspends and locks as it declares. Even a faulty one keeps to its stretch.

The exit code is 1 if the set is not feasible, and 2 for bad input.

Examples:
  adm simulate tasks.csv --stuck log --svg stuck.svg
  adm simulate tasks.csv --overrun pid=300% --during 100ms..400ms --for 2s";

/// Run a table of tasks with faults, and compare three scheduling policies
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Simulate {
    /// How long to run [default: two of the longest period, from 1s to 10s]
    #[arg(long = "for", value_name = "TIME", value_parser = time_flag)]
    length: Option<u64>,
    /// Draw the chances and the phasing from this. With 0, all tasks start together
    #[arg(long, default_value_t = 0, conflicts_with = "survey")]
    seed: u64,
    /// Have each sound job take from this share of its WCET to all of it [default: 100%, or 50% in a survey]
    #[arg(long, value_name = "PERCENT", value_parser = faults::share_flag)]
    least: Option<f64>,
    /// In place of given faults, try bursts of overruns, and an endless loop in each task
    #[arg(long, conflicts_with_all = ["FaultFlags", "svg", "from", "to"])]
    survey: bool,
    /// Draw the three timelines into this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Begin the timelines at this time [default: when the faults begin]
    #[arg(long, value_name = "TIME", value_parser = time_flag)]
    from: Option<u64>,
    /// End the timelines at this time [default: a few periods later]
    #[arg(long, value_name = "TIME", value_parser = time_flag)]
    to: Option<u64>,
    /// Print the counts as JSON
    #[arg(long, group = "format")]
    json: bool,
    /// Print the counts as CSV
    #[arg(long, group = "format")]
    csv: bool,
    #[command(flatten)]
    faults: FaultFlags,
    #[command(flatten)]
    source: Source,
}

/// A bar on standard error for so many runs like `trial`, if that is a terminal and they are long.
fn progress(system: &System, trial: &Trial, runs: usize) -> Result<ProgressBar, String> {
    let steps = trial.steps(system) * runs as f64;
    if steps > MOST_STEPS {
        return Err(format!(
            "that is about {steps:.1e} jobs and stretches, and the limit is {MOST_STEPS:.0e}: give a shorter `--for`"
        ));
    }
    if steps < QUICK_STEPS {
        return Ok(ProgressBar::hidden());
    }
    let style = ProgressStyle::with_template("simulating {wide_bar} {percent}%, {eta} left");
    let bar = ProgressBar::new(trial.length.saturating_mul(runs as u64));
    Ok(bar.with_style(style.map_err(|error| error.to_string())?))
}

impl Simulate {
    pub(crate) fn run(self) -> Result<Verdict, String> {
        let system = self.source.read()?;
        let longest = system.tasks.iter().map(|row| row.period).max().unwrap_or(0);
        let length = self
            .length
            .unwrap_or((2 * longest).clamp(1_000_000, 10_000_000));
        if length == 0 {
            return Err("give `--for` a time above zero".into());
        }
        let mut trial = Trial {
            length,
            seed: self.seed,
            least: self.least.unwrap_or(if self.survey { 0.5 } else { 1.0 }),
            faults: self.faults.resolve(&system, length)?,
            shown: None,
        };
        let sets: Result<Vec<Set>, _> = POLICIES
            .iter()
            .map(|&(policy, _)| system.under(policy))
            .collect();
        let sets = match sets {
            Ok(sets) => sets,
            Err(error) => {
                tell(self.source.input.blame(printable(&error.to_string())));
                tell("The set cannot run. `adm check` says what to change.");
                return Ok(Verdict::No);
            }
        };
        if self.survey {
            let survey = survey::Survey::new(&system, &sets, &trial);
            let findings = survey.run(&progress(&system, &trial, survey.runs())?);
            self.print(&findings.sheet(), || findings.to_text())?;
            return Ok(findings.verdict());
        }
        let shown = self.shown(&system, &trial)?;
        trial.shown = (self.svg.is_some() || !self.json && !self.csv).then_some(shown);
        let bar = progress(&system, &trial, sets.len())?;
        let outcomes = Vec::from_iter(sets.iter().map(|set| trial.run(&system, set, &bar)));
        bar.finish_and_clear();
        let report = report::Report {
            system: &system,
            trial: &trial,
            outcomes: &outcomes,
        };
        for name in report.unstruck() {
            warn(format!(
                "the fault of {name:?} made no job overrun in this run"
            ));
        }
        self.print(&report.sheet(), || report.to_text())?;
        if let Some(path) = &self.svg {
            self.source.input.save_other(path, &picture(&outcomes))?;
        }
        Ok(Verdict::Yes)
    }

    fn print(&self, sheet: &Sheet, text: impl Fn() -> String) -> Result<(), String> {
        files::print(&match (self.json, self.csv) {
            (true, _) => format!("{:#}\n", sheet.to_json()),
            (_, true) => sheet.to_csv()?,
            _ => text(),
        })
    }

    /// The time that the timelines show.
    fn shown(&self, system: &System, trial: &Trial) -> Result<Range<u64>, String> {
        let mut periods = Vec::from_iter(system.tasks.iter().map(|row| row.period));
        periods.sort_unstable();
        let faulty = system
            .tasks
            .iter()
            .zip(&trial.faults.of_tasks)
            .filter(|(_, it)| !it.is_none());
        let usual = periods.get(periods.len() / 2).copied().unwrap_or(0);
        let period = faulty
            .map(|(row, _): (&Row, _)| row.period)
            .fold(usual.max(1), u64::max);
        let from = self.from.unwrap_or(trial.faults.during.start);
        let to = self.to.unwrap_or(from + 3 * period).min(trial.length);
        if from >= to {
            let end = millis(trial.length);
            return Err(format!(
                "`--from` must be before `--to`, and before the run ends at {end} ms"
            ));
        }
        Ok(from..to)
    }
}

fn picture(outcomes: &[Outcome]) -> String {
    let panels = POLICIES.iter().zip(outcomes);
    let panels = panels.filter_map(|((_, name), outcome)| Some((*name, outcome.trace.as_ref()?)));
    Trace::compare_svg(&Vec::from_iter(panels))
}
