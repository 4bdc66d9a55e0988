//! How much a task's value counts for, given how far it has overrun.

use super::Scheduler;
use super::slot::{Queue, Slot, State, Trait};
use crate::model::time::Span;

/// Whether the choice could change when this job's window closes.
pub(super) fn closing_matters(scheduler: &Scheduler, slot: &Slot, queue: Queue) -> bool {
    let is_exposed = slot.traits.has(Trait::Contender)
        || queue == Queue::Borrowers
        || slot.state.has(State::Blocked);
    is_exposed && (!scheduler.has_budgets || claim(scheduler, slot) > 0 || !slot.has_job())
}

/// Returns the task's time beyond its WCET. A job that a holder has kept late counts that instead, so
/// that waiting for a task in an endless loop is contained as the loop is.
#[inline(always)]
pub(crate) fn excess(scheduler: &Scheduler, slot: &Slot) -> Span {
    match slot.is_ready() {
        true => slot.excess.get(),
        false => excess_while_waiting(scheduler, slot),
    }
}

#[inline(never)]
fn excess_while_waiting(scheduler: &Scheduler, slot: &Slot) -> Span {
    let is_waiter = slot.state.has(State::Blocked) && slot.has_job();
    let waited = is_waiter.then(|| scheduler.age(slot.deadline() + 1));
    slot.excess.get().max(waited.unwrap_or(0))
}

/// Returns how critical the task's job counts as under isolation. That is its cost until it has
/// used up its allowance, and then zero.
#[inline(never)]
pub(crate) fn claim(scheduler: &Scheduler, slot: &Slot) -> u32 {
    let has_claim = slot.has_job() && excess(scheduler, slot) < slot.entry.task.allowed_excess();
    if has_claim { slot.cost() } else { 0 }
}
