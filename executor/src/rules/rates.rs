//! Periodic tasks whose rate is no whole number of ticks, or is changed or paused while they run.

use crate::model::time::Ticks;
use crate::sched::pace::{Pace, Rate};
use crate::sched::slot::{Memo, Slot, Source};
use crate::sched::{Scheduler, job, window};

fn pace(slot: &Slot) -> Pace {
    match slot.memo.get() {
        Memo::Pace(pace) => pace,
        _ => Pace::declared(&slot.entry.task),
    }
}

/// Moves the task's next arrival on by one period.
pub(super) fn advance(slot: &Slot) {
    pass_periods(slot, 1);
}

pub(super) fn pass_periods(slot: &Slot, periods: u32) {
    let mut pace = pace(slot);
    slot.next
        .set(slot.next.get() + pace.advance(&slot.entry.task, periods));
    slot.memo.set(Memo::Pace(pace));
}

/// Returns how many jobs arrive from the next on, up to and at `time`.
pub(super) fn arrivals_by(slot: &Slot, time: Ticks) -> u32 {
    let since = time.checked_sub(slot.next.get());
    since.map_or(0, |since| pace(slot).count(&slot.entry.task, since))
}

/// The next job comes a whole number of new periods after the last, and not before now.
pub(crate) fn set_rate(scheduler: &Scheduler, slot: &'static Slot, rate: Rate) {
    take_in_arrived_job(scheduler, slot);
    let (mut new, task) = (pace(slot), &slot.entry.task);
    let next = new.change(task, rate, slot.next.get());
    if !new.is_at_rate_of(&pace(slot), task) {
        change_pace(scheduler, slot, new, next);
    }
}

/// A job that has arrived still runs. Those after it do not come until the task is resumed.
pub(crate) fn set_paused(scheduler: &Scheduler, slot: &'static Slot, is_paused: bool) {
    if pace(slot).is_paused != is_paused {
        take_in_arrived_job(scheduler, slot);
        let mut new = pace(slot);
        new.is_paused = is_paused;
        change_pace(scheduler, slot, new, slot.next.get());
    }
}

fn take_in_arrived_job(scheduler: &Scheduler, slot: &'static Slot) {
    if !slot.has_job() && slot.next.get() < scheduler.now() {
        job::review(scheduler, slot);
    }
}

/// The jobs that wait behind the oldest go, though those that are late still count. The next arrival
/// is the first from `next` on that is not in the past.
fn change_pace(scheduler: &Scheduler, slot: &'static Slot, pace: Pace, next: Ticks) {
    let late = window::late_jobs_behind(scheduler, slot);
    slot.counters
        .late
        .update(|count| count.saturating_add(late));
    scheduler.pace.set(Some(advance));
    slot.memo.set(Memo::Pace(pace));
    if slot.source.get() == Source::Nothing {
        return;
    }
    slot.next.set(next);
    slot.source.set(if pace.is_paused {
        Source::Paused
    } else {
        Source::Period
    });
    while !pace.is_paused && slot.next.get() < scheduler.now() {
        pass_periods(slot, arrivals_by(slot, scheduler.now() - 1));
    }
    job::review(scheduler, slot);
}
