//! A job's life: how it arrives, is taken by its task's code, and ends.
//!
//! This is the only file that changes a job's [`Phase`], which has the diagram.

use core::hint::cold_path;

use super::counters::count;
use super::slot::{Activity, Mark, Memo, Phase, Queue, Slot, Source, State, Trait};
use super::{Scheduler, account, queue, window};
use crate::events::{EventKind, Surge};
use crate::model::time::{Span, Ticks, span};

/// What a task's code has said about its job in one poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// It has said nothing, so any job goes on.
    GoesOn,
    /// It has asked for its next job, which ends the one in hand.
    JobDone,
    /// It has ended its job in `job_on`, and the event of the next has not happened.
    Listening,
    /// It has ended its job in `job_on`, and has had to give way before it could poll the event.
    Unheard,
}

/// Acts on the outcome of the task's poll, once that has been charged. [`Activity::InPoll`] is still
/// set if the poll is to go on.
#[inline(always)]
pub(crate) fn settle(scheduler: &Scheduler, slot: &'static Slot, outcome: Outcome) {
    // Time alone moves no task out of these queues but an owner that has run out of budget.
    let is_unchanged = match slot.queue.get() {
        Queue::Owners => queue::is_funded(scheduler, slot) && !slot.state.has(State::Troubled),
        Queue::Contained => !slot.traits.has(Trait::Checked),
        _ => false,
    };
    if !(outcome == Outcome::GoesOn && slot.is_ready() && is_unchanged) {
        conclude(scheduler, slot, outcome);
    }
}

#[inline(never)]
pub(crate) fn conclude(scheduler: &Scheduler, slot: &'static Slot, outcome: Outcome) {
    match outcome {
        Outcome::JobDone => finish(scheduler, slot),
        Outcome::Listening | Outcome::Unheard => listen(scheduler, slot, outcome),
        Outcome::GoesOn if slot.is_ready() || slot.state.has(State::Blocked) => {}
        Outcome::GoesOn if !slot.has_job() => slot.state.remove(State::NeedsMore),
        Outcome::GoesOn if slot.is_service() => {
            slot.wait.set(scheduler.now() as Span);
            finish(scheduler, slot);
        }
        Outcome::GoesOn => account::suspend(scheduler, slot),
    }
    review(scheduler, slot);
}

/// The running task has been charged up to a checkpoint, at which it may be known to need more time.
pub(crate) fn pause(scheduler: &Scheduler, slot: &'static Slot, needs_more: bool) {
    review(scheduler, slot);
    // This comes after any grant, which would give the task credit again.
    if needs_more && account::has_credit(slot) {
        slot.state.insert(State::NeedsMore);
        review(scheduler, slot);
    }
}

fn listen(scheduler: &Scheduler, slot: &'static Slot, outcome: Outcome) {
    end(scheduler, slot, true);
    if outcome == Outcome::Listening {
        return slot.source.set(Source::Wake);
    }
    slot.source.set(Source::Unheard);
    // If its next event is already due, that is taken to come now and not in the past.
    if slot.next.get() <= scheduler.now() {
        arrive(scheduler, slot, scheduler.now(), Phase::Tentative);
    }
}

/// Brings a task up to date after any change: its next job, its budget, its queue and its timers.
#[inline(never)]
pub(crate) fn review(scheduler: &Scheduler, slot: &'static Slot) {
    update(scheduler, slot);
    queue::arm(scheduler, slot);
}

#[inline(never)]
fn update(scheduler: &Scheduler, slot: &'static Slot) {
    if !slot.has_job() {
        take_in_next(scheduler, slot);
    }
    if slot.has_job() {
        account::refresh(scheduler, slot);
    }
    queue::place(scheduler, slot);
}

/// Gives a task that has no job its next, if that has arrived by period or in a backlog.
#[inline(never)]
pub(crate) fn take_in_next(scheduler: &Scheduler, slot: &'static Slot) {
    let (now, source) = (scheduler.now(), slot.source.get());
    if source.is_timed() && slot.next.get() <= now {
        match source {
            Source::Period => arrive(scheduler, slot, advance(scheduler, slot), Phase::Pending),
            _ => arrive(scheduler, slot, slot.next.get(), Phase::Tentative),
        }
    } else if let Some(at) = slot.backlog().and_then(|backlog| backlog.take()) {
        // A trigger that has fired since the clock was read is a little ahead of `now`.
        arrive(scheduler, slot, at.min(now), Phase::Pending);
        accept(scheduler, slot);
    }
}

