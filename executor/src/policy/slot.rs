//! One task's place in the scheduler: its oldest unfinished job, and that job's window.

use super::event::{EventKind, Surge};
use super::scheduler::Outside;
use super::stats::{Stats, count};
use crate::model::analysis::Entry;
use crate::model::config::Window;
use crate::model::task::OnLate;
use crate::model::time::{Span, Ticks, span};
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
#[repr(align(4))]
pub(super) struct Marks {
    pub(super) surged: bool,
    pub(super) missed: bool,
    pub(super) overran: bool,
    /// Its window is open. Never so under the policies that have none.
    pub(super) open: bool,
}

/// Bytes come first, where a small core reaches them with its shortest loads.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Slot<'a> {
    /// A node of the timer tree, which has one for each slot.
    pub(super) winner: u8,
    pub(crate) phase: Phase,
    pub(crate) source: Source,
    /// Jobs skipped just before the oldest, up to this type's limit.
    pub(crate) skipped: u8,
    pub(super) marks: Marks,
    pub(crate) entry: &'a Entry,
    /// The CPU time that the job has had.
    pub(crate) used: Span,
    /// Its leaf of the timer tree.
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

    #[inline(always)]
    pub(super) fn arrive(&mut self, at: Ticks, phase: Phase, has_window: bool) {
        (self.phase, self.arrival, self.used) = (phase, at, 0);
        self.marks = Marks {
            open: has_window,
            ..Marks::default()
        };
    }

    /// The arrival is real, so the next is measured from it.
    #[inline]
    pub(super) fn accept(&mut self, rank: usize, outside: &mut impl Outside) {
        let early = self.arrival < self.next;
        self.next = self.arrival + self.entry.task.period;
        if early {
            let kind = EventKind::Surge(Surge::EarlyArrival);
            outside.report(kind, rank, self, self.arrival);
        }
    }

    /// Counts CPU time that the task has had, up to `now`.
    #[inline(always)]
    pub(crate) fn charge(
        &mut self,
        time: Ticks,
        now: Ticks,
        rank: usize,
        outside: &mut impl Outside,
    ) {
        self.stats.cpu += time;
        self.used = self.used.saturating_add(span(time));
        if self.used > self.entry.budget && !self.marks.overran {
            self.overrun(rank, now, outside);
        }
    }

    #[cold]
    #[inline(never)]
    fn overrun(&mut self, rank: usize, now: Ticks, outside: &mut impl Outside) {
        if matches!(self.phase, Phase::Pending | Phase::Begun) {
            self.marks.overran = true;
            count(&mut self.stats.overruns);
            let at = now.saturating_sub((self.used - self.entry.budget) as Ticks);
            outside.report(EventKind::Surge(Surge::Overrun), rank, self, at);
        }
    }

    /// Counts a time for which the task kept the executor out. True if that is too long.
    #[inline(always)]
    pub(crate) fn stretch(&mut self, length: Span) -> bool {
        if length > self.stats.longest_stretch {
            self.stats.longest_stretch = length;
        }
        length > self.entry.stretch_limit
    }

    /// How long after its arrival a job is sure to show no surge, keep its window and not be shed.
    #[inline(always)]
    pub(super) fn quiet_time(&self) -> Span {
        let entry = self.entry;
        entry.demand.min(entry.task.deadline - self.escalated)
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
    #[inline(never)]
    pub(super) fn edge(&self, used: Span) -> Span {
        let entry = self.entry;
        let slide = used.min(entry.task.wcet);
        if self.escalated > 0 && matches!(entry.task.window, Some(Window::Guarded)) {
            (entry.task.deadline - self.escalated + slide).min(entry.demand + entry.spare)
        } else {
            let sliding = (entry.edge.start + slide as isize).max(entry.demand as isize);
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
