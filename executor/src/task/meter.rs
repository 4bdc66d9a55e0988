//! What the kernel measures of one header's futures, in a build with the `measure` feature.

use core::cell::Cell;

use crate::model::time::{Span, Ticks};
use crate::sched::stats::{IfMeasured, Peaks};

/// What has been measured of a task. For one with a deadline, the scheduler has the two times.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    pub(crate) cpu: Ticks,
    pub(crate) longest_stretch: Span,
    pub(crate) peaks: Peaks,
}

impl Record {
    pub(crate) const NONE: Self = Self {
        cpu: 0,
        longest_stretch: 0,
        peaks: Peaks::NONE,
    };

    /// Both together.
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            cpu: self.cpu + other.cpu,
            longest_stretch: self.longest_stretch.max(other.longest_stretch),
            peaks: self.peaks.and(other.peaks),
        }
    }
}

/// What is measured of the executor as a whole.
pub(crate) struct Ledger {
    pub(crate) since: Cell<Ticks>,
    pub(crate) idle: Cell<Ticks>,
    /// For each listed background task, the record of its futures whose headers serve others now.
    pub(crate) past: &'static [IfMeasured<Cell<Record>>],
}

impl Ledger {
    pub(crate) fn new(past: &'static [IfMeasured<Cell<Record>>]) -> Self {
        Self {
            since: Cell::new(0),
            idle: Cell::new(0),
            past,
        }
    }
}

/// All zero when new. Times and job numbers here are their low bits.
#[derive(Clone, Copy)]
pub(crate) struct Meter {
    pub(crate) record: Record,
    /// A clock that counts the task's own time and its suspensions.
    pub(crate) clock: usize,
    /// Since when it has been suspended, if that is being timed.
    pub(crate) asleep_since: Option<usize>,
    /// The last job that was suspended, for how long in all, and how often.
    pub(crate) job: (usize, Span, u8),
    /// How many mutexes it holds.
    pub(crate) locks: u8,
}

impl Meter {
    pub(crate) const NEW: Self = Self {
        record: Record::NONE,
        clock: 0,
        asleep_since: None,
        job: (0, 0, 0),
        locks: 0,
    };
}