/// Moves a periodic task's next arrival on, and returns the one that it has passed.
#[inline(always)]
fn advance(scheduler: &Scheduler, slot: &Slot) -> Ticks {
    let at = slot.next.get();
    match scheduler.pace.get() {
        None => slot.next.set(at + slot.entry.task.period),
        Some(advance) => advance(slot),
    }
    at
}

#[inline(always)]
pub(super) fn begin(slot: &Slot, phase: Phase) {
    slot.phase.set(phase);
    slot.used.set(0);
    slot.counters.restart_job();
}

/// Any job arrives at this time, and its task becomes ready. The next [`review`] sees to its budget.
#[inline(never)]
pub(crate) fn arrive(scheduler: &Scheduler, slot: &'static Slot, at: Ticks, phase: Phase) {
    if phase == Phase::Tentative {
        // If the job proves spurious, its time adds to what the task has had in this period.
        let (used, age) = (slot.used.get(), at.saturating_sub(slot.arrival.get()));
        let counts_on = age < slot.entry.task.period && !slot.marks.has(Mark::Overran);
        slot.memo.set(match counts_on {
            true => Memo::Before {
                used,
                age: span(age),
            },
            false => Memo::None,
        });
    }
    slot.arrival.set(at);
    begin(slot, phase);
    slot.activity.insert(Activity::Awake);
    slot.marks.clear();
    account::open(scheduler, slot);
    if scheduler.wants_all.get() {
        scheduler.publish_at_age(EventKind::Arrived, slot, 0);
    }
}

/// The arrival of a sporadic job is real, so the next is measured from it.
#[inline]
fn accept(scheduler: &Scheduler, slot: &Slot) {
    let (at, earliest) = (slot.arrival.get(), slot.next.get());
    slot.next.set(account::period_after(slot, at, earliest));
    if at < earliest {
        cold_path();
        slot.counters.note_early_arrival();
        slot.marks.insert(Mark::Early);
        scheduler.publish_at_age(EventKind::Surge(Surge::EarlyArrival), slot, 0);
    }
}

/// Any task has been woken at this time. Its timers are left to the caller.
#[inline(never)]
pub(super) fn wake(scheduler: &Scheduler, slot: &'static Slot, at: Ticks) {
    slot.activity.insert(Activity::Awake);
    let is_suspended =
        (slot.queue.get(), slot.state.bits()) == (Queue::Waiting, State::Suspended as u8);
    if is_suspended && !slot.is_service() && queue::awaits_grant(scheduler, slot) {
        account::drain(scheduler, slot);
        if queue::is_funded(scheduler, slot) {
            return queue::move_to(scheduler, slot, Queue::Owners);
        }
    } else if !slot.has_job() {
        match (slot.source.get(), scheduler.rules.services) {
            (Source::Wake, _) => arrive(scheduler, slot, at, Phase::Tentative),
            (Source::Service, Some(services)) => (services.wake)(scheduler, slot, at),
            _ => {}
        }
    }
    update(scheduler, slot);
}

/// The running task asks for a job. Returns true if it has been given one. A job that has arrived
/// during this poll is not given, since it has yet to compete for the CPU.
#[inline(always)]
pub(crate) fn take(slot: &Slot) -> bool {
    let is_given = slot.phase() == Phase::Pending && !slot.activity.has(Activity::Awake);
    if is_given {
        slot.phase.set(Phase::Begun);
    }
    is_given
}

/// Undoes [`take`], since the task's code has not seen the job.
#[cfg(feature = "std")]
pub(crate) fn put_back(slot: &Slot) {
    slot.phase.set(Phase::Pending);
}

/// The running task has found that its event has happened, at the wake that brought its tentative job.
#[inline]
pub(crate) fn confirm(scheduler: &Scheduler, slot: &'static Slot) {
    slot.phase.set(Phase::Begun);
    slot.source.set(Source::Nothing);
    if slot.traits.has(Trait::WokenInVain) {
        cold_path();
        slot.traits.remove(Trait::WokenInVain);
        // The poll that is under way is the job's first.
        slot.turns.set(slot.entry.turns - 1);
    }
    accept(scheduler, slot);
}

