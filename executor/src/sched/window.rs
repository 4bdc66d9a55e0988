//! Watching a job as it ages: when it passes its worst-case response time, when its window closes,
//! and when it misses its deadline.
//!
//! All three follow from the job's arrival and the time that it has had. So a job has a timer for
//! them, its *check*, only if the closing could change the choice, if the job can be dropped, or if
//! someone is listening for alerts. Otherwise they are worked out when they are asked for.

use super::counters::{self, count};
use super::slot::{Mark, Memo, Slot, Source, State, Trait};
use super::stats::Stats;
use super::timers::NEVER;
use super::{Scheduler, claim};
use crate::events::{EventKind, Mode, Surge};
use crate::model::config::Window;
use crate::model::time::{Span, Ticks, quotient};

/// Returns how long after its arrival the window closes on a job that has had `used` of CPU time.
/// The edge moves no faster than the clock, so a window that has closed stays closed.
#[inline(never)]
fn edge(slot: &Slot, used: Span) -> Span {
    let (entry, earliest) = (slot.entry, slot.earliest_closing.get());
    let slide = used.min(entry.task.wcet);
    // The job may need the CPU back at its worst response, only to end.
    let tail = usize::from(entry.task.may_end_after_waiting());
    if entry.task.window.is(Window::Guarded) && slot.is_protected() {
        (earliest + slide).min(entry.demand + entry.spare.max(tail))
    } else {
        let sliding = (entry.edge + slide as isize).min(entry.task.deadline as isize);
        (sliding.max(0) as Span).max(earliest + tail)
    }
}

/// The same, for a job with an open window that keeps the CPU from now on.
fn edge_if_running(scheduler: &Scheduler, slot: &Slot) -> Span {
    // The edge keeps pace with the job unless it is resting at its earliest. There the job meets it
    // first, or else it starts to slide in time and stays ahead to the end.
    let (used, age) = (slot.used.get(), scheduler.age(slot.arrival.get()));
    let now = edge(slot, used);
    let then = edge(slot, used.saturating_add(now.saturating_sub(age)));
    if then > now {
        edge(slot, Span::MAX)
    } else {
        now
    }
}

/// Sets the task's check, for its oldest job or for the next that its period will bring.
#[inline(always)]
pub(super) fn arm_check(scheduler: &Scheduler, slot: &Slot, is_running: bool) {
    if needs_check(scheduler, slot) {
        let edge = match slot.has_job() {
            true if is_running => edge_if_running(scheduler, slot),
            has_job => edge(slot, if has_job { slot.used.get() } else { 0 }),
        };
        set_check(scheduler, slot, edge);
    } else {
        scheduler.checks.clear(slot.rank());
    }
}

#[inline(never)]
fn needs_check(scheduler: &Scheduler, slot: &Slot) -> bool {
    let has_deadline = || match slot.has_job() {
        true => !slot.is_excused(),
        false => slot.source.get().is_timed(),
    };
    (slot.traits.has(Trait::Checked) || heeds_window(scheduler, slot))
        && !slot.is_best_effort()
        && has_deadline()
}

/// Whether the window is open, and its closing could change the choice or must be reported.
#[inline(always)]
fn heeds_window(scheduler: &Scheduler, slot: &Slot) -> bool {
    !(slot.has_job() && slot.marks.has(Mark::WindowClosed))
        && (scheduler.wants_alerts.get()
            || claim::closing_matters(scheduler, slot, slot.queue.get()))
        && scheduler.has_windows()
}

