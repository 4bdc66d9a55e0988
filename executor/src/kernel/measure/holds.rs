//! Checking each hold of a mutex against its task's declaration.

use core::ptr;

use crate::events::{EventKind, Surge};
use crate::kernel::{Kernel, clock, jobs};
use crate::model::plan::Entry;
use crate::model::task::is_same;
use crate::model::time::{Span, span};
use crate::sched::stats::MEASURES;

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

/// A clock that counts the running task's own time, and if that is measured, its suspensions. Without
/// `measure` it starts again with each job.
fn own_clock(kernel: &Kernel) -> usize {
    let metered = kernel.current().with_meter(|meter| meter.clock);
    let charged = metered.or(kernel.running_slot().map(|slot| slot.used.get()));
    charged.unwrap_or(0).wrapping_add(clock::uncharged(kernel))
}

/// The running task has locked the mutex of this name.
#[inline]
pub(crate) fn begin_hold(kernel: &Kernel, mutex: Option<&str>) -> Option<Hold> {
    let surge = EventKind::Surge(Surge::LongHold);
    let is_watched = MEASURES || kernel.scheduler.wants(surge);
    (is_watched && kernel.is_polling()).then(|| time_hold(kernel, mutex))?
}

#[inline(never)]
fn time_hold(kernel: &Kernel, mutex: Option<&str>) -> Option<Hold> {
    let (task, plan) = (kernel.current(), kernel.plan());
    let index = task.rank().or_else(|| plan.find(task.name()));
    let limit = index.and_then(|index| limit(&plan.entries[index], mutex));
    // Like set-up code, a task that is not listed is outside the analysis.
    let is_analysed = index.is_some()
        && !task
            .rank()
            .is_some_and(|it| kernel.scheduler.unstarted.contains(it));
    if limit.is_none() && (is_analysed || mutex.is_some() && index.is_none()) {
        task.with_meter(|meter| meter.record.peaks.has_undeclared_lock = true);
        jobs::report(kernel, Surge::UndeclaredLock);
    }
    task.with_meter(|meter| meter.locks = meter.locks.saturating_add(1));
    (MEASURES || task.rank().is_some()).then(|| Hold {
        task: ptr::from_ref(task).addr(),
        since: own_clock(kernel),
        limit: limit.unwrap_or(Span::MAX),
    })
}

#[inline(never)]
pub(crate) fn end_hold(kernel: &Kernel, hold: &Hold) {
    let task = kernel.current();
    if !kernel.is_polling() || ptr::from_ref(task).addr() != hold.task {
        return;
    }
    let length = match own_clock(kernel) {
        now if MEASURES => now.wrapping_sub(hold.since),
        now => now.saturating_sub(hold.since),
    };
    let is_long = clock::is_beyond(
        kernel,
        length,
        hold.limit.saturating_add(clock::slop(kernel)),
    );
    task.with_meter(|meter| {
        meter.locks = meter.locks.saturating_sub(1);
        let peaks = &mut meter.record.peaks;
        peaks.hold = peaks.hold.max(length);
        peaks.has_held_too_long |= is_long;
    });
    if is_long {
        jobs::report(kernel, Surge::LongHold);
    }
}
