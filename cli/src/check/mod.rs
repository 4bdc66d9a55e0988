//! `adm check`.

mod advice;
mod report;
mod rust;
mod search;

use report::Report;

use crate::message::tell;
use crate::source::Source;
use crate::{Verdict, files};

const HELP: &str = "\
The table has a header and a row for each task, with commas, semicolons or tabs between the
columns. A time has its unit in the heading, as in `period_us` or `WCET (ms)`, or in the cell.

  name, wcet, and period or rate_hz   needed
  kind          periodic (the default), sporadic, service, best-effort, background or interrupt
  deadline      from a job's arrival; the default is the period
  value         the larger wins in an overload; `hard` if a miss is a system failure
  stretch       the longest run without an await or a checkpoint; the default is the WCET
  preemptible   yes or no
  locks         each mutex and its longest hold, as in `bus:80us; log:20us`
  holds         the longest hold of any mutex, if they have no names
  after         a task that runs first when both are due
  suspensions, suspended   how often a job awaits I/O, and for how long in all
  offset, jitter, allowance, cost, tardiness, window, on_late, on_backlog, notes

The exit code is 0 if the set is feasible, 1 if it is not, and 2 for bad input.

Example:
  printf 'name,rate_hz,wcet_us\\npid,200,900\\nlog,10,8000\\n' | adm check --stretch 1ms";

/// Say whether a table of tasks meets its deadlines under isolation, and if not, what to change
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Check {
    /// Print the analysis and the advice as JSON
    #[arg(long, group = "format")]
    json: bool,
    /// Print the analysis as CSV
    #[arg(long, group = "format")]
    csv: bool,
    /// Print the Rust declarations of the tasks and their set
    #[arg(long, group = "format")]
    rust: bool,
    #[command(flatten)]
    source: Source,
}

impl Check {
    pub(crate) fn run(self) -> Result<Verdict, String> {
        let system = self.source.read()?;
        let report = Report::of(&system);
        if self.json {
            files::print(&format!("{:#}\n", report.to_json()))?;
        } else if self.csv || self.rust {
            report.findings().iter().for_each(tell);
            match report.is_feasible() {
                true if self.csv => files::print(&report.sheet().to_csv()?)?,
                true => files::print(&rust::declarations(&system))?,
                false => {}
            }
        } else {
            files::print(&report.to_text())?;
        }
        Ok(if report.is_feasible() {
            Verdict::Yes
        } else {
            Verdict::No
        })
    }
}