#[inline(never)]
fn set_check(scheduler: &Scheduler, slot: &Slot, edge: Span) {
    let (entry, is_observed, has_job) = (slot.entry, scheduler.wants_alerts.get(), slot.has_job());
    let is_known = |mark| has_job && slot.marks.has(mark);
    let mut age = NEVER;
    if is_observed && !is_known(Mark::Missed) {
        age = 1 + if is_known(Mark::Surged) {
            entry.task.deadline
        } else {
            entry.demand
        };
    }
    if heeds_window(scheduler, slot) {
        age = age.min(edge);
    }
    if !has_job && entry.task.drops_jobs() {
        age = age.min(entry.task.deadline);
    }
    let arrival = if has_job { &slot.arrival } else { &slot.next };
    let mut at = match age {
        NEVER => Ticks::MAX,
        _ => arrival.get() + age as Ticks,
    };
    if has_job && let Some(drops) = scheduler.rules.drops {
        at = at.min((drops.due)(slot));
    }
    if is_observed && !scheduler.closed.contains(slot.rank()) {
        at = at.min(closing_behind(scheduler, slot));
    }
    let offset = if at == Ticks::MAX {
        NEVER
    } else {
        scheduler.offset_of(at)
    };
    scheduler.checks.set(slot.rank(), offset);
}

/// Returns when the window closes on the first job in the task's backlog. After an early arrival
/// that can be before the oldest job's does. It changes the mode, and not the choice.
#[inline(never)]
pub(super) fn closing_behind(scheduler: &Scheduler, slot: &Slot) -> Ticks {
    let backlog = slot.backlog().filter(|_| scheduler.has_windows());
    (backlog.and_then(|backlog| backlog.peek(0)))
        .map_or(Ticks::MAX, |at| at + edge(slot, 0) as Ticks)
}

/// Marks the window of the task's oldest job as closed, if it is.
#[inline]
pub(crate) fn close_if_due(scheduler: &Scheduler, slot: &Slot) {
    let edge = edge(slot, slot.used.get());
    let has_window = scheduler.has_windows() && !slot.is_best_effort() && !slot.is_excused();
    if has_window
        && slot.has_job()
        && scheduler.age(slot.arrival.get()) >= edge
        && slot.marks.raise(Mark::WindowClosed)
    {
        if !scheduler.has_budgets {
            slot.held_up.set(edge);
        }
        slot.state.insert(State::Troubled);
        set_closed(scheduler, slot, true);
        scheduler.publish_at_age(EventKind::WindowClosed, slot, edge);
    }
}

/// Notes whether the task has a closed window, so that observers hear of a change of mode.
#[inline(never)]
pub(super) fn set_closed(scheduler: &Scheduler, slot: &Slot, is_closed: bool) {
    if scheduler.closed.contains(slot.rank()) != is_closed {
        scheduler.closed.set(slot.rank(), is_closed);
        scheduler.mode_cause.set(slot.rank() as u8);
        scheduler.is_contested.set(true);
    }
}

/// Tells observers if the mode has changed. All checks that are due must have been served.
#[inline]
pub(super) fn report_mode(scheduler: &Scheduler) {
    let mode = if scheduler.closed.is_empty() {
        Mode::Normal
    } else {
        Mode::Overload
    };
    if scheduler.mode.replace(mode) != mode {
        let cause = scheduler.slot(scheduler.mode_cause.get().into());
        scheduler.emit(EventKind::Mode(mode), cause);
    }
}

/// Returns whether any window is closed. With no observer, most windows have no check, and are worked
/// out here.
pub(crate) fn mode(scheduler: &Scheduler) -> Mode {
    let is_closed = |slot: &Slot| match slot.has_job() {
        _ if slot.is_best_effort() || !scheduler.has_windows() => false,
        true if slot.is_excused() => false,
        true => {
            slot.marks.has(Mark::WindowClosed)
                || scheduler.age(slot.arrival.get()) >= edge(slot, slot.used.get())
                || closing_behind(scheduler, slot) <= scheduler.now()
        }
        false => slot.source.get().is_timed() && scheduler.age(slot.next.get()) >= edge(slot, 0),
    };
    match scheduler.wants_alerts.get() {
        true => scheduler.mode.get(),
        false if scheduler.slots.iter().any(is_closed) => Mode::Overload,
        false => Mode::Normal,
    }
}

