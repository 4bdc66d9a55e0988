//! Checking each hold of a mutex against its task's declaration.

use core::ptr;

use crate::kernel::state::Kernel;
use crate::model::plan::Entry;
use crate::model::task::is_same;
use crate::model::time::{Span, span};
use crate::policy::event::{EventKind, Surge};
use crate::policy::scheduler::Environment as _;
use crate::policy::stats::MEASURES;

/// A hold that is being timed.
pub(crate) struct Hold {
    /// The address of the holder's header. A guard can be sent to another task.
    task: usize,
    /// By the task's own clock.
    since: usize,
    limit: Span,
}

/// The longest that a task declares to hold the mutex of this name, with the executor's time.
fn limit(entry: &Entry, mutex: Option<&str>) -> Option<Span> {
    let task = &entry.task;
    let named = |name| task.locks.iter().find(|(own, _)| is_same(own, name));
    let hold = match mutex.and_then(named) {
        Some((_, hold)) => span(hold.as_ticks()),
        None => task.locks_any.then_some(task.hold)?,
    };
    let executors = if task.is_background() {
        entry.stretch_limit.saturating_sub(task.stretch)
    } else {
        entry.cpu_limit.saturating_sub(task.wcet)
    };
    Some(hold.saturating_add(executors))
}

impl Kernel {
    /// A clock that runs while the running task does, and if that is measured, while it is suspended.
    fn own_clock(&self) -> usize {
        let charged = self.running_slot().map_or(0, |it| it.cpu_time() as usize);
        let metered = self.current.with_meter(|meter| meter.clock).unwrap_or(0);
        (charged.wrapping_add(metered)).wrapping_add((self.clock() - self.now()) as usize)
    }

    /// The running task has locked the mutex of this name.
    #[inline]
    pub(crate) fn begin_hold(&mut self, mutex: Option<&str>) -> Option<Hold> {
        let surge = EventKind::Surge(Surge::LongHold);
        let is_watched = MEASURES || self.scheduler.environment.wants(surge);
        (is_watched && self.is_polling()).then(|| self.time_hold(mutex))?
    }

    #[inline(never)]
    fn time_hold(&mut self, mutex: Option<&str>) -> Option<Hold> {
        let (task, plan) = (self.current, self.plan());
        let index = task.rank().or_else(|| plan.find(task.name()));
        let limit = index.and_then(|index| limit(&plan.entries[index], mutex));
        // Like set-up code, a task that is not listed is outside the analysis.
        let is_analysed =
            index.is_some() && !task.rank().is_some_and(|it| self.unstarted.contains(it));
        if limit.is_none() && (is_analysed || mutex.is_some() && index.is_none()) {
            task.with_meter(|meter| meter.record.peaks.has_undeclared_lock = true);
            self.report(Surge::UndeclaredLock);
        }
        task.with_meter(|meter| meter.locks = meter.locks.saturating_add(1));
        (MEASURES || task.rank().is_some()).then(|| Hold {
            task: ptr::from_ref(task).addr(),
            since: self.own_clock(),
            limit: limit.unwrap_or(Span::MAX),
        })
    }

    #[inline(never)]
    pub(crate) fn end_hold(&mut self, hold: &Hold) {
        let task = self.current;
        if !self.is_polling() || ptr::from_ref(task).addr() != hold.task {
            return;
        }
        let length = self.own_clock().wrapping_sub(hold.since);
        let is_long = length > hold.limit && self.scheduler.is_beyond(length, hold.limit);
        task.with_meter(|meter| {
            meter.locks = meter.locks.saturating_sub(1);
            let peaks = &mut meter.record.peaks;
            peaks.hold = peaks.hold.max(length);
            peaks.has_held_too_long |= is_long;
        });
        if is_long {
            self.report(Surge::LongHold);
        }
    }
}
