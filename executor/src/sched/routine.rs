//! The short way through a job's life, for a task that is in order.
//!
//! Nearly every job arrives when it should, runs within its limits and ends on time. Each function here
//! tests for that in a few comparisons, and then makes only the changes that [`job::review`] would
//! make. Any other task is left to `job`, so none of the scheduling rules is here.

use super::slot::{Activity, Mark, Memo, Phase, Queue, Slot, Source, State, Trait};
use super::timers::{NEVER, Offset};
use super::{Scheduler, account, job, queue};
use crate::events::EventKind;
use crate::model::time::{MAX_SPAN, Span, Ticks};

/// The task's release timer is due. If the task is in order and waits for its period, its job arrives
/// with a whole budget, which the caller reports. Otherwise this returns false, and the task needs a review.
#[inline(always)]
pub(super) fn release(scheduler: &Scheduler, slot: &'static Slot) -> bool {
    let is_in_order = slot.stands(Phase::Idle, Source::Period, None);
    if is_in_order {
        let at = slot.next.get();
        slot.arrival.set(at);
        slot.next_grant.set(at + slot.entry.task.period);
        match scheduler.pace.get() {
            None => slot.next.set(slot.next_grant.get()),
            Some(advance) => advance(slot),
        }
        begin_as_owner(scheduler, slot, Phase::Pending);
    }
    is_in_order
}

/// A job arrives whose task is asleep, owes nothing and is due a grant.
#[inline(always)]
fn begin_as_owner(scheduler: &Scheduler, slot: &'static Slot, phase: Phase) {
    job::begin(slot, phase);
    // These two are so already. Setting them lets the compiler store one word.
    slot.source.set(if phase == Phase::Pending {
        Source::Period
    } else {
        Source::Wake
    });
    slot.state.clear();
    slot.activity.set_only(Activity::Awake);
    slot.left.set(slot.entry.budget as isize);
    slot.turns.set(slot.entry.turns);
    slot.marks.set_only(Mark::HadWholeBudget);
    queue::join_owners(scheduler, slot);
}

/// Tells an observer of a job that has arrived the short way.
#[inline(always)]
pub(super) fn report_arrival(scheduler: &Scheduler, slot: &Slot) {
    if scheduler.wants_all.get() {
        scheduler.publish_at_age(EventKind::Arrived, slot, 0);
    }
}

/// A waker of the task was called this long ago.
#[inline(always)]
pub(crate) fn wake(scheduler: &Scheduler, slot: &'static Slot, age: Span) {
    let at = scheduler.now() - age as Ticks;
    if slot.stands(Phase::Idle, Source::Wake, None) && at >= slot.next.get() {
        slot.arrival.set(at);
        slot.next_grant
            .set(account::period_after(slot, at, slot.next.get()));
        slot.memo.set(Memo::None);
        begin_as_owner(scheduler, slot, Phase::Tentative);
        report_arrival(scheduler, slot);
        if slot.traits.has(Trait::Checked) {
            queue::arm_check(scheduler, slot, NEVER);
        }
        return;
    }
    let keeps_check = slot.has_job() && !slot.state.has(State::Troubled);
    job::wake(scheduler, slot, at);
    // An owner has no use for a release timer, and one that is left over does no harm.
    let needs_check = slot.state.has(State::Troubled) || !keeps_check && slot.may_need_check();
    if slot.queue.get() != Queue::Owners || needs_check {
        queue::arm(scheduler, slot);
    }
}

/// Whether the running task is in order, has a job in hand, and has not been woken.
#[inline(always)]
pub(crate) fn is_running(slot: &Slot) -> bool {
    slot.stands(Phase::Begun, slot.source.get(), Some(Activity::InPoll))
        && slot.source.get() != Source::Service
}

/// Charges such a task, unless that would take it to one of its limits. Returns whether it has.
#[inline(always)]
pub(crate) fn charge(scheduler: &Scheduler, slot: &Slot, time: Span) -> bool {
    if slot.marks.has(Mark::Overran) && !scheduler.has_budgets {
        // With no budget, it has no limit left to reach.
        slot.used.update(|used| (used + time).min(MAX_SPAN));
        return true;
    }
    let is_affordable = can_afford(slot, time.wrapping_add(1));
    if is_affordable {
        slot.used.update(|used| used + time);
        slot.left.update(|left| left - time as isize);
    }
    is_affordable
}

