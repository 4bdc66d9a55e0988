//! Taking one dump from a log, with a warning of each loss.

use adm::trace::Trace;

use crate::message::warn;

/// More would hide the first, which most often explains the rest.
const MOST_WARNINGS: usize = 12;

/// The dump of this number, counted from 1, or else the last.
pub(crate) fn choose(log: &[u8], number: Option<usize>) -> Result<Trace, String> {
    let dumps = Trace::recover(log);
    let count = dumps.len();
    if count > 1 && number.is_none() {
        warn(format!(
            "the log has {count} dumps, and this is the last; `adm timeline --dump 1` draws the first"
        ));
    }
    let index = number.unwrap_or(count).wrapping_sub(1);
    let dump = dumps.into_iter().nth(index);
    let dump = dump.ok_or_else(|| format!("give `--dump` a number from 1 to {count}"))?;
    let trace = dump.map_err(|error| error.to_string())?;
    trace.damage().iter().take(MOST_WARNINGS).for_each(warn);
    if let more @ 1.. = trace.damage().len().saturating_sub(MOST_WARNINGS) {
        warn(format!("the dump is damaged in {more} more places"));
    }
    Ok(trace)
}
