//! A task's account: what it has been granted, has spent and owes.
//!
//! A task that has a job is granted one budget in each period, and loses what is left when it has
//! none. The account is always up to date, and is kept under every policy. Only under isolation does
//! it bear on who runs.

use core::hint::cold_path;

use super::Scheduler;
use super::counters::{add, count};
use super::slot::{Mark, Memo, Phase, Queue, Slot, Source, State, Trait};
use crate::events::{EventKind, Surge};
use crate::model::time::{MAX_SPAN, Span, Ticks};
use crate::sync::keep_rolled;

/// Returns when the next job or grant may come after one `at` this time, whose own `earliest` time
/// is given. With jitter, one that came late lets the next follow that much sooner.
#[inline(always)]
pub(super) fn period_after(slot: &Slot, at: Ticks, earliest: Ticks) -> Ticks {
    let task = &slot.entry.task;
    match task.jitter {
        0 => at + task.period,
        jitter => at + task.period - leeway(at, earliest, jitter) as Ticks,
    }
}

/// Of a task's first arrival nothing is known, so that may have come as late as any.
#[inline(never)]
fn leeway(at: Ticks, earliest: Ticks, jitter: Span) -> Span {
    match earliest {
        0 => jitter,
        _ => at.saturating_sub(earliest).min(jitter as Ticks) as Span,
    }
}

/// The task has no job, or is just getting one. Its past is forgotten if, since its last job, there
/// has been a moment at which no task had budget.
#[inline(always)]
pub(super) fn open(scheduler: &Scheduler, slot: &Slot) {
    if slot.era.replace(scheduler.era.get()) != scheduler.era.get() {
        slot.left.set(0);
        slot.next_grant.set(0);
    }
}

/// The task's job has ended. What is left of the budget is lost, unless the next job has been
/// waiting behind this one. A debt stays.
#[inline(never)]
pub(crate) fn close(scheduler: &Scheduler, slot: &Slot) {
    let now = scheduler.now();
    slot.era.set(scheduler.era.get());
    slot.state.remove(State::Suspended);
    let next = match slot.source.get() {
        // A service keeps its budget while it sleeps.
        Source::Service => return,
        Source::Period => Some(slot.next.get()),
        _ => slot.backlog().and_then(|backlog| backlog.peek(0)),
    };
    if next.is_some_and(|at| at < now) {
        return;
    }
    // A job that needed the CPU only to end can outlast a grant that is meant for the next.
    if slot.next_grant.get() == now + slot.entry.task.period {
        take_back_grant(slot);
    }
    slot.left.update(|left| left.min(0));
    slot.state.remove(State::NeedsMore);
}

/// A job that was never real gives its grant back, and owes what it has used.
pub(super) fn return_grant(slot: &Slot) {
    let task = &slot.entry.task;
    if slot.next_grant.get() + task.jitter as Ticks >= slot.arrival.get() + task.period {
        take_back_grant(slot);
    }
}

#[inline(never)]
fn take_back_grant(slot: &Slot) {
    if slot.left.get() > 0 {
        (slot.next_grant).update(|at| at.saturating_sub(slot.entry.task.period));
        slot.left.update(|left| left - slot.entry.budget as isize);
    }
}

/// Brings the account of a task that has a job up to now.
#[inline(always)]
pub(crate) fn refresh(scheduler: &Scheduler, slot: &'static Slot) {
    if slot.source.get() == Source::Service
        && let Some(services) = scheduler.rules.services
    {
        return (services.refill)(scheduler, slot);
    }
    if slot.next_grant.get() <= scheduler.now() {
        grant(scheduler, slot);
    }
    if slot.state.has(State::Suspended) {
        drain(scheduler, slot);
    }
}

/// Makes the grant that is due. It dates from when it fell due, and not from when that was noticed.
#[inline]
fn grant(scheduler: &Scheduler, slot: &Slot) {
    let earliest = slot.next_grant.get();
    let next = period_after(slot, earliest.max(slot.arrival.get()), earliest);
    slot.next_grant.set(next);
    let debt = slot.left.get().min(0);
    slot.left.set(debt + slot.entry.budget as isize);
    slot.marks.set(Mark::HadWholeBudget, debt == 0);
    slot.state.remove(State::NeedsMore);
    // Spurious wakes within one period must not bring new turns with each tentative job.
    if !(slot.traits.has(Trait::WokenInVain) && matches!(slot.memo.get(), Memo::Before { .. })) {
        slot.turns.set(slot.entry.turns);
    }
    if next <= scheduler.now() || slot.state.has(State::Suspended) {
        catch_up(scheduler, slot);
    }
}

