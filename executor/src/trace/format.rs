//! The text of a dump's lines, as docs/recorder.md gives it.
//!
//! Each line says which dump it is of and where it belongs there, and has a check. So it can be
//! read whatever became of the others.

use core::fmt::{self, Write};

use embassy_time::TICK_HZ;

use crate::events::{Event, EventKind, Mode, Surge};

/// Starts each line of a dump, which tells it from the rest of a log.
pub(super) const MARKER: &str = "@adm ";

/// Raised whenever an older reader would fail on a dump or misread it.
pub(super) const VERSION: u64 = 2;

/// One line of a [`Recorder`](crate::Recorder)'s dump, with no line end. It has `Display`, and with
/// the `defmt` feature `defmt::Format`.
#[derive(Clone, Copy, Debug)]
pub struct DumpLine {
    fields: Fields,
    dump: u16,
    number: usize,
    check: u32,
}

/// What a line says. Times are in ticks.
#[derive(Clone, Copy, Debug)]
pub(super) enum Fields {
    Header {
        tag: &'static str,
        dropped: u64,
        tasks: usize,
        events: usize,
    },
    Task {
        rank: usize,
        demand: u64,
        deadline: u64,
        name: &'static str,
    },
    Event(Event),
    /// For people and scripts that wait for it. The reader has no need of it, so it has no check.
    End(usize),
}

impl DumpLine {
    /// The check is worked out here, since a logger may format with interrupts masked.
    pub(super) fn new(fields: Fields, dump: u16, number: usize) -> Self {
        let mut line = Self {
            fields,
            dump,
            number,
            check: 0,
        };
        let mut crc = Crc::START;
        // `Crc` never fails.
        let _ = line.write_checked_part(&mut crc);
        line.check = crc.check();
        line
    }

    fn write_checked_part(&self, out: &mut dyn Write) -> fmt::Result {
        match self.fields {
            Fields::Header {
                tag,
                dropped,
                tasks,
                events,
            } => write!(out, "{tag} {VERSION} {TICK_HZ} {dropped} {tasks} {events}"),
            Fields::Task {
                rank,
                demand,
                deadline,
                name,
            } => write!(out, "task {rank} {demand} {deadline} {}", Name(name)),
            Fields::Event(event) => {
                let (at, kind, job) = (event.at.as_ticks(), word(event.kind), event.job);
                let task: &dyn fmt::Display = match &event.rank {
                    Some(rank) => rank,
                    None => &Name(event.task),
                };
                write!(out, "at {at} {kind} {job} {task}")
            }
            Fields::End(events) => return write!(out, "end {events}"),
        }?;
        write!(out, " #{:04X}-{}", self.dump, self.number)
    }
}

impl fmt::Display for DumpLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MARKER)?;
        self.write_checked_part(f)?;
        match self.fields {
            Fields::End(_) => Ok(()),
            _ => write!(f, "*{:08X}", self.check),
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for DumpLine {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "{}", defmt::Display2Format(self));
    }
}

/// The state of a CRC-32, as in zlib. It goes bit by bit, since a table would take flash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Crc(pub(super) u32);

impl Crc {
    pub(super) const START: Self = Self(u32::MAX);
    pub(super) const POLYNOMIAL: u32 = 0xedb8_8320;

    pub(super) fn after(self, byte: u8) -> Self {
        let shift = |bits: u32, _| (bits >> 1) ^ ((bits & 1) * Self::POLYNOMIAL);
        Self((0..8).fold(self.0 ^ u32::from(byte), shift))
    }

    pub(super) fn check(self) -> u32 {
        !self.0
    }
}

impl Write for Crc {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        *self = text.bytes().fold(*self, Self::after);
        Ok(())
    }
}

/// `=` and a name, with `%` and two hex digits for any byte that a log could quote or mangle.
struct Name(&'static str);

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('=')?;
        self.0.bytes().try_for_each(|byte| {
            if byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.') {
                f.write_char(char::from(byte))
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

/// Makes both directions from one list, which the compiler checks for a missing kind.
macro_rules! words {
    ($($word:literal => $kind:ident $(($detail:path))?,)*) => {
        /// The name of a kind of event, in dumps and in every view.
        pub(super) fn word(kind: EventKind) -> &'static str {
            match kind {
                $(EventKind::$kind $(($detail))? => $word,)*
            }
        }

        #[cfg(feature = "std")]
        pub(super) fn kind_of(word: &str) -> Option<EventKind> {
            match word {
                $($word => Some(EventKind::$kind $(($detail))?),)*
                _ => None,
            }
        }
    };
}

words! {
    "arrived" => Arrived,
    "withdrawn" => Withdrawn,
    "running" => Running,
    "paused" => Paused,
    "finished" => Finished,
    "past-demand" => Surge(Surge::PastDemand),
    "overrun" => Surge(Surge::Overrun),
    "early-arrival" => Surge(Surge::EarlyArrival),
    "re-execution" => Surge(Surge::ReExecution),
    "backup" => Surge(Surge::Backup),
    "long-stretch" => Surge(Surge::LongStretch),
    "window-closed" => WindowClosed,
    "missed" => Missed,
    "shed" => Shed,
    "skipped" => Skipped,
    "normal" => Mode(Mode::Normal),
    "overload" => Mode(Mode::Overload),
    "contention" => Contention,
    "panicked" => Panicked,
    "unknown-arrival" => Surge(Surge::UnknownArrival),
    "over-budget" => OverBudget,
    "runaway" => Runaway,
    "borrowing" => Borrowing,
    "taking" => Taking,
    "taken-from" => TakenFrom,
    "undeclared-lock" => Surge(Surge::UndeclaredLock),
    "long-hold" => Surge(Surge::LongHold),
}
