//! What must hold of the scheduler whenever it has made a decision. Debug builds check it each time.

use super::pick::{Next, Terms};
use super::slot::{Mark, Queue, Slot, Source, State};
use super::{Scheduler, account};

/// Checking takes time for each task, which on a chip would make jobs late.
const IS_CHECKED: bool = cfg!(feature = "std") && !cfg!(miri);

pub(super) fn check(scheduler: &Scheduler, next: Next) {
    if !IS_CHECKED {
        return;
    }
    let (chosen, heeds) = match next {
        Next::Owner(slot) => (Some(slot), slot.rank()),
        Next::Chosen(slot) => (Some(slot), scheduler.heeds.get().into()),
        Next::Nobody | Next::Again => (None, usize::MAX),
    };
    for slot in scheduler.slots {
        check_task(scheduler, heeds, slot);
    }
    if let (Some(slot), Terms::Own | Terms::Borrow(_)) = (chosen, scheduler.terms.get()) {
        let owner = scheduler.queue(Queue::Owners).first();
        assert!(
            slot.rank() <= owner || !scheduler.has_budgets,
            "a job has passed the owner without taking"
        );
        assert!(
            slot.queue.get() != Queue::Contained,
            "a contained task borrows"
        );
    }
}

fn check_task(scheduler: &Scheduler, heeds: usize, slot: &Slot) {
    let (name, rank, queue) = (slot.entry.task.name, slot.rank(), slot.queue.get());
    let holds = |fact: bool, what: &str| assert!(fact, "`{name}` in {queue:?}: {what}");
    let is_queued_as_ready = !matches!(queue, Queue::None | Queue::Waiting);
    let wants_cpu = slot.is_ready() || slot.state.has(State::HolderCanRun);
    holds(
        queue == Queue::None || scheduler.queue(queue).contains(rank),
        "its queue does not have it",
    );
    holds(
        is_queued_as_ready == wants_cpu || scheduler.set_aside.contains(rank),
        "it is ready and not queued, or the reverse",
    );
    holds(
        slot.left.get() <= slot.entry.budget as isize,
        "it has more than one budget",
    );
    holds(
        slot.has_job() || slot.is_service() || slot.left.get() <= 0,
        "it has budget and no job",
    );
    if scheduler.has_budgets && !slot.is_best_effort() {
        let is_funded = matches!(queue, Queue::Owners | Queue::Waiting);
        holds(
            is_funded == account::has_budget(scheduler, slot),
            "its queue belies its budget",
        );
    }
    holds(
        !scheduler.escalated.contains(rank) || slot.marks.has(Mark::WindowClosed) && slot.has_job(),
        "it is escalated with no closed window",
    );
    holds(
        scheduler.is_contested.get()
            || queue != Queue::Borrowers && !scheduler.escalated.contains(rank),
        "the next pick would overlook it",
    );
    let is_overdue = !slot.has_job()
        && slot.source.get() == Source::Period
        && slot.next.get() <= scheduler.now();
    holds(
        !is_overdue || rank > heeds || !scheduler.unstarted.is_empty(),
        "its release was overlooked",
    );
}