/// Makes any further grants that have fallen due. After a long stop they are many, so they are made
/// in steps that double.
#[cold]
#[inline(never)]
fn catch_up(scheduler: &Scheduler, slot: &Slot) {
    let (now, period, budget) = (scheduler.now(), slot.entry.task.period, slot.entry.budget);
    while let Some(behind) = now.checked_sub(slot.next_grant.get()) {
        let (mut time, mut granted) = (period, budget);
        while time <= behind / 2 {
            keep_rolled();
            (time, granted) = (2 * time, granted.saturating_mul(2));
        }
        slot.next_grant.update(|at| at + time);
        let left = slot.left.get().saturating_add_unsigned(granted);
        slot.left.set(left.min(budget as isize));
    }
    slot.state.insert(State::Troubled);
    // A new budget drains only from its own date.
    let since_grant = scheduler.age(slot.next_grant.get().saturating_sub(period));
    if slot.state.has(State::Suspended) && since_grant < undrained(scheduler, slot) {
        slot.wait.set((now as Span).wrapping_sub(since_grant));
    }
}

/// The task's job has gone to wait for something other than a mutex.
#[inline]
pub(super) fn suspend(scheduler: &Scheduler, slot: &Slot) {
    slot.state.insert(State::Suspended);
    slot.wait.set(scheduler.now() as Span);
}

#[inline(always)]
fn undrained(scheduler: &Scheduler, slot: &Slot) -> Span {
    (scheduler.now() as Span).wrapping_sub(slot.wait.get())
}

/// Pays for a suspension up to now, and ends it if the task has been woken. Waiting for longer than
/// the budget lasts makes no debt.
#[inline]
pub(super) fn drain(scheduler: &Scheduler, slot: &Slot) {
    let (time, left) = (undrained(scheduler, slot), slot.left.get());
    slot.wait.set(scheduler.now() as Span);
    if time > left.max(0) as Span {
        slot.left.set(left.min(0));
        slot.state.set(State::NeedsMore, scheduler.has_budgets);
    } else {
        slot.left.set(left - time as isize);
    }
    if slot.is_ready() {
        slot.state.remove(State::Suspended);
    }
}

/// The task's `used` has just grown by `time`, which may have taken it past its WCET.
#[inline(always)]
pub(super) fn judge(scheduler: &Scheduler, slot: &'static Slot, time: Span) {
    if slot.used.get() <= slot.entry.cpu_limit {
        return;
    }
    let is_contained = slot.queue.get() == Queue::Contained;
    if !(is_contained && slot.marks.has(Mark::Overran) && slot.has_job()) {
        return overrun(scheduler, slot, time);
    }
    // It has had every verdict, and is not spending any budget.
    slot.used.update(|used| used.min(MAX_SPAN));
    add(&slot.excess, time);
}

/// Whether the task has ended its job within its WCET, and needs one more poll to register for its
/// next event. That poll is charged to the finished job's unused time. A debt would keep the task
/// from the CPU, and it would then miss an event that nothing remembers.
#[inline]
pub(crate) fn is_about_to_listen(slot: &Slot) -> bool {
    (slot.phase(), slot.source.get()) == (Phase::Idle, Source::Unheard)
        && slot.used.get() <= slot.entry.cpu_limit
}

