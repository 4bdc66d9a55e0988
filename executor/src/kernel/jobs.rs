//! How the running task takes its jobs, and ends them by asking for the next.
//!
//! Asking only notes an [`Outcome`], which the step acts on when the poll returns. A `job_on` can begin
//! the next job in the same poll, so its outcome is also acted on whenever the executor looks before then.

use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use super::state::Note;
use super::{Kernel, clock};
use crate::events::{EventKind, Surge};
use crate::model::task::Kind;
use crate::model::time::Span;
use crate::sched::backlog::Backlog;
use crate::sched::job::{self, Outcome};
use crate::sched::pick;
use crate::sched::slot::{Memo, Phase, Slot, Source, State, Trait};
use crate::task::platform::{HAS_INTERRUPTS, serve_timers};

/// Returns the running task's slot, if its code has a job in hand.
pub(crate) fn job_in_hand(kernel: &Kernel) -> Option<&'static Slot> {
    (kernel.running_slot()).filter(|slot| slot.phase() == Phase::Begun && !has_listened(kernel))
}

/// Whether the running task has a job that ends when its poll returns.
#[inline]
pub(super) fn ends_job(kernel: &Kernel) -> bool {
    let has_job = kernel
        .running_slot()
        .is_some_and(|slot| slot.phase() == Phase::Begun);
    has_job && kernel.poll.outcome.get() != Outcome::GoesOn
}

/// Begins the job that has arrived, if there is one. Otherwise the job in hand ends with this poll.
#[inline(always)]
pub(crate) fn next_job(kernel: &Kernel, slot: &'static Slot) -> Option<&'static Slot> {
    if slot.phase() == Phase::Begun {
        kernel.poll.outcome.set(Outcome::JobDone);
        return None;
    }
    job::take(slot).then_some(slot)
}

/// Returns the running task's slot, if its jobs come from its period and will reach this `waker`.
#[inline(always)]
pub(crate) fn periodic_subscriber(kernel: &Kernel, waker: &Waker) -> Option<&'static Slot> {
    (kernel.running_slot())
        .filter(|slot| slot.source.get() == Source::Period && kernel.is_own(waker))
}

/// Has the running task's jobs come from its period, or in a simulation from the test.
pub(crate) fn subscribe_to_period(kernel: &Kernel, waker: &Waker) -> &'static Slot {
    let slot = subscriber(kernel, waker);
    match (slot.entry.task.kind, slot.source.get(), kernel.simulation()) {
        (Kind::Periodic, Source::Nothing, _) => {
            kernel.scheduler.awaiting_start.set(slot.rank(), true);
            kernel.scheduler.is_contested.set(true);
        }
        (Kind::Periodic, ..) | (Kind::Sporadic, Source::Backlog, Some(_)) => {}
        (Kind::Sporadic, _, Some(simulation)) => {
            subscribe_to_backlog(kernel, slot, simulation.backlog(slot.rank()));
        }
        _ => waits_wrongly(kernel, slot),
    }
    slot
}

/// Returns the running task's slot, after checking that it may await a trigger with this `waker`.
pub(crate) fn trigger_subscriber(kernel: &Kernel, waker: &Waker) -> &'static Slot {
    let slot = subscriber(kernel, waker);
    if slot.entry.task.kind != Kind::Sporadic || is_listening(kernel, slot) {
        waits_wrongly(kernel, slot);
    }
    slot
}

/// Returns the trigger that releases the task's jobs. A simulation's own backlog is not one.
pub(crate) fn trigger(kernel: &Kernel, slot: &Slot) -> Option<&'static dyn Backlog> {
    let simulated = kernel.simulation().map(|it| it.backlog(slot.rank()));
    slot.backlog()
        .filter(|&it| simulated.is_none_or(|other| !core::ptr::addr_eq(it, other)))
}

/// Has the running task's jobs come from this backlog.
pub(crate) fn subscribe_to_backlog(
    kernel: &Kernel,
    slot: &'static Slot,
    backlog: &'static dyn Backlog,
) {
    clock::charge(kernel);
    slot.memo.set(Memo::Backlog(backlog));
    slot.source.set(Source::Backlog);
    job::review(&kernel.scheduler, slot);
}

fn subscriber(kernel: &Kernel, waker: &Waker) -> &'static Slot {
    let slot = kernel.slot_with_jobs();
    if !kernel.is_own(waker) {
        kernel.misuse("must await its next job directly or in a `select`");
    }
    slot
}

fn waits_wrongly(kernel: &Kernel, slot: &Slot) -> ! {
    if slot.is_service() {
        kernel.misuse("is a service, and asks for no jobs: just await its events");
    }
    kernel.misuse("waits wrongly: periodic tasks use `next_job`, others `job_on` or a Trigger")
}

/// When a task that has ended its job may poll the event of the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listening {
    Now,
    /// That job would otherwise go on in the same stretch, without having competed.
    AfterGivingWay,
    /// Now, but if the event has happened already, its job must compete before it goes on.
    BeforeCompeting,
}

/// Whether the running task has polled a `job_on` since the executor last looked.
#[inline(always)]
fn has_listened(kernel: &Kernel) -> bool {
    matches!(
        kernel.poll.outcome.get(),
        Outcome::Listening | Outcome::Unheard
    )
}

#[inline]
fn is_listening(kernel: &Kernel, slot: &Slot) -> bool {
    has_listened(kernel) || slot.source.get().is_wake()
}

