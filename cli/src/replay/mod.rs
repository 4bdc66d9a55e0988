//! Running scenarios on the executor in virtual time: one JSON object in, one line of JSON out.

mod entries;
mod scenario;
mod whole;

use std::collections::HashSet;
use std::io::{self, BufRead, Write};

use entries::{Entry, entries};
use scenario::Scenario;

use crate::message::{tell, warn};

/// Answers each scenario as it comes, and gives whether all were good. A bad one is reported on
/// standard error with its line, and the others still run.
pub(crate) fn replay(input: impl BufRead, mut output: impl Write) -> io::Result<bool> {
    let (mut are_good, mut warned) = (true, HashSet::new());
    let mut entries = entries(input)?.peekable();
    if entries.peek().is_none() {
        warn("the input holds no scenario");
    }
    for entry in entries {
        let entry = entry?;
        let mut refuse = |line, cause| {
            tell(format!("line {line}: {cause}"));
            are_good = false;
        };
        let scenarios = scenarios(&entry).unwrap_or_else(|(line, cause)| {
            refuse(line, cause);
            Vec::new()
        });
        for scenario in scenarios {
            for warning in scenario.unknown_keys().chain(entry.warning.map(Into::into)) {
                if warned.insert(warning.clone()) {
                    warn(format!("line {}: {warning}", entry.line));
                }
            }
            match scenario.run() {
                Ok(outcome) => match writeln!(output, "{}", serde_json::to_string(&outcome)?) {
                    Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(true),
                    written => written?,
                },
                Err(cause) => refuse(entry.line, cause),
            }
        }
    }
    Ok(are_good)
}

/// An entry's one scenario, or its list of them. An error has its line.
fn scenarios(entry: &Entry) -> Result<Vec<Scenario>, (usize, String)> {
    let text = entry.text.trim_end();
    let parsed = match text.trim_start().strip_prefix('[').map(str::trim_start) {
        Some(list) if list.starts_with(['{', ']']) => serde_json::from_str(text),
        _ => serde_json::from_str(text).map(|scenario| vec![scenario]),
    };
    parsed.map_err(|error| {
        let place = format!(" at line {} column", error.line());
        let cause = error.to_string().replace(&place, " at column");
        (entry.line + error.line().saturating_sub(1), cause)
    })
}