/// The running task has just had `time`, and is over its WCET. That is reported once for each job,
/// and between jobs once for each period.
#[cold]
#[inline(never)]
fn overrun(scheduler: &Scheduler, slot: &'static Slot, time: Span) {
    let (limit, began) = (slot.entry.cpu_limit, || {
        scheduler.now().saturating_sub(time as Ticks)
    });
    if !slot.has_job() && began() >= slot.arrival.get() + slot.entry.task.period {
        slot.arrival.set(began());
        slot.marks.clear();
        slot.used.set(time);
    }
    let excess = slot.used.get().saturating_sub(limit).min(time);
    slot.used.update(|used| used.min(MAX_SPAN));
    // Set-up code is outside the analysis, and cannot overrun.
    let unstarted = &scheduler.unstarted;
    if excess == 0 || !unstarted.is_empty() && unstarted.contains(slot.rank()) {
        return;
    }
    if let (true, Some(services)) = (slot.is_service(), scheduler.rules.services) {
        return (services.overdraw)(scheduler, slot, excess);
    }
    if !slot.marks.has(Mark::Overran) {
        report_overrun(scheduler, slot, excess);
        slot.state.insert(State::Troubled);
    }
    if !scheduler.has_budgets || slot.is_best_effort() {
        return;
    }
    let was_runaway = is_runaway(slot);
    add(&slot.excess, excess);
    slot.state.insert(State::Troubled);
    if is_contained(slot) {
        write_off(slot);
    }
    if !was_runaway && is_runaway(slot) {
        count(&slot.counters.runaways);
        scheduler.emit(EventKind::Runaway, slot);
    }
}

/// Reports that the task passed its WCET this long ago, unless that is known.
#[inline(never)]
pub(crate) fn report_overrun(scheduler: &Scheduler, slot: &Slot, age: Span) {
    if slot.marks.raise(Mark::Overran) {
        count(&slot.counters.overruns);
        scheduler.publish_ago(EventKind::Surge(Surge::Overrun), slot, age);
    }
}

/// A CPU that has been halted, as at a breakpoint, looks like one very long stretch. Repaying that
/// would keep the task from the CPU for many times as long. So the debt beyond one declared stretch is
/// written off, but only once until the task has had a sound job again. A task that overruns in
/// every job therefore stays held to its share.
fn write_off(slot: &Slot) {
    let least = -(slot.entry.stretch_limit.min(MAX_SPAN) as isize);
    if slot.left.get() < least && slot.traits.raise(Trait::WrittenOff) {
        slot.left.set(least);
    }
}

/// Whether the task has used up its allowance, so that its value no longer counts.
#[inline]
pub(crate) fn is_runaway(slot: &Slot) -> bool {
    slot.excess.get() >= slot.entry.task.allowed_excess().max(1)
}

/// Whether the task gets nothing but its budget and idle time.
#[inline]
pub(crate) fn is_contained(slot: &Slot) -> bool {
    slot.excess.get() >= slot.entry.task.contained_after()
}

/// The budget that a job needs to begin a stretch, if that is more than none. A runaway job must not
/// overdraw, since the bounds of less critical tasks do not allow for that.
#[inline(always)]
pub(crate) fn room_needed(scheduler: &Scheduler, slot: &Slot) -> Span {
    let entry = slot.entry;
    if slot.used.get() > entry.cpu_limit && is_runaway(slot) && !scheduler.plan.config.ideal_cpu {
        cold_path();
        return entry.stretch_limit.min(entry.budget).max(1);
    }
    0
}

/// Whether the task has spent exactly what it had, and may need no more than to end its job or to go
/// back to sleep.
#[inline]
pub(crate) fn has_credit(slot: &Slot) -> bool {
    slot.left.get() == 0 && !slot.state.has(State::NeedsMore)
}

/// Whether the task has a job that may run on its own budget.
#[inline]
pub(crate) fn has_budget(scheduler: &Scheduler, slot: &Slot) -> bool {
    slot.has_job()
        && match room_needed(scheduler, slot) {
            0 => slot.left.get() > 0 || has_credit(slot) && slot.phase() == Phase::Begun,
            room => slot.left.get() >= room as isize,
        }
}

/// Reports a job that has no budget, unless that is because others have held it up or taken it. Returns
/// whether it has done so now.
#[inline]
pub(super) fn blame(scheduler: &Scheduler, slot: &Slot) -> bool {
    if slot.phase() == Phase::Pending {
        slot.state.set(State::NeedsMore, slot.left.get() <= 0);
    }
    let is_spent = slot.marks.has_either(Mark::Early, Mark::HadWholeBudget)
        || slot.used.get() >= slot.entry.budget;
    let is_new = is_spent && slot.marks.raise(Mark::OverBudget);
    if is_new {
        count(&slot.counters.over_budget);
        scheduler.emit(EventKind::OverBudget, slot);
    }
    is_new
}
