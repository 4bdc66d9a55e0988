//! Where a task waits: in which queue, and for which timers. Both follow from its slot.

use super::slot::{Mark, Phase, Slot, Source, State, Trait};
use super::timers::{NEVER, Offset};
use super::{Scheduler, account, window};
use crate::model::time::{Span, Ticks};

/// Each task is in one queue, and each queue is in rank order. A task that waits for a mutex counts
/// as ready while the holder can run in its place. So does the running task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Queue {
    /// It has no use for the CPU, and no budget.
    None,
    /// It is ready and has budget, or the policy has no budgets. The first of these is the *owner*,
    /// which would have the CPU if there were no fault.
    Owners,
    /// Its job has budget, but is not ready.
    Waiting,
    /// It is ready with no budget, and may borrow.
    Borrowers,
    /// It is a service that is ready with no budget.
    Throttled,
    /// It is ready with no budget, and has overrun for too long to borrow.
    Contained,
    /// It is a best-effort task that is ready.
    BestEffort,
}

pub(super) const QUEUES: usize = Queue::BestEffort as usize + 1;

/// Puts a task whose job and account are up to date in its queue.
#[inline(always)]
pub(super) fn place(scheduler: &Scheduler, slot: &'static Slot) {
    let queue = match (slot.has_job(), slot.is_ready()) {
        _ if slot.state.has(State::Troubled) => look_into(scheduler, slot),
        (false, false) => Queue::None,
        (true, true) if slot.left.get() > 0 => Queue::Owners,
        (true, false) if slot.left.get() > 0 => Queue::Waiting,
        _ => look_into(scheduler, slot),
    };
    scheduler
        .queue(slot.queue.replace(queue))
        .remove(slot.rank());
    scheduler.queue(queue).insert(slot.rank());
}

/// Returns the queue of any task, and notes how that task bears on the choice.
#[inline(never)]
fn look_into(scheduler: &Scheduler, slot: &'static Slot) -> Queue {
    let rank = slot.rank();
    if !slot.has_job() && !slot.is_service() {
        account::open(scheduler, slot);
    }
    let has_budget = account::has_budget(scheduler, slot);
    let is_budgeted = scheduler.has_budgets && !slot.is_best_effort();
    if is_budgeted && !has_budget && matches!(slot.phase(), Phase::Pending | Phase::Begun) {
        account::blame(scheduler, slot);
    }
    let wants_cpu = slot.is_ready() || slot.state.has(State::HolderCanRun);
    let is_set_aside = scheduler.set_aside.contains(rank);
    let queue = match () {
        () if !wants_cpu || is_set_aside => match has_budget {
            true => Queue::Waiting,
            false => Queue::None,
        },
        () if slot.is_best_effort() => Queue::BestEffort,
        () if has_budget || !is_budgeted => Queue::Owners,
        () if slot.is_service() => Queue::Throttled,
        () if excess(scheduler, slot) >= slot.entry.task.contained_after() => Queue::Contained,
        () => Queue::Borrowers,
    };
    let is_closed = slot.marks.has(Mark::WindowClosed) && slot.has_job() && !slot.is_excused();
    if !is_closed {
        window::set_closed(scheduler, slot, false);
    }
    let is_escalated = is_closed
        && matches!(queue, Queue::Owners | Queue::Borrowers)
        && closing_matters(scheduler, slot, queue);
    scheduler.escalated.set(rank, is_escalated);
    if is_escalated || queue == Queue::Borrowers {
        scheduler.is_contested.set(true);
    } else if !matches!(queue, Queue::None | Queue::Owners | Queue::Waiting) {
        scheduler.has_leftovers.set(true);
    }
    let is_troubled = is_closed
        || slot.excess.get() > 0
        || slot.state.has(State::Blocked)
        || slot.traits.has(Trait::WrittenOff)
        || is_set_aside
        || queue == Queue::Borrowers && slot.has_job();
    if slot.state.take(State::Troubled) && !is_troubled {
        scheduler.checks.set(rank, NEVER);
    }
    slot.state.set(State::Troubled, is_troubled);
    queue
}

/// Whether the choice could change when this job's window closes.
pub(super) fn closing_matters(scheduler: &Scheduler, slot: &Slot, queue: Queue) -> bool {
    let is_exposed = slot.traits.has(Trait::Contender)
        || queue == Queue::Borrowers
        || slot.state.has(State::Blocked);
    is_exposed && (!scheduler.has_budgets || claim(scheduler, slot) > 0 || !slot.has_job())
}

/// Returns the task's time beyond its WCET. A job that a holder has kept late counts that instead, so
/// that waiting for a task in an endless loop is contained as the loop is.
#[inline(never)]
pub(crate) fn excess(scheduler: &Scheduler, slot: &Slot) -> Span {
    let is_waiter = slot.state.has(State::Blocked) && !slot.is_ready() && slot.has_job();
    let waited = if is_waiter {
        scheduler.age(slot.deadline() + 1)
    } else {
        0
    };
    slot.excess.get().max(waited)
}

/// Returns how critical the task's job counts as under isolation. That is its cost until it has
/// used up its allowance, and then zero.
#[inline(never)]
pub(crate) fn claim(scheduler: &Scheduler, slot: &Slot) -> u32 {
    let has_claim = slot.has_job() && excess(scheduler, slot) < slot.entry.task.allowed_excess();
    if has_claim { slot.cost() } else { 0 }
}

/// Sets a task's timers.
#[inline(always)]
pub(crate) fn arm(scheduler: &Scheduler, slot: &Slot) {
    let release = match slot.has_job() {
        true => next_change_of_budget(scheduler, slot),
        false if slot.source.get().is_timed() => scheduler.offset_of(slot.next.get()),
        false => NEVER,
    };
    scheduler.releases.set(slot.rank(), release);
    if slot.state.has_either(State::Checked, State::Troubled) {
        window::arm_check(scheduler, slot, false);
    }
}

/// Returns when a task that has a job gets budget, or runs out of it without running.
#[inline(never)]
fn next_change_of_budget(scheduler: &Scheduler, slot: &Slot) -> Offset {
    if !scheduler.has_budgets || slot.is_best_effort() {
        return NEVER;
    }
    let has_budget = matches!(slot.queue.get(), Queue::Owners | Queue::Waiting);
    let grant: Ticks = match slot.source.get() {
        // A service gets no new budget while it has any left.
        Source::Service if has_budget => return NEVER,
        Source::Service => slot.next.get(),
        _ => slot.next_grant.get(),
    };
    let grant = scheduler.offset_of(grant);
    if has_budget && slot.state.has(State::Suspended) {
        return grant.min(scheduler.offset() + slot.left.get() as Span + 1);
    }
    grant
}

/// Notes that this task's timers are out of date, after setting those of the last such task.
#[inline(always)]
pub(super) fn mark_unarmed(scheduler: &Scheduler, slot: &'static Slot) {
    if let Some(last) = scheduler.unarmed.replace(Some(slot))
        && !core::ptr::eq(last, slot)
    {
        arm_any(scheduler, last);
    }
}

/// Sets the timers that are out of date.
#[inline(always)]
pub(crate) fn arm_pending(scheduler: &Scheduler) {
    if let Some(slot) = scheduler.unarmed.take() {
        arm_any(scheduler, slot);
    }
}

/// [`arm`], for the callers that have no need to inline it.
#[inline(never)]
pub(crate) fn arm_any(scheduler: &Scheduler, slot: &Slot) {
    arm(scheduler, slot);
}
