//! Where a task waits: in which queue, and for which timers. Both follow from its slot.

use super::claim::{closing_matters, excess};
use super::slot::{Mark, Phase, Queue, Slot, Source, State, Trait};
use super::timers::{FAR, NEVER, Offset};
use super::{Scheduler, account, window};
use crate::model::time::{Span, Ticks};

/// Puts a task whose job and account are up to date in its queue.
#[inline(always)]
pub(super) fn place(scheduler: &Scheduler, slot: &'static Slot) {
    let queue = match (slot.has_job(), slot.is_ready()) {
        _ if slot.state.has(State::Troubled) => look_into(scheduler, slot),
        (false, false) if !is_behind_on_account(slot) => Queue::None,
        (true, true) if is_funded(scheduler, slot) => Queue::Owners,
        (true, false) if is_funded(scheduler, slot) => Queue::Waiting,
        _ => look_into(scheduler, slot),
    };
    move_to(scheduler, slot, queue);
}

#[inline(always)]
pub(super) fn move_to(scheduler: &Scheduler, slot: &Slot, queue: Queue) {
    let (rank, before) = (slot.rank(), slot.queue.replace(queue));
    scheduler.queue(before).toggle(rank);
    scheduler.queue(queue).toggle(rank);
}

/// Whether a task that has a job has budget left, or needs none.
#[inline(always)]
pub(super) fn is_funded(scheduler: &Scheduler, slot: &Slot) -> bool {
    slot.left.get() > 0 || !scheduler.has_budgets
}

/// Whether a task with no job has a debt, or will not be due a grant when its next job may come.
#[inline(always)]
fn is_behind_on_account(slot: &Slot) -> bool {
    slot.left.get() < 0 || slot.next_grant.get() > slot.next.get()
}

/// A job has arrived, with budget, for a task that was asleep and in order. Its timers stay as they are.
#[inline(always)]
pub(super) fn join_owners(scheduler: &Scheduler, slot: &Slot) {
    slot.queue.set(Queue::Owners);
    scheduler.queue(Queue::Owners).toggle(slot.rank());
}

/// An owner that is in order has gone to sleep with no job.
#[inline(always)]
pub(super) fn leave_owners(scheduler: &Scheduler, slot: &Slot) {
    slot.queue.set(Queue::None);
    scheduler.queue(Queue::Owners).toggle(slot.rank());
}

/// Sets the timers of such a task, which sleeps until this `release`.
#[inline(always)]
pub(super) fn arm_sleeper(scheduler: &Scheduler, slot: &Slot, release: Offset) {
    scheduler.releases.set(slot.rank(), release);
    if slot.traits.has(Trait::Checked) {
        (scheduler.checks).replay(slot.rank(), release.saturating_add(quiet_time(slot)));
    }
}

/// Returns the age up to which no check can find anything wrong with a job. One that is in order has
/// its check set for that age, and only one that outlasts it needs the exact time worked out.
#[inline(always)]
fn quiet_time(slot: &Slot) -> Span {
    let entry = slot.entry;
    let surge = entry.demand + entry.spare.min(1);
    (slot.earliest_closing.get().min(surge)).min(entry.task.deadline)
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
        let is_blamed = account::blame(scheduler, slot);
        if is_blamed && slot.is_service() {
            window::excuse(scheduler, slot);
        }
    }
    let wants_cpu = slot.is_ready() || slot.state.has(State::HolderCanRun);
    let is_set_aside = !scheduler.set_aside.is_empty() && scheduler.set_aside.contains(rank);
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
    // To reopen for a job in the backlog whose window has closed would make its check due again.
    let was_closed = !is_closed && !scheduler.closed.is_empty() && scheduler.closed.contains(rank);
    let is_closed_behind = was_closed && window::closing_behind(scheduler, slot) <= scheduler.now();
    if was_closed && !is_closed_behind {
        window::set_closed(scheduler, slot, false);
    }
    let is_escalated = is_closed
        && matches!(queue, Queue::Owners | Queue::Borrowers)
        && closing_matters(scheduler, slot, queue);
    if is_escalated || !scheduler.escalated.is_empty() {
        scheduler.escalated.set(rank, is_escalated);
    }
    if is_escalated || queue == Queue::Borrowers {
        scheduler.is_contested.set(true);
    } else if !matches!(queue, Queue::None | Queue::Owners | Queue::Waiting) {
        scheduler.has_leftovers.set(true);
    }
    let is_troubled = is_closed
        || is_closed_behind
        || slot.excess.get() > 0
        || slot.state.has(State::Blocked)
        || slot.traits.has(Trait::WrittenOff)
        || is_set_aside
        || slot.is_best_effort()
        || slot.traits.has(Trait::WokenInVain)
        || if slot.has_job() {
            queue == Queue::Borrowers || window::is_late(scheduler, slot)
        } else {
            is_behind_on_account(slot)
        };

    if slot.state.take(State::Troubled) && !is_troubled {
        scheduler.checks.clear(rank);
    }
    slot.state.set(State::Troubled, is_troubled);
    queue
}

/// Whether the task's timer is set for a grant that is still to come, if it needs one. That of a task which has become
/// an owner the short way is not.
#[inline(always)]
pub(super) fn awaits_grant(scheduler: &Scheduler, slot: &Slot) -> bool {
    let timer = scheduler.releases.get(slot.rank());
    timer > scheduler.offset() && (timer != NEVER || !scheduler.has_budgets)
}

/// Sets a task's timers.
#[inline(never)]
pub(crate) fn arm(scheduler: &Scheduler, slot: &Slot) {
    let has_budget = matches!(slot.queue.get(), Queue::Owners | Queue::Waiting);
    let at = match slot.source.get() {
        source if !slot.has_job() => source.is_timed().then_some(&slot.next),
        _ if !scheduler.has_budgets || slot.is_best_effort() => None,
        // A service gets no new budget while it has any left.
        Source::Service => (!has_budget).then_some(&slot.next),
        _ => Some(&slot.next_grant),
    };
    let mut release = at.map_or(NEVER, |at| {
        (scheduler.near_offset_of(at.get())).unwrap_or_else(|| scheduler.offset_of(at.get()))
    });
    if release == FAR {
        // The timer will fall due early, which only a review sees.
        slot.state.insert(State::Troubled);
    }
    if slot.may_need_check() {
        // Until a suspended job has been in trouble for a period, only an observer can tell exactly when
        // its budget has drained.
        if has_budget && slot.state.has(State::Suspended) && scheduler.has_budgets {
            release = release.min(scheduler.offset() + slot.left.get() as Span + 1);
        }
        arm_check(scheduler, slot, release);
    }
    scheduler.releases.set(slot.rank(), release);
}

/// Sets the check of a task that may need one, and whose next `release` is given.
#[inline(never)]
pub(super) fn arm_check(scheduler: &Scheduler, slot: &Slot, release: Offset) {
    if !slot.state.has(State::Troubled) {
        let at = match slot.has_job() {
            true if slot.marks.has(Mark::Overran) => None,
            true => scheduler.near_offset_of(slot.arrival.get() + quiet_time(slot) as Ticks),
            false => Some(release.saturating_add(quiet_time(slot))),
        };
        if let Some(at) = at.filter(|&at| at > scheduler.offset()) {
            return scheduler.checks.set(slot.rank(), at);
        }
        slot.state.insert(State::Troubled);
    }
    window::arm_check(scheduler, slot, false);
}