/// Reports and counts a job that is past its worst-case response time or its deadline, once each.
#[inline(never)]
pub(crate) fn report_delays(scheduler: &Scheduler, slot: &Slot) {
    let (age, entry) = (scheduler.age(slot.arrival.get()), slot.entry);
    if slot.is_excused() {
        return;
    }
    if age > entry.demand {
        report_surge(scheduler, slot);
    }
    if age > entry.task.deadline {
        miss(scheduler, slot);
    }
}

#[inline]
pub(crate) fn report_surge(scheduler: &Scheduler, slot: &Slot) {
    if slot.marks.raise(Mark::Surged) {
        scheduler.publish_at_age(EventKind::Surge(Surge::PastDemand), slot, slot.entry.demand);
    }
}

/// Counts the job as late, unless that has been done.
#[inline]
pub(crate) fn miss(scheduler: &Scheduler, slot: &Slot) {
    if slot.marks.raise(Mark::Missed) {
        count(&slot.counters.late);
        (scheduler.protected_misses).update(|it| it.wrapping_add(slot.is_protected().into()));
        scheduler.publish_at_age(EventKind::Missed, slot, slot.entry.task.deadline);
    }
}

/// A service's job has outlasted its budget. From here on it has no deadline and no window, so a flood
/// neither counts as a miss nor makes an overload.
#[inline(never)]
pub(crate) fn excuse(scheduler: &Scheduler, slot: &Slot) {
    if !scheduler.wants_alerts.get() {
        report_delays(scheduler, slot);
    }
    slot.marks.insert(Mark::Early);
}

/// Whether the task has a job that is past its deadline.
#[inline(never)]
pub(crate) fn is_late(scheduler: &Scheduler, slot: &Slot) -> bool {
    slot.has_job()
        && (slot.marks.has(Mark::Missed) || !slot.is_excused() && scheduler.now() > slot.deadline())
}

/// The same, counting a job whose release has yet to be served.
pub(crate) fn is_behind(scheduler: &Scheduler, slot: &Slot) -> bool {
    let is_unserved = !slot.has_job() && slot.source.get().is_timed();
    is_late(scheduler, slot)
        || is_unserved && scheduler.age(slot.next.get()) > slot.entry.task.deadline
}

/// Returns a task's record so far, with the jobs that are late by now.
pub(crate) fn stats(scheduler: &Scheduler, slot: &Slot) -> Stats {
    let late = uncounted_late_jobs(scheduler, slot);
    counters::stats(&slot.counters, &slot.entry.task, slot.value.get(), late)
}

/// Returns how many of the task's jobs are late and not yet counted: its oldest if no check has seen
/// that, and those that wait behind it.
pub(crate) fn uncounted_late_jobs(scheduler: &Scheduler, slot: &Slot) -> u32 {
    let is_unseen = is_late(scheduler, slot) && !slot.marks.has(Mark::Missed);
    late_jobs_behind(scheduler, slot).saturating_add(is_unseen.into())
}

/// Returns how many of the jobs that wait behind the task's oldest are past their deadlines.
pub(crate) fn late_jobs_behind(scheduler: &Scheduler, slot: &Slot) -> u32 {
    let task = &slot.entry.task;
    let Some(latest) = scheduler.now().checked_sub(task.deadline as Ticks + 1) else {
        return 0;
    };
    let since_next = latest.checked_sub(slot.next.get());
    match (slot.source.get(), slot.memo.get(), since_next) {
        (Source::Period, Memo::Pace(pace), Some(time)) => pace.count(task, time),
        (Source::Period, _, Some(time)) => quotient(time, task.period).saturating_add(1),
        (Source::Backlog, Memo::Backlog(backlog), _) => {
            let is_late =
                |older: &u32| backlog.peek(*older as usize).is_some_and(|at| at <= latest);
            (0..u32::MAX).take_while(is_late).count() as u32
        }
        _ => 0,
    }
}
