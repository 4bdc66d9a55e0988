//! The fields of one line of a dump, of either version. Times are in ticks.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use crate::events::EventKind;
use crate::trace::format::{VERSION, kind_of};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) tick_hz: u64,
    pub(super) dropped: u64,
    /// How many tasks and events there are. Version 1 does not say.
    pub(super) counts: Option<(u64, u64)>,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Declaration {
    pub(super) rank: u64,
    pub(super) demand: u64,
    pub(super) deadline: u64,
    pub(super) name: Box<str>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Who {
    Ranked(u64),
    Background(Box<str>),
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Happening {
    pub(super) at: u64,
    pub(super) kind: EventKind,
    pub(super) job: u64,
    pub(super) who: Who,
}

impl Happening {
    /// Whether the CPU changed hands. Such events are never noticed late, so they are in order.
    pub(super) fn is_switch(&self) -> bool {
        matches!(self.kind, EventKind::Running | EventKind::Paused)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Line {
    Header(Header),
    Task(Declaration),
    Event(Happening),
    End(u64),
}

/// The kinds of event that version 1 has.
const WORDS_OF_VERSION_1: &str = "arrived withdrawn running paused finished past-demand overrun \
    early-arrival re-execution backup long-stretch window-closed missed shed skipped normal \
    overload contention panicked";

pub(super) fn expected(what: &str, found: &str) -> String {
    let found: String = found.chars().take(40).collect();
    format!("expected {what}, found {found:?}")
}

/// Why a dump whose header begins so cannot be read as `version`, if it is of another.
pub(super) fn other_version(text: &str, version: u64) -> Option<String> {
    let mut fields = Fields { rest: text };
    let is_header = matches!(fields.word(), "trace" | "recap");
    let found = fields.number("").ok().filter(|_| is_header)?;
    let cause = match found {
        _ if found == version => return None,
        VERSION => "finds no line of it that matches its check: the log is damaged".into(),
        _ => format!(
            "reads versions 1 to {VERSION}: use the release that the firmware was built with"
        ),
    };
    Some(format!(
        "the dump is of version {found}, and this release of adm {cause}"
    ))
}

impl Line {
    /// Reads what follows the marker. A logger's own text may come after it.
    pub(super) fn parse(text: &str, version: u64) -> Result<Self, String> {
        let mut fields = Fields { rest: text };
        let line = match (fields.word(), version) {
            ("trace", _) | ("recap", 2..) => Self::Header(fields.header(version)?),
            ("task", _) => Self::Task(Declaration {
                rank: fields.number("a rank")?,
                demand: fields.number("a demand in ticks")?,
                deadline: fields.number("a deadline in ticks")?,
                name: fields.name()?,
            }),
            ("at", _) => Self::Event(fields.event(version)?),
            ("end", _) => return fields.number("a count of events").map(Self::End),
            (tag, _) => return Err(expected("`task`, `at` or `end`", tag)),
        };
        // A number and nothing else is more likely a field that was split than a logger's text.
        match fields.rest.trim_start() {
            rest if rest.parse::<u64>().is_ok() => Err(expected("the end of the line", rest)),
            _ => Ok(line),
        }
    }
}

struct Fields<'a> {
    rest: &'a str,
}

impl<'a> Fields<'a> {
    fn take(&mut self, is_part: impl Fn(char) -> bool) -> &'a str {
        let text = self.rest.trim_start();
        let taken;
        (taken, self.rest) = text.split_at(text.find(|c| !is_part(c)).unwrap_or(text.len()));
        taken
    }

    fn word(&mut self) -> &'a str {
        self.take(|c| !c.is_whitespace())
    }

    fn number(&mut self, what: &str) -> Result<u64, String> {
        let (before, word) = (self.rest, self.take(|c| c.is_ascii_alphanumeric()));
        let found = if word.is_empty() { before.trim() } else { word };
        word.parse().map_err(|_| expected(what, found))
    }

    /// In quotes in version 1, and since then after a `=`.
    fn name(&mut self) -> Result<Box<str>, String> {
        let text = self.rest.trim_start();
        let split = match text.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"'),
            None => text.strip_prefix('=').map(|name| (name, "")),
        };
        let name = split.and_then(|(name, rest)| {
            self.rest = rest;
            unescape(name)
        });
        name.ok_or_else(|| expected("a task's name", text))
    }

    fn header(&mut self, version: u64) -> Result<Header, String> {
        self.number("a version")?;
        let mut header = Header {
            tick_hz: self.number("a tick rate")?,
            dropped: self.number("a count of dropped events")?,
            counts: None,
        };
        if header.tick_hz == 0 {
            return Err(expected("a tick rate", "0"));
        }
        if version > 1 {
            header.counts = Some((self.number("a count")?, self.number("a count")?));
        }
        Ok(header)
    }

    fn event(&mut self, version: u64) -> Result<Happening, String> {
        let (at, word) = (self.number("a time in ticks")?, self.word());
        let is_known = version > 1 || WORDS_OF_VERSION_1.split(' ').any(|known| known == word);
        let kind = kind_of(word).filter(|_| is_known);
        Ok(Happening {
            at,
            kind: kind.ok_or_else(|| expected("a kind of event", word))?,
            job: self.number("a job's number")?,
            who: match self.rest.trim_start().starts_with(['"', '=']) {
                true => Who::Background(self.name()?),
                false => Who::Ranked(self.number("a rank")?),
            },
        })
    }
}

fn unescape(name: &str) -> Option<Box<str>> {
    let mut parts = name.split('%');
    let mut bytes = Vec::from(parts.next()?);
    for part in parts {
        let (digits, plain) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(plain.bytes());
    }
    String::from_utf8(bytes).ok().map(Box::from)
}
