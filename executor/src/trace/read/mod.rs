//! Reading a recorder's dumps out of a log. A crash cannot be captured again, so every sound line
//! is used, and each loss is noted.

mod checked;
mod dump;
mod line;
mod log;
mod plausible;
mod unchecked;

use alloc::format;
use alloc::vec::Vec;
use core::cell::LazyCell;

use checked::{Checked, Sound};
use dump::Dump;
use line::Line;
use unchecked::Unchecked;

use super::error::ParseError;
use super::format::MARKER;
use super::lanes::Trace;

impl Trace {
    /// Reads the last [`Recorder`](crate::Recorder) dump in a log, if all of it is there.
    ///
    /// Other text may stand before, after and between the dump's lines, and at either end of each.
    /// The log may have any line endings and colour codes, and be in UTF-16 or any superset of ASCII.
    ///
    /// Version 1 of the dump has no checks. An event of one whose time cannot be right is left out,
    /// and is in [`damage`](Self::damage).
    ///
    /// # Errors
    /// If there is no dump, if it is of an unknown version, or if a line is damaged or missing.
    pub fn parse(log: impl AsRef<[u8]>) -> Result<Self, ParseError> {
        let text = log::decode(log.as_ref());
        let last = dumps(&text).into_iter().rfind(|dump| dump.is_announced);
        let trace = last.ok_or_else(|| no_dump(&text))?.into_trace()?;
        match trace.damage.iter().find(|damage| !damage.is_inferred) {
            Some(damage) => Err(damage.clone()),
            None => Ok(trace),
        }
    }

    /// Reads what is sound of each dump in a log, from the first to the last. A trace's
    /// [`damage`](Self::damage) says what was lost, and its views mark the times that are not known.
    ///
    /// A dump of an unknown version gives an error, and a log with no dump gives one error.
    pub fn recover(log: impl AsRef<[u8]>) -> Vec<Result<Self, ParseError>> {
        let text = log::decode(log.as_ref());
        let mut traces = Vec::from_iter(dumps(&text).into_iter().map(Dump::into_trace));
        if traces.is_empty() {
            traces.push(Err(no_dump(&text)));
        }
        traces
    }
}

fn no_dump(text: &str) -> ParseError {
    let first = log::records(text).find(|record| record.has_plain_marker);
    ParseError {
        line: first.map(|record| record.line),
        cause: format!(
            "no line has `{MARKER}trace`, which begins a dump: \
             capture all that `Recorder::dump` writes"
        ),
        is_inferred: false,
    }
}

/// The dumps, in the order in which they end.
fn dumps(text: &str) -> Vec<Dump> {
    let (mut dumps, mut checked) = (Vec::new(), Checked::default());
    // With its check damaged, a line of version 2 looks like one of version 1. So that is read only
    // from its own header on, or where no line of version 2 came before.
    let (mut unchecked, mut follows_checked) = (None::<Unchecked>, false);
    let mut previous = None;
    let is_wrapped = LazyCell::new(|| log::records(text).any(unchecked::is_wrapped));
    for record in log::records(text) {
        if let Some(sound) = Sound::of(record) {
            checked.add(record.line, sound);
            let certain = unchecked.take().filter(Unchecked::is_certain);
            dumps.extend(certain.and_then(Unchecked::finish));
            (follows_checked, previous) = (true, None);
            continue;
        }
        let longer = unchecked::with_next_digits(record).filter(|_| *is_wrapped);
        let content = longer.map_or_else(|| unchecked::read(record), Ok);
        if content.is_err() && !record.has_plain_marker {
            continue;
        }
        let is_end = matches!(content, Ok(Line::End(_)));
        let is_header =
            matches!(content, Ok(Line::Header(_))) || record.plain().starts_with("trace ");
        if is_header && previous != Some(content.clone()) {
            let ended = unchecked.replace(Unchecked::new(record.line));
            dumps.extend(ended.and_then(Unchecked::finish));
        } else if !follows_checked {
            unchecked.get_or_insert_with(|| Unchecked::new(record.line));
        }
        previous = is_header.then(|| content.clone());
        checked.unsound.extend((!is_end).then_some(record.line));
        if let Some(dump) = &mut unchecked {
            dump.add(record, content);
        }
        dumps.extend(unchecked.take_if(|_| is_end).and_then(Unchecked::finish));
    }
    dumps.extend(unchecked.and_then(Unchecked::finish));
    dumps.extend(checked.finish());
    dumps.sort_by_key(|dump| dump.last_line);
    dumps
}
