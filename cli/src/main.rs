//! The `adm` command. It uses only the library's public API.
//!
//! `dump`, `encoding`, `message` and `replay` are also the code of the `timeline` and `replay`
//! examples, so they import nothing else from here.

mod check;
mod dump;
mod encoding;
mod files;
mod message;
mod replay;
mod sheet;
mod simulate;
mod source;
mod system;
mod table;
mod timeline;

use std::io::{self, BufReader};
use std::process::ExitCode;

use clap::Parser;

use files::Input;

/// Analyses and simulates real-time tasks, and draws what adm's flight recorder saw.
#[derive(Parser)]
#[command(name = "adm", version, after_help = EXAMPLE)]
enum Command {
    Check(check::Check),
    Simulate(Box<simulate::Simulate>),
    Timeline(timeline::Timeline),
    /// Run scenarios of given arrivals and execution times, each a line of JSON
    #[command(after_help = REPLAY)]
    Replay(Input),
}

const EXAMPLE: &str = "\
Example:
  printf 'name,period_ms,wcet_ms\\npid,5,1\\nlog,100,3\\n' | adm check";

const REPLAY: &str = r#"Times are whole microseconds, and a job is [task index, arrival, CPU time needed].
Each scenario gives a line of JSON with the analysis, and with when each job ended.
The exit code is 1 if a scenario is bad, and the others still run.

Example:
  echo '{"policy": "isolated", "jobs": [[0, 0, 700]], "tasks": [{"name": "pid", "wcet": 500,
    "deadline": 900, "period": 1000, "benefit": 1, "cost": 1, "tardiness": 0}]}' | adm replay"#;

/// What a command found. An error is bad input, and has the exit code 2.
#[derive(Clone, Copy)]
enum Verdict {
    Yes,
    No,
}

fn run_scenarios(input: &Input) -> Result<Verdict, String> {
    match replay::replay(BufReader::new(input.open()?), io::stdout().lock()) {
        Ok(true) => Ok(Verdict::Yes),
        Ok(false) => Ok(Verdict::No),
        Err(error) => Err(input.blame(error)),
    }
}

fn main() -> ExitCode {
    let verdict = match Command::parse() {
        Command::Check(check) => check.run(),
        Command::Simulate(simulate) => simulate.run(),
        Command::Timeline(timeline) => timeline.run(),
        Command::Replay(input) => run_scenarios(&input),
    };
    match verdict {
        Ok(Verdict::Yes) => ExitCode::SUCCESS,
        Ok(Verdict::No) => ExitCode::FAILURE,
        Err(cause) => {
            for line in cause.lines() {
                message::tell(format_args!("error: {line}"));
            }
            ExitCode::from(2)
        }
    }
}