/// Such a task's poll has been charged, and its job has gone to wait for something.
#[inline(always)]
pub(crate) fn suspend(scheduler: &Scheduler, slot: &'static Slot) {
    slot.activity.clear();
    account::suspend(scheduler, slot);
    // An observer is told when the budget has drained, which takes a timer.
    let is_watched = scheduler.has_budgets && scheduler.wants_alerts.get();
    match !is_watched && queue::awaits_grant(scheduler, slot) {
        true => queue::move_to(scheduler, slot, Queue::Waiting),
        false => job::review(scheduler, slot),
    }
}

/// Whether the running task is in order, has not been woken, and has a job in hand from this `source`.
#[inline(always)]
pub(crate) fn has_job_from(slot: &Slot, source: Source) -> bool {
    slot.stands(Phase::Begun, source, Some(Activity::InPoll))
}

/// Whether the running task's job stays within its WCET and its budget if it is charged this `time`.
#[inline(always)]
pub(crate) fn can_afford(slot: &Slot, time: Span) -> bool {
    time as isize <= slot.left.get() && slot.used.get().wrapping_add(time) <= slot.entry.cpu_limit
}

/// Returns when the timer is due of a task that [has a job from](has_job_from) this `source`, if that job
/// can end now in order. For a `job_on` the source is nothing yet.
#[inline(always)]
pub(crate) fn next_release(scheduler: &Scheduler, slot: &Slot, source: Source) -> Option<Offset> {
    let response = (scheduler.now() as Span).wrapping_sub(slot.arrival.get() as Span);
    slot.counters.note_response(response);
    match source {
        _ if response >= slot.entry.demand && has_delay_to_report(slot, response) => None,
        Source::Period => scheduler.near_offset_of(slot.next.get()),
        Source::Backlog if slot.backlog().is_some_and(|it| it.peek(0).is_some()) => None,
        _ => (slot.next_grant.get() <= slot.next.get()).then_some(NEVER),
    }
}

/// Whether a periodic task is plain: it has no check and no observer, and keeps to its period.
#[inline(always)]
pub(crate) fn is_plain(scheduler: &Scheduler, slot: &Slot) -> bool {
    !slot.traits.has(Trait::Checked) && scheduler.pace.get().is_none()
}

/// As [`next_release`], for a plain periodic task.
#[inline(always)]
pub(crate) fn next_plain_release(scheduler: &Scheduler, slot: &Slot) -> Option<Offset> {
    let response = (scheduler.now() as Span).wrapping_sub(slot.arrival.get() as Span);
    slot.counters.note_response(response);
    (response < slot.entry.task.deadline).then(|| scheduler.low_offset_of(slot.next.get()))
}

/// Ends such a job, which has been charged, and has its task sleep until that `release`.
#[inline(always)]
pub(crate) fn end(scheduler: &Scheduler, slot: &'static Slot, source: Source, release: Offset) {
    if scheduler.wants_all.get() {
        report_end(scheduler, slot);
    }
    let next = if source == Source::Nothing {
        Source::Wake
    } else {
        source
    };
    retire(scheduler, slot, next);
    queue::arm_sleeper(scheduler, slot, release);
}

/// The same for a plain periodic task.
#[inline(always)]
pub(crate) fn end_plain(scheduler: &Scheduler, slot: &Slot, release: Offset) {
    retire(scheduler, slot, Source::Period);
    scheduler.releases.replay_inline(slot.rank(), release);
}

#[inline(always)]
fn retire(scheduler: &Scheduler, slot: &Slot, source: Source) {
    job::retire(slot);
    // Setting all four bytes lets the compiler store one word.
    slot.source.set(source);
    slot.state.clear();
    slot.activity.clear();
    slot.left.set(0);
    slot.era.set(scheduler.era.get());
    queue::leave_owners(scheduler, slot);
}

/// A job that has taken longer than its analysed response is of no concern until its deadline, unless
/// someone watches it.
#[inline(always)]
fn has_delay_to_report(slot: &Slot, response: Span) -> bool {
    slot.traits.has(Trait::Checked) || response >= slot.entry.task.deadline
}

#[cold]
#[inline(never)]
fn report_end(scheduler: &Scheduler, slot: &Slot) {
    scheduler.emit(EventKind::Paused, slot);
    scheduler.emit(EventKind::Finished, slot);
}
