//! Finding a dump's lines in a log, whatever a logger, a terminal and an editor did to them.

use alloc::borrow::Cow;
use alloc::string::String;
use alloc::vec::Vec;
use core::iter;

use crate::trace::format::MARKER;

/// After [`decode`], this stands where a colour code or the like was.
const ESCAPE: char = '\x1b';

/// A terminal may have wrapped a line into this many.
const MOST_PIECES: usize = 5;

/// The log with line feeds for line ends, and one [`ESCAPE`] for each escape sequence.
///
/// A dump is ASCII, so UTF-16 differs from it only by zero bytes, which a UART also makes at reset.
pub(super) fn decode(log: &[u8]) -> String {
    let mut text = Vec::with_capacity(log.len());
    let mut bytes = log.iter().copied().filter(|&byte| byte != 0).peekable();
    while let Some(byte) = bytes.next() {
        match byte {
            // Some terminals end a line with a return alone, and some put several by a line feed.
            b'\r' => {
                let returns = 1 + iter::from_fn(|| bytes.next_if_eq(&b'\r')).count();
                if bytes.peek() != Some(&b'\n') && text.last().is_some_and(|&last| last != b'\n') {
                    text.extend(iter::repeat_n(b'\n', returns));
                }
            }
            0x1b => {
                text.push(byte);
                bytes.next_if_eq(&b'[');
                while bytes.next_if(|byte| matches!(byte, b' '..=b'?')).is_some() {}
                bytes.next_if(u8::is_ascii_alphabetic);
            }
            0x80.. => text.push(b'?'),
            _ => text.push(byte),
        }
    }
    String::from_utf8(text).unwrap_or_default()
}

/// All from one marker to the next: a line of a dump, and whatever followed it.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    /// The log's line, from 1.
    pub(super) line: usize,
    /// If not, and the rest makes no sense, it was no marker.
    pub(super) has_plain_marker: bool,
    text: &'a str,
    is_last: bool,
}

/// The length of the marker that begins `text`, which may be wrapped or coloured.
fn marker_length(text: &str) -> Option<usize> {
    let mut rest = text;
    for letter in MARKER.trim_end().chars() {
        rest = rest.strip_prefix(letter)?.trim_start_matches(ESCAPE);
        rest = (rest.strip_prefix('\n').filter(|_| letter != 'm')).unwrap_or(rest);
    }
    rest.starts_with([' ', '\n'])
        .then(|| text.len() - rest.len())
}

pub(super) fn records(log: &str) -> impl Iterator<Item = Record<'_>> {
    let markers = log.match_indices('@');
    let markers = markers.filter_map(|(at, _)| Some((at, marker_length(&log[at..])?)));
    let (mut markers, mut line, mut counted) = (markers.peekable(), 1, 0);
    iter::from_fn(move || {
        let (at, length) = markers.next()?;
        line += log[counted..at].matches('\n').count();
        counted = at;
        let next = markers.peek().map(|&(next, _)| next);
        Some(Record {
            line,
            has_plain_marker: log[at..].starts_with(MARKER),
            text: &log[at + length..next.unwrap_or(log.len())],
            is_last: next.is_none(),
        })
    })
}

impl<'a> Record<'a> {
    /// Whether the log ends within its line.
    pub(super) fn is_unfinished(self) -> bool {
        self.is_last && !self.text.contains('\n')
    }

    /// Its first few lines that are not blank, without the prefix of the next record.
    pub(super) fn pieces(self) -> impl Iterator<Item = String> + 'a {
        let whole_lines = self.text.rsplit_once('\n').filter(|_| !self.is_last);
        let lines = whole_lines.map_or(self.text, |(lines, _)| lines).lines();
        let lines = lines.map(|line| line.replace(ESCAPE, ""));
        lines
            .filter(|line| !line.trim().is_empty())
            .take(MOST_PIECES)
    }

    /// What followed the marker as it was written, if the line is whole.
    pub(super) fn plain(self) -> &'a str {
        let end = self.text.find(['\n', ESCAPE]).unwrap_or(self.text.len());
        self.text[..end].trim()
    }

    /// What may have followed the marker, the likeliest first. A wrap may have swallowed a space.
    pub(super) fn readings(self) -> impl Iterator<Item = Cow<'a, str>> {
        let joins = iter::once(self).flat_map(|record| {
            let pieces = Vec::from_iter(record.pieces());
            let choices = (0..pieces.len())
                .flat_map(|wraps| (0..1u32 << wraps).map(move |spaces| (wraps, spaces)));
            choices.map(move |(wraps, spaces)| {
                let mut joined = String::from(pieces[0].trim());
                for wrap in 0..wraps {
                    joined.extend((spaces >> wrap & 1 == 1).then_some(' '));
                    joined.push_str(pieces[wrap + 1].trim());
                }
                Cow::Owned(joined)
            })
        });
        iter::once(Cow::Borrowed(self.plain())).chain(joins)
    }
}