/// The same for an event that was already waiting, and whose true time is therefore not known.
pub(crate) fn confirm_unknown(scheduler: &Scheduler, slot: &'static Slot) {
    if !slot.has_job() {
        // The job goes on in this poll, and needs no other.
        let was_awake = slot.activity.has(Activity::Awake);
        arrive(scheduler, slot, scheduler.now(), Phase::Tentative);
        slot.activity.set(Activity::Awake, was_awake);
    }
    slot.traits.insert(Trait::EventsWait);
    count(&slot.counters.skipped_or_unknown);
    scheduler.emit(EventKind::Surge(Surge::UnknownArrival), slot);
    confirm(scheduler, slot);
    review(scheduler, slot);
}

/// The task's code has come to the end of its job, if it had one.
#[inline(never)]
fn finish(scheduler: &Scheduler, slot: &'static Slot) {
    if slot.phase() != Phase::Begun {
        return;
    }
    let response = span(scheduler.now() - slot.arrival.get());
    slot.counters.note_response(response);
    if response > slot.entry.demand || slot.state.has(State::Troubled) {
        judge_lateness(scheduler, slot);
    }
    scheduler.emit(EventKind::Finished, slot);
    slot.excess.set(0);
    retire(slot);
    account::close(scheduler, slot);
}

/// Counts a job that is about to finish as late, if it is, and takes that off its value.
#[cold]
#[inline(never)]
fn judge_lateness(scheduler: &Scheduler, slot: &Slot) {
    window::report_delays(scheduler, slot);
    slot.traits.remove(Trait::WokenInVain);
    if slot.marks.has(Mark::Missed) {
        let late = scheduler.age(slot.deadline());
        slot.counters.devalue(slot.value.get(), late);
    } else if slot.excess.get() == 0 {
        slot.traits.remove(Trait::WrittenOff);
    }
}

/// The job has ended in one way or another, and counts.
#[inline(always)]
pub(crate) fn retire(slot: &Slot) {
    slot.skipped.set(0);
    slot.counters.jobs.update(|jobs| jobs + 1);
    slot.phase.set(Phase::Idle);
}

/// Ends whatever job the task has. One that its code has begun is finished if it `is_done`, and any
/// other is withdrawn.
#[inline(never)]
pub(crate) fn end(scheduler: &Scheduler, slot: &'static Slot, is_done: bool) {
    match slot.phase() {
        Phase::Idle => {}
        Phase::Begun if is_done => finish(scheduler, slot),
        _ => withdraw(scheduler, slot),
    }
}

/// Voids the job. A tentative one leaves no trace in the counts, but for its CPU time.
#[inline(never)]
fn withdraw(scheduler: &Scheduler, slot: &'static Slot) {
    if slot.phase() == Phase::Tentative {
        account::return_grant(slot);
        let missed = slot.marks.has(Mark::Missed).into();
        slot.counters
            .late
            .update(|late| late.saturating_sub(missed));
        slot.traits.insert(Trait::WokenInVain);
        slot.state.insert(State::Troubled);
    }
    let was_tentative = slot.phase.replace(Phase::Idle) == Phase::Tentative;
    scheduler.emit(EventKind::Withdrawn, slot);
    account::close(scheduler, slot);
    if let (true, Memo::Before { used, age }) = (was_tentative, slot.memo.get()) {
        // Its time adds to what the task had had in the same period.
        let own = slot.used.replace(slot.used.get() + used);
        slot.arrival.update(|at| at - age as Ticks);
        if !slot.marks.has(Mark::Overran) {
            account::judge(scheduler, slot, own);
        }
    }
}

/// Starts a periodic task's releases.
pub(crate) fn start_period(scheduler: &Scheduler, slot: &'static Slot) {
    let is_paused = matches!(slot.memo.get(), Memo::Pace(pace) if pace.is_paused);
    slot.source.set(if is_paused {
        Source::Paused
    } else {
        Source::Period
    });
    slot.next.set(scheduler.now() + slot.entry.task.offset);

    review(scheduler, slot);
}
