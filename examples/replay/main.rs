//! Runs scenarios on the executor in virtual time: one JSON line in, one JSON line out.
//!
//! `cargo run --release --example replay < tests/vectors/two_tasks.jsonl`
//!
//! A bad line is reported on standard error with its number, the other lines still run, and the
//! exit code is 1.

mod scenario;

use std::io::{self, BufRead, Write};
use std::process::ExitCode;

use scenario::Scenario;

/// The answer to one line, or `None` if it is blank.
fn answer(line: &[u8]) -> Result<Option<String>, String> {
    let text = str::from_utf8(line)
        .ok()
        .filter(|text| !text.contains('\0'));
    let text = text.ok_or("it is not UTF-8 text; save the file as UTF-8")?;
    let text = text.trim_start_matches('\u{feff}').trim_end();
    if text.is_empty() {
        return Ok(None);
    }
    let scenario: Scenario = serde_json::from_str(text)
        .map_err(|error| error.to_string().replace(" at line 1 column", " at column"))?;
    serde_json::to_string(&scenario.run()?)
        .map(Some)
        .map_err(|error| error.to_string())
}

fn replay() -> io::Result<ExitCode> {
    let (mut output, mut code) = (io::stdout().lock(), ExitCode::SUCCESS);
    for (line, number) in io::stdin().lock().split(b'\n').zip(1u64..) {
        match answer(&line?) {
            Ok(Some(answer)) => writeln!(output, "{answer}")?,
            Ok(None) => {}
            Err(cause) => {
                eprintln!("line {number}: {cause}");
                code = ExitCode::FAILURE;
            }
        }
    }
    Ok(code)
}

fn main() -> ExitCode {
    if std::env::args_os().len() > 1 {
        eprintln!("usage: replay < scenarios.jsonl");
        return ExitCode::from(2);
    }
    match replay() {
        Ok(code) => code,
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("replay: {error}");
            ExitCode::FAILURE
        }
    }
}
