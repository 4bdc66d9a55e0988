//! Version 1, which has no checks: a line counts if it has the right form, and belongs where it is.
//!
//! A dump whose lines all have that form, and add up to its count, keeps every plausible event.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;

use super::dump::{Dump, Found};
use super::line::{Line, other_version};
use super::log::Record;
use super::plausible::implausible_times;
use crate::events::EventKind;
use crate::trace::error::ParseError;
use crate::trace::format::MARKER;
use crate::trace::lanes::nanos;

/// What a record says as a line of version 1, or why its first line says nothing.
pub(super) fn read(record: Record<'_>) -> Result<Line, String> {
    let parse = |text: &str| other_version(text, 1).map_or_else(|| Line::parse(text, 1), Err);
    let mended = |cause| {
        record
            .readings()
            .find_map(|text| parse(&text).ok())
            .ok_or(cause)
    };
    parse(record.plain()).or_else(mended)
}

/// A line that has the right form, and yet is followed by what may be the rest of its last number.
pub(super) fn with_next_digits(record: Record<'_>) -> Option<Line> {
    let digits = record.pieces().nth(1)?;
    digits.trim().parse::<u64>().ok()?;
    Line::parse(&format!("{}{}", record.plain(), digits.trim()), 1).ok()
}

/// Whether the record is a line of version 1 that a terminal wrapped.
pub(super) fn is_wrapped(record: Record<'_>) -> bool {
    Line::parse(record.plain(), 1).is_err() && read(record).is_ok()
}

/// A dump that has not ended yet.
pub(super) struct Unchecked {
    dump: Dump,
    /// The number for the next event. A line that cannot be read uses one up.
    next: u64,
    unreadable: u64,
    /// The count on its last line.
    written: Option<u64>,
}

impl Unchecked {
    pub(super) fn new(line: usize) -> Self {
        Self {
            dump: Dump::new(line, true),
            next: 0,
            unreadable: 0,
            written: None,
        }
    }

    /// Whether it is more than some damaged lines of a version 2 dump can look like.
    pub(super) fn is_certain(&self) -> bool {
        self.dump.header.is_some() && !self.dump.events.is_empty()
    }

    pub(super) fn add(&mut self, record: Record<'_>, content: Result<Line, String>) {
        let (dump, line, number) = (&mut self.dump, record.line, self.next);
        dump.last_line = line;
        let is_header = record.plain().split(' ').next() == Some("trace");
        dump.is_announced |= is_header || matches!(content, Ok(Line::Header(_)));
        match content {
            Ok(Line::Header(header)) => dump.header = Some(header),
            Ok(Line::Task(item)) => dump.tasks.push(Found { line, number, item }),
            // Its last field may be cut short.
            Ok(Line::Event(_)) if record.is_unfinished() => {}
            Ok(Line::Event(item)) => {
                dump.events.push(Found { line, number, item });
                self.next += 1;
            }
            Ok(Line::End(count)) => self.written = Some(count),
            Err(cause) if other_version(record.plain(), 1).is_some() => {
                dump.refusal = Some(ParseError::at(line, cause));
            }
            Err(cause) => {
                dump.damage.push(ParseError::at(line, cause));
                self.next += u64::from(!dump.events.is_empty());
                self.unreadable += 1;
            }
        }
    }

    /// `None` if it is only stray lines.
    pub(super) fn finish(self) -> Option<Dump> {
        let mut dump = self.dump;
        let (read, end) = (dump.events.len() as u64, dump.last_line);
        if read == 0 && !dump.is_announced {
            return None;
        }
        let mut follows_loss = vec![false; dump.events.len()];
        if self.written != Some(read) {
            follows_loss = drop_repeats(&mut dump);
            let (kept, unreadable) = (dump.events.len() as u64, self.unreadable);
            let cause = match self.written {
                None => format!("the dump stops here, with no `{MARKER}end`, after {read} events"),
                Some(written) => format!(
                    "the chip wrote {written} events and the log has {read}: \
                     lines were lost or repeated"
                ),
            };
            if self.written != Some(read + unreadable) {
                dump.damage.push(ParseError::at(end, cause));
            }
            dump.is_partial = self.written != Some(kept);
        }
        let implausible = implausible_times(&dump);
        if dump.is_partial {
            find_losses(&dump, &mut follows_loss);
        }
        let mut number = u64::from(!dump.is_announced);
        let events = core::mem::take(&mut dump.events).into_iter();
        for ((event, is_implausible), follows_loss) in events.zip(implausible).zip(follows_loss) {
            number += u64::from(follows_loss);
            let at = event.item.at;
            // A time that is too large to draw is a fault of form, and is reported as one.
            let is_drawable = dump.header.is_none_or(|it| nanos(at, it.tick_hz).is_some());
            if is_implausible && is_drawable {
                let cause =
                    format!("the time {at} does not fit its neighbours, so the event is left out");
                dump.lose(ParseError::inferred(event.line, cause));
            } else {
                dump.events.push(Found { number, ..event });
            }
            number += 1;
        }
        Some(dump)
    }
}

/// Drops each line that is the same as the one before. For each event that is left, it gives
/// whether a line before it could not be read.
fn drop_repeats(dump: &mut Dump) -> Vec<bool> {
    (dump.tasks).dedup_by(|later, first| later.item == first.item);
    let (mut follows_loss, mut next) = (Vec::new(), 0);
    for event in core::mem::take(&mut dump.events) {
        let is_next = core::mem::replace(&mut next, event.number + 1) == event.number;
        if (dump.events.last()).is_none_or(|last| last.item != event.item) {
            follows_loss.push(!is_next);
            dump.events.push(event);
        }
    }
    follows_loss
}

/// Marks where lines must be missing, since turns and jobs each begin once and then end once.
fn find_losses(dump: &Dump, follows_loss: &mut [bool]) {
    use EventKind::{Arrived, Finished, Paused, Running, Shed, Withdrawn};
    let mut last_switch: Option<usize> = None;
    // For each task, its last arrival or end of a job, and its last event of all.
    let mut tasks = BTreeMap::new();
    for (index, Found { item, .. }) in dump.events.iter().enumerate() {
        if item.is_switch()
            && let Some(last) = last_switch.replace(index)
        {
            let before = &dump.events[last].item;
            let is_pair = (before.kind, item.kind) == (Running, Paused) && before.who == item.who;
            follows_loss[last + 1] |= !is_pair && (before.kind, item.kind) != (Paused, Running);
        }
        let (state, last) = tasks.entry(&item.who).or_insert((None, index));
        match (item.kind, *state) {
            (Arrived, Some(Arrived)) => follows_loss[*last + 1] = true,
            (Finished, Some(Finished)) => follows_loss[index] = true,
            _ => {}
        }
        *state = match item.kind {
            Arrived | Finished => Some(item.kind),
            Shed | Withdrawn | EventKind::Skipped => None,
            _ => *state,
        };
        *last = index;
    }
}
