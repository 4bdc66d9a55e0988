//! The heart of `adm timeline`, for those who have this checkout and have not installed the command.
//!
//! `cargo run --example timeline < uart.log > out.svg`

#[path = "../cli/src/dump.rs"]
mod dump;
#[path = "../cli/src/message.rs"]
mod message;

use std::error::Error;
use std::io::{self, IsTerminal, Read, Write};
use std::process::ExitCode;

use adm::Instant;
use adm::trace::Trace;

const USAGE: &str =
    "usage: timeline [--svg | --json | --text] [FROM_MS TO_MS] < uart.log > out.svg";

fn instant(millis: &str) -> Result<Instant, String> {
    let parsed = millis.parse().map(|millis| Instant::MIN + adm::ms(millis));
    parsed.map_err(|_| format!("`{millis}` is not a whole number of milliseconds\n{USAGE}"))
}

fn draw(arguments: &[&str]) -> Result<(), Box<dyn Error>> {
    let (view, times): (fn(&Trace) -> String, _) = match arguments {
        ["--json", times @ ..] => (Trace::to_json, times),
        ["--text", times @ ..] => (|trace| format!("{trace}\n"), times),
        ["--svg", times @ ..] | times => (Trace::to_svg, times),
    };
    let (from, to) = match times {
        [] => (Instant::MIN, Instant::MAX),
        [from, to] => (instant(from)?, instant(to)?),
        _ => return Err(USAGE.into()),
    };
    if from >= to || io::stdin().is_terminal() {
        return Err(USAGE.into());
    }
    let mut log = Vec::new();
    io::stdin().read_to_end(&mut log)?;
    let trace = dump::choose(&log, None)?.between(from, to);
    Ok(io::stdout().write_all(view(&trace).as_bytes())?)
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match draw(&Vec::from_iter(arguments.iter().map(String::as_str))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}
