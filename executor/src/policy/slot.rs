//! One task's place in the scheduler: its oldest unfinished job, and that job's window.

use super::stats::Stats;
use crate::model::analysis::Entry;
use crate::model::config::Window;
use crate::model::task::OnLate;
use crate::model::time::{Span, Ticks};
use crate::model::value::Value;

/// Where a task's oldest job stands.
///
/// ```text
/// Idle      -> Pending    its period comes round, or a handle fires
/// Idle      -> Tentative  a wake, while the task listens for one
/// Tentative -> Idle       the wake proves spurious
/// Tentative -> Pending    it proves real
/// Pending   -> Begun      the task's code takes the job
/// Begun     -> Idle       it finishes
/// Pending, Begun -> Idle  it is shed, or its task ends
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Idle,
    Tentative,
    Pending,
    Begun,
}

/// What releases a task's next job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Nothing,
    Period,
    Wake,
    Handle,
}

/// What has been found out about the oldest job, so that each is reported once.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Marks {
    pub(super) surged: bool,
    pub(super) missed: bool,
    pub(super) overran: bool,
    /// Its window is open. Never so under the policies that have none.
    pub(super) open: bool,
}

#[derive(Debug)]
pub(crate) struct Slot<'a> {
    pub(crate) phase: Phase,
    pub(crate) source: Source,
    pub(super) marks: Marks,
    /// A node of the timer tree, which has one for each slot.
    pub(super) winner: u8,
    /// Jobs skipped just before the oldest, up to this type's limit.
    pub(crate) skipped: u8,
    pub(crate) entry: &'a Entry,
    /// The CPU time that the job has had.
    pub(crate) used: Span,
    /// The earliest that anything can happen to this task with no wake.
    pub(super) due: Ticks,
    /// The job's arrival. Between jobs, that of the last.
    pub(crate) arrival: Ticks,
    /// When the next job arrives, if it is periodic, or the earliest that it should.
    pub(super) next: Ticks,
    /// How long after the arrival the window closed.
    pub(super) closed_after: Span,
    /// `V` under today's values if the task is protected, or else zero.
    pub(crate) escalated: Span,
    pub(crate) value: Value,
    pub(crate) stats: Stats,
}

impl<'a> Slot<'a> {
    pub(crate) fn new(entry: &'a Entry) -> Self {
        Self {
            phase: Phase::Idle,
            source: Source::Nothing,
            marks: Marks::default(),
            winner: 0,
            skipped: 0,
            entry,
            used: 0,
            due: Ticks::MAX,
            arrival: 0,
            next: 0,
            closed_after: 0,
            escalated: entry.escalated,
            value: entry.task.value,
            stats: Stats::default(),
        }
    }

    /// The job's absolute deadline.
    pub(crate) fn deadline(&self) -> Ticks {
        self.arrival + self.entry.task.deadline as Ticks
    }

    /// Whether there is a job, and it is past its deadline.
    pub(crate) fn is_late(&self) -> bool {
        self.phase != Phase::Idle && self.marks.missed
    }

    pub(super) fn closed_for(&self, now: Ticks) -> Ticks {
        now.saturating_sub(self.arrival + self.closed_after as Ticks)
    }

    /// How long after its arrival the window closes on a job that has had `used` of CPU time.
    pub(super) fn edge(&self, used: Span) -> Span {
        let entry = self.entry;
        let slide = used.min(entry.task.wcet);
        if self.escalated > 0 && matches!(entry.task.window, Some(Window::Guarded)) {
            (entry.task.deadline - self.escalated + slide).min(entry.demand + entry.spare)
        } else {
            let sliding = (entry.edge.start + slide as isize).max(entry.edge.floor as isize);
            (sliding as Span).min(entry.edge.ceiling)
        }
    }

    /// The same, for a job of this `age` with an open window that keeps the CPU from now on.
    pub(super) fn edge_if_running(&self, age: Span) -> Span {
        // The edge keeps pace with the job unless it is resting on its floor. There the job meets
        // it first, or else it starts to slide in time and stays ahead to the end.
        let edge = self.edge(self.used);
        let then = self.edge(self.used.saturating_add(edge.saturating_sub(age)));
        if then > edge {
            self.edge(Span::MAX)
        } else {
            edge
        }
    }

    /// When the job is shed, if ever. A tentative job waits until it is known to be real.
    pub(super) fn shed_at(&self) -> Ticks {
        if self.entry.task.on_late == OnLate::Shed && self.phase != Phase::Tentative {
            self.deadline() + 2 * self.value.tardiness as Ticks
        } else {
            Ticks::MAX
        }
    }
}
