//! Version 2, in which a line counts if it matches its check, and says where it belongs.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::dump::{Dump, Found};
use super::line::{Line, other_version};
use super::log::Record;
use crate::trace::error::ParseError;
use crate::trace::format::{Crc, VERSION};

/// So many dumps can be interleaved. An older one with the same mark is another dump.
const MOST_OPEN: usize = 4;
/// How much of two pieces is searched for the place where they meet.
const LONGEST_SPLICE: usize = 200;

/// The text before the first check, and that check.
fn split_check(text: &str) -> Option<(&str, u32)> {
    text.match_indices('*').find_map(|(star, _)| {
        let digits = text.get(star + 1..star + 9)?;
        Some((&text[..star], u32::from_str_radix(digits, 16).ok()?))
    })
}

fn verified(text: &str) -> Option<&str> {
    let (text, check) = split_check(text)?;
    (text.bytes().fold(Crc::START, Crc::after).check() == check).then_some(text)
}

/// The state from which `byte` leads to `crc`.
fn before(crc: Crc, byte: u8) -> Crc {
    let unshift = |bits: u32, _| ((bits ^ ((bits >> 31) * Crc::POLYNOMIAL)) << 1) | (bits >> 31);
    Crc((0..8).fold(crc.0, unshift) ^ u32::from(byte))
}

/// A line that other text broke into: a start of `head`, and the rest up to the check in `tail`.
/// The CRC is run forwards over one and backwards over the other, until the two meet.
fn spliced(head: &str, tail: &str) -> Option<String> {
    let (tail, check) = split_check(tail)?;
    let mut starts = Vec::from([Crc::START]);
    for byte in head.bytes().take(LONGEST_SPLICE) {
        starts.push(starts[starts.len() - 1].after(byte));
    }
    let mut crc = Crc(!check);
    for rest in (0..=tail.len()).rev().take(LONGEST_SPLICE) {
        crc = (tail.as_bytes().get(rest)).map_or(crc, |&byte| before(crc, byte));
        if let Some(length) = starts.iter().position(|&start| start == crc) {
            return Some([&head[..length], &tail[rest..]].concat());
        }
    }
    None
}

/// A line that matches its check.
pub(super) struct Sound {
    mark: u16,
    number: u64,
    /// If it cannot be read, it is of a later release.
    content: Result<Line, String>,
}

impl Sound {
    pub(super) fn of(record: Record<'_>) -> Option<Self> {
        if let Some(text) = verified(record.plain()) {
            return Self::read(text);
        }
        if !record.pieces().any(|piece| piece.contains('*')) {
            return None;
        }
        let whole = (record.readings()).find_map(|text| Self::read(verified(&text)?));
        whole.or_else(|| {
            let head = record.pieces().next()?;
            (record.pieces()).find_map(|tail| Self::read(&spliced(head.trim_start(), &tail)?))
        })
    }

    fn read(text: &str) -> Option<Self> {
        let (fields, place) = text.rsplit_once(" #")?;
        let (mark, number) = place.split_once('-')?;
        Some(Self {
            mark: u16::from_str_radix(mark, 16).ok()?,
            number: number.parse().ok()?,
            content: other_version(fields, VERSION)
                .map_or_else(|| Line::parse(fields, VERSION), Err),
        })
    }
}

/// The version 2 dumps of a log. Two copies of one dump make up for each other's losses.
#[derive(Default)]
pub(super) struct Checked {
    dumps: Vec<(u16, Dump)>,
    /// The log's lines that have a marker and are not sound.
    pub(super) unsound: Vec<usize>,
}

impl Checked {
    pub(super) fn add(&mut self, line: usize, sound: Sound) {
        let has_room = |(mark, dump): &(u16, Dump)| match (&sound.content, dump.header) {
            (Ok(Line::Header(new)), Some(old)) if *new != old => false,
            _ => *mark == sound.mark,
        };
        let back = self.dumps.iter().rev().take(MOST_OPEN).position(has_room);
        if back.is_none() {
            self.dumps.push((sound.mark, Dump::new(line, false)));
        }
        let index = self.dumps.len() - 1 - back.unwrap_or(0);
        let (dump, number) = (&mut self.dumps[index].1, sound.number);
        dump.last_line = line;
        // Each of its lines tells that there is a dump.
        dump.is_announced = true;
        match sound.content {
            Ok(Line::Header(header)) => dump.header = Some(header),
            Ok(Line::Task(item)) => dump.tasks.push(Found { line, number, item }),
            Ok(Line::Event(item)) => dump.events.push(Found { line, number, item }),
            Ok(Line::End(_)) => {}
            Err(cause) => drop(dump.refusal.get_or_insert(ParseError::at(line, cause))),
        }
    }

    pub(super) fn finish(self) -> impl Iterator<Item = Dump> {
        self.dumps.into_iter().map(move |(_, mut dump)| {
            put_in_order(&mut dump.tasks, &mut dump.damage);
            put_in_order(&mut dump.events, &mut dump.damage);
            note_losses(&mut dump, &self.unsound);
            dump
        })
    }
}

fn put_in_order<T: PartialEq>(lines: &mut Vec<Found<T>>, damage: &mut Vec<ParseError>) {
    lines.sort_by_key(|found| found.number);
    lines.dedup_by(|later, first| {
        if later.number == first.number && later.item != first.item {
            let cause = format!("it contradicts line {}: two dumps are mixed up", first.line);
            damage.push(ParseError::at(later.line, cause));
        }
        later.number == first.number
    });
}

fn events(count: u64) -> String {
    match count {
        1 => "1 event is".into(),
        _ => format!("{count} events are"),
    }
}

fn note_losses(dump: &mut Dump, unsound: &[usize]) {
    let mut losses = Vec::new();
    let (mut next, mut previous) = (0, dump.first_line);
    for event in &dump.events {
        let damaged = unsound.get(unsound.partition_point(|&line| line < previous));
        let lost = || events(event.number - next);
        losses.extend(match damaged.filter(|&&line| line <= event.line) {
            _ if event.number == next => None,
            Some(&line) => Some((
                line,
                format!("it does not match its check: {} lost", lost()),
            )),
            None => Some((event.line, format!("{} missing before this line", lost()))),
        });
        (next, previous) = (event.number.saturating_add(1), event.line);
    }
    match dump.header.and_then(|header| header.counts) {
        Some((tasks, count)) => {
            if next < count {
                let lost = events(count - next);
                let cause = format!("the dump stops here: its last {lost} lost, of {count}");
                losses.push((previous, cause.replace("last 1 ", "last ")));
            }
            let found = dump.tasks.len();
            if (found as u64) < tasks {
                let cause = format!("the dump has {tasks} tasks, and the log names {found}");
                losses.push((dump.first_line, cause));
            }
        }
        None => losses.push((previous, "the dump stops here, and may have gone on".into())),
    }
    for (line, cause) in losses {
        dump.lose(ParseError::at(line, cause));
    }
}