/// Ends the job in hand, and has the running task's next wake count as an arrival. The event `has_data`
/// unless its output is empty.
#[inline]
pub(crate) fn listen(kernel: &Kernel, has_data: bool) -> Listening {
    let (task, slot) = (kernel.current(), kernel.slot_with_jobs());
    if slot.entry.task.kind != Kind::Sporadic
        || slot.source.get() != Source::Nothing
        || has_listened(kernel)
    {
        kernel.misuse("must be sporadic, with no other source, to use `job_on`");
    }
    if !HAS_INTERRUPTS {
        // A timer that is overdue must not be taken for an arrival in the past.
        serve_timers(kernel.port, kernel.clock());
    }
    task.timed.store(true, Relaxed);
    task.heed_wakes();
    // A preemptible task has its alarm already, and asking for a look would preempt it.
    if !kernel.is_preemptible() {
        kernel.shared.all_clear.store(false, Relaxed);
    }
    // A message can wait to be asked for, and is lost if it is taken and the wait is then cancelled.
    // A pin's edge cannot wait, unless one has ever been found waiting.
    let can_wait = has_data || slot.traits.has(Trait::EventsWait);
    let (outcome, listening) = match slot.phase() == Phase::Begun && may_have_rival(kernel, slot) {
        false => (Outcome::Listening, Listening::Now),
        true if can_wait => (Outcome::Unheard, Listening::AfterGivingWay),
        true => (Outcome::Listening, Listening::BeforeCompeting),
    };
    kernel.poll.outcome.set(outcome);
    listening
}

/// Whether a decision made now might not give the CPU to the running task's next job.
#[inline]
fn may_have_rival(kernel: &Kernel, slot: &Slot) -> bool {
    let (scheduler, now) = (&kernel.scheduler, kernel.port.low_ticks());
    // If the executor has been in at this very instant, a new stretch is just beginning.
    if kernel.poll.notes.has(Note::UnclockedCheckpoints) && kernel.stretch_from.get() == now {
        return false;
    }
    let elapsed = now.wrapping_sub(kernel.now() as Span);
    let is_overdrawn = |pardon| elapsed.saturating_sub(pardon) as isize > slot.left.get();
    kernel.shared.has_wake_up_to(slot.rank())
        || is_overdrawn(0) && scheduler.has_budgets && is_overdrawn(clock::pardon(kernel))
        || pick::may_have_rival(scheduler, slot, elapsed)
        || (kernel.simulation()).is_some_and(|it| it.look(kernel.current()) <= kernel.clock())
}

/// The listening task's event has not happened, so any wake was spurious.
#[inline]
pub(crate) fn keep_listening(kernel: &Kernel) {
    kernel.poll.outcome.set(Outcome::Listening);
}

/// Acts on the outcome of a `job_on` before the poll has returned. The task has just been charged.
#[inline]
pub(super) fn settle_listener(kernel: &Kernel) {
    if has_listened(kernel) {
        settle_now(kernel);
    }
}

#[inline(never)]
fn settle_now(kernel: &Kernel) {
    // Ending a job is progress, whoever else the task wakes.
    if ends_job(kernel) {
        kernel.current().local.handoffs.set(0);
    }
    let (slot, outcome) = (
        kernel.slot_with_jobs(),
        kernel.poll.outcome.replace(Outcome::GoesOn),
    );
    job::conclude(&kernel.scheduler, slot, outcome);
}

/// The listening task's event has happened, which begins a job.
#[inline]
pub(crate) fn hear(kernel: &Kernel) {
    let slot = kernel.slot_with_jobs();
    kernel.current().timed.store(false, Relaxed);
    if (slot.phase(), slot.source.get()) != (Phase::Tentative, Source::Wake) || has_listened(kernel)
    {
        return hear_waiting_event(kernel, slot);
    }
    job::confirm(&kernel.scheduler, slot);
    // The job can now be shed, which the alarm of a preemptible task may not yet allow for.
    if kernel.is_preemptible() && slot.entry.task.drops_jobs() && slot.state.has(State::Troubled) {
        kernel.shared.all_clear.store(false, Relaxed);
    }
}

#[cold]
#[inline(never)]
fn hear_waiting_event(kernel: &Kernel, slot: &'static Slot) {
    clock::charge(kernel);
    if ends_job(kernel) {
        // The task has looked for a rival between the two jobs, so the new one is a new stretch.
        clock::begin_next_stretch(kernel);
    }
    settle_listener(kernel);
    job::confirm_unknown(&kernel.scheduler, slot);
    kernel.decide_again();
}

/// The running task has dropped the wait for its event.
pub(crate) fn stop_listening(kernel: &Kernel) {
    let Some(slot) = kernel
        .running_slot()
        .filter(|slot| is_listening(kernel, slot))
    else {
        return;
    };
    clock::charge_if_polling(kernel);
    settle_listener(kernel);
    kernel.current().timed.store(false, Relaxed);
    slot.source.set(Source::Nothing);
    job::end(&kernel.scheduler, slot, false);
    job::review(&kernel.scheduler, slot);
    kernel.decide_again();
}

/// Reports a surge that the running task has found itself.
pub(crate) fn report(kernel: &Kernel, surge: Surge) {
    clock::charge_if_polling(kernel);
    kernel.emit(EventKind::Surge(surge));
}

/// Makes the job in hand wait again, since the running task's code has not seen it.
#[cfg(feature = "std")]
pub(crate) fn put_job_back(kernel: &Kernel) {
    kernel.poll.outcome.set(Outcome::GoesOn);
    job::put_back(kernel.slot_with_jobs());
}
