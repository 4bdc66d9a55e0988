//! When a job's window closes, and when the job is dropped.

use super::{Phase, Slot, Source};
use crate::model::config::Window;
use crate::model::task::{OnBacklog, OnLate};
use crate::model::time::{Span, Ticks};
use crate::policy::event::EventKind;

impl Slot<'_> {
    pub(in crate::policy) fn closed_for(&self, now: Ticks) -> Ticks {
        now.saturating_sub(self.arrival + self.closed_after as Ticks)
    }

    /// How long after its arrival the window closes on a job that has had `used` of CPU time.
    #[inline(never)]
    pub(in crate::policy) fn edge(&self, used: Span) -> Span {
        let entry = self.entry;
        let slide = used.min(entry.task.wcet);
        // The job may need the CPU back at its worst response, only to end.
        let tail = usize::from(entry.task.may_end_after_waiting());
        if self.is_protected && entry.task.window.is(Window::Guarded) {
            (self.floor + slide).min(entry.demand + entry.spare.max(tail))
        } else {
            let sliding = (entry.edge + slide as isize).min(entry.task.deadline as isize);
            (sliding.max(0) as Span).max(self.floor + tail)
        }
    }

    /// The same, for a job of this `age` with an open window that keeps the CPU from now on.
    pub(in crate::policy) fn edge_if_running(&self, age: Span) -> Span {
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
    #[inline]
    pub(crate) fn shed_at(&self) -> Option<Ticks> {
        (self.entry.task.on_late == OnLate::Shed && self.phase != Phase::Tentative)
            .then(|| self.deadline() + 2 * self.value.tardiness as Ticks)
    }

    /// When the job is shed or skipped, if ever. One that has begun is not skipped.
    #[inline]
    pub(in crate::policy) fn dropped_at(&self, now: Ticks) -> Option<(Ticks, EventKind)> {
        let task = &self.entry.task;
        let skips = task.on_backlog == OnBacklog::Skip
            && (self.phase, self.source) == (Phase::Pending, Source::Period);
        match self.shed_at() {
            Some(at) if !skips || now < self.next && at < self.next => Some((at, EventKind::Shed)),
            _ => skips.then_some((self.next, EventKind::Skipped)),
        }
    }
}
