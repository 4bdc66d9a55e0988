//! The choice of job under isolation, when the owner may not be the one to run.
//!
//! The *owner* is the most urgent ready task that has budget. It would have the CPU if there were no
//! fault, so whoever runs in its place must borrow its slack or take its budget. A task's *claim* is
//! its cost until it has used up its allowance. The *floor* is the largest claim of a ready job whose
//! window has closed, and no one below the floor runs.
//!
//! Budgets are used up in rank order, just as the fault-free schedule would run them. So no task sees
//! more than the analysed interference and what it has lent.

use crate::model::time::Span;
use crate::sched::claim::{claim, excess};
use crate::sched::pick::{self, Pick, Terms};
use crate::sched::ranks::NO_RANK;
use crate::sched::slot::{Mark, Phase, Queue, Slot};
use crate::sched::{Scheduler, account, job, payment, window};

/// Chooses among the guaranteed tasks, given whether a task that has only `leftover` time wants the CPU.
pub(super) fn contest(scheduler: &Scheduler, leftover: bool) -> Pick {
    let owner = scheduler.next_in(scheduler.queue(Queue::Owners), 0);
    if !scheduler.lenders.is_empty() {
        expire_loans(scheduler);
    }
    let floor = floor(scheduler, false);
    // A task that has yet to see whether its wake was real goes first. If borrowers kept it waiting,
    // the window of a job that does not exist could close.
    let heeds = owner.map_or(NO_RANK, Slot::rank);
    for slot in borrowers(scheduler, heeds, floor) {
        if slot.phase() == Phase::Tentative && runs_on_credit(slot) {
            return Pick {
                slot: Some(slot),
                terms: Terms::Own,
                heeds: heeds as u8,
            };
        }
    }
    let Some(owner) = owner else {
        pick::forgive_if_unfunded(scheduler);
        return share_free_time(scheduler, leftover, floor);
    };
    if owner.cost() < floor {
        // Any release could bring a job that can take, unless one has been found ahead of it.
        let spends = || Pick {
            heeds: NO_RANK as u8,
            ..spend(scheduler, owner)
        };
        return take(scheduler, owner, floor).unwrap_or_else(spends);
    }
    borrow(scheduler, owner, floor).unwrap_or_else(|| spend(scheduler, owner))
}

/// A task starts lending afresh once neither it nor a more urgent one has budget. What a task has
/// lent is the sum of the loans recorded up to its rank. So moving the loans that are recorded before
/// the first task with budget to that task resets just those before it.
#[inline(never)]
fn expire_loans(scheduler: &Scheduler) {
    let first = |queue| scheduler.queue(queue).first_from(0);
    let funded = first(Queue::Owners).min(first(Queue::Waiting));
    for lender in scheduler
        .each(&scheduler.lenders)
        .take_while(|it| it.rank() < funded)
    {
        scheduler.lenders.set(lender.rank(), false);
        let loan = lender.held_up.take();
        if let Some(heir) = scheduler.slots.get(funded) {
            payment::lend(scheduler, heir, loan);
        }
    }
}

#[inline(always)]
fn floor(scheduler: &Scheduler, skips_late_jobs: bool) -> u32 {
    match scheduler.escalated.is_empty() {
        true => 0,
        false => largest_claim(scheduler, skips_late_jobs),
    }
}

#[inline(never)]
fn largest_claim(scheduler: &Scheduler, skips_late_jobs: bool) -> u32 {
    let jobs = scheduler.each(&scheduler.escalated);
    let counted = jobs.filter(|slot| !(skips_late_jobs && is_late(scheduler, slot)));
    counted.fold(0, |floor, slot| floor.max(claim(scheduler, slot)))
}

/// Returns the tasks before rank `end` that are ready with no budget, and are not below the floor.
#[inline(always)]
fn borrowers(scheduler: &Scheduler, end: usize, floor: u32) -> impl Iterator<Item = &'static Slot> {
    let mut from = 0;
    core::iter::from_fn(move || {
        if scheduler.queue(Queue::Borrowers).is_empty() {
            return None;
        }
        let next = next_borrower(scheduler, from, floor).filter(|slot| slot.rank() < end);
        next.inspect(|slot| from = slot.rank() + 1)
    })
}

#[inline(never)]
fn next_borrower(scheduler: &Scheduler, mut from: usize, floor: u32) -> Option<&'static Slot> {
    loop {
        let slot = scheduler.next_in(scheduler.queue(Queue::Borrowers), from)?;
        let is_trusted =
            || runs_on_credit(slot) && !account::is_runaway(slot) && slot.cost() >= floor;
        if floor == 0 || claim(scheduler, slot) >= floor || is_trusted() {
            return Some(slot);
        }
        from = slot.rank() + 1;
    }
}

/// Whether the task has been woken between jobs and owes nothing. It may then run for one stretch at
/// its next job's expense, so that a spurious wake is no fault.
#[inline(never)]
fn runs_on_credit(slot: &Slot) -> bool {
    matches!(slot.phase(), Phase::Idle | Phase::Tentative)
        && account::has_credit(slot)
        && slot.is_ready()
}

/// The owner runs, or if it waits for a mutex, the holder does.
#[inline(never)]
fn spend(scheduler: &Scheduler, owner: &'static Slot) -> Pick {
    let rank = owner.rank() as u8;
    let terms = if owner.is_ready() {
        Terms::Own
    } else if owner.marks.has(Mark::WindowClosed) {
        // This is more blocking than was declared. From here on only the waiter suffers.
        scheduler.lasts.set(owner.left.get().max(1) as Span);
        Terms::Take(rank)
    } else {
        Terms::Hold(rank)
    };
    Pick {
        terms,
        ..Pick::owner(owner)
    }
}

/// Returns the first task ahead of the owner that can run on the others' slack.
fn borrow(scheduler: &Scheduler, owner: &'static Slot, floor: u32) -> Option<Pick> {
    // Most borrowers have the same claim, and so the same slack.
    let mut known = None;
    for slot in borrowers(scheduler, owner.rank(), floor) {
        let mut terms = Terms::Own;
        if !runs_on_credit(slot) {
            let claim = claim(scheduler, slot);
            let room = match known {
                Some((same, room)) if same == claim => room,
                _ => slack(scheduler, owner.rank(), claim),
            };
            known = Some((claim, room));
            if !fits(scheduler, slot, owner, room) {
                continue;
            }
            terms = Terms::Borrow(owner.rank() as u8);
        }
        return Some(Pick {
            slot: Some(slot),
            terms,
            heeds: owner.rank() as u8,
        });
    }
    None
}

/// Returns how much a task with this claim can still borrow. That is the least tolerance that is left,
/// among the tasks from the owner on that are at least as critical as the claim.
#[inline(never)]
fn slack(scheduler: &Scheduler, owner: usize, claim: u32) -> Span {
    let (mut room, mut lent) = (Span::MAX - 1, 0 as Span);
    for lender in scheduler
        .each(&scheduler.lenders)
        .take_while(|it| it.rank() < owner)
    {
        lent = lent.saturating_add(lender.held_up.get());
    }
    let mut rank = owner;
    while let Some(slot) = scheduler.slots[..scheduler.plan.guaranteed].get(rank) {
        lent = lent.saturating_add(slot.held_up.get());
        let onwards = &slot.entry.onwards;
        if claim <= onwards.least_cost && !scheduler.is_revalued.get() {
            // Every task from here on counts, so only a further loan can leave less room.
            room = room.min(onwards.least_tolerance.saturating_sub(lent));
            rank = scheduler.lenders.first_from(rank + 1);
            continue;
        }
        if slot.cost() >= claim {
            room = room.min(slot.tolerance.get().saturating_sub(lent));
        }
        rank += 1;
    }
    room
}

/// Returns the first task that is not below the floor, and can run on the owner's budget.
fn take(scheduler: &Scheduler, owner: &'static Slot, floor: u32) -> Option<Pick> {
    let (owners, borrowers) = (
        scheduler.queue(Queue::Owners),
        scheduler.queue(Queue::Borrowers),
    );
    // An owner's grant is made only when it matters.
    job::review(scheduler, owner);
    let first_sound = scheduler.each(owners).find(|slot| slot.cost() >= floor);
    let mut from = 0;
    loop {
        let rank = owners.first_from(from).min(borrowers.first_from(from));
        let slot = scheduler.slots.get(rank)?;
        // A mutex that is locked out of turn could block a sound job once more than is analysed.
        let is_out_of_turn = first_sound.is_some_and(|first| first.rank() != rank);
        let locks = slot.entry.task.hold > 0 && slot.is_ready();
        if claim(scheduler, slot) >= floor
            && !(locks && is_out_of_turn)
            && fits(scheduler, slot, owner, owner.left.get() as Span)
        {
            let terms = Terms::Take(owner.rank() as u8);
            let heeds = if locks {
                NO_RANK
            } else {
                rank.max(owner.rank())
            } as u8;
            return Some(Pick {
                slot: Some(slot),
                terms,
                heeds,
            });
        }
        from = rank + 1;
    }
}

/// Whether the task may run on others' time, of which there is this much `room`. It needs room for a
/// whole stretch and for the switch. If it may, the pick lasts for as long as that is so.
#[inline(never)]
fn fits(scheduler: &Scheduler, slot: &Slot, owner: &Slot, room: Span) -> bool {
    let stretch = match slot.is_ready() {
        _ if scheduler.plan.config.ideal_cpu => 1,
        true => slot.entry.stretch_limit,
        false => slot.wait.get(),
    };
    let needed = stretch.max(1).saturating_add(scheduler.plan.digest.switch);
    if room < needed || could_sleep_on_lenders(scheduler, slot, owner) {
        return false;
    }
    scheduler.lasts.set(room - stretch.max(1) + 1);
    true
}

/// Whether the task could lock a mutex on others' time and then suspend, while one that is as
/// critical waits for the mutex. No account would show that wait.
fn could_sleep_on_lenders(scheduler: &Scheduler, slot: &Slot, owner: &Slot) -> bool {
    let is_exposed = |other: &Slot| {
        other.rank() >= owner.rank()
            && other.rank() != slot.rank()
            && other.entry.task.hold > 0
            && other.cost() >= claim(scheduler, slot)
    };
    let task = &slot.entry.task;
    task.hold > 0 && task.suspensions > 0 && scheduler.slots.iter().any(is_exposed)
}

/// With no owner, any time is free. A job that is late or contained takes turns with the tasks that
/// have only `leftover` time, since a supervisor among those must get to run.
fn share_free_time(scheduler: &Scheduler, leftover: bool, floor: u32) -> Pick {
    let first = |queue| scheduler.next_in(scheduler.queue(queue), 0);
    let has_borrowers = !scheduler.queue(Queue::Borrowers).is_empty();
    let mut chosen = has_borrowers
        .then(|| first_in_free_time(scheduler, floor, false))
        .flatten();
    let mut is_behind = leftover && chosen.is_some_and(|slot| is_late(scheduler, slot));
    if chosen.is_none() && !leftover {
        chosen = first(Queue::Throttled);
    }
    // A contained task goes by rank among the other runaways, and after everyone else.
    if let Some(contained) = first(Queue::Contained)
        && chosen.is_none_or(|slot| slot.rank() > contained.rank() && is_runaway(scheduler, slot))
    {
        (chosen, is_behind) = (
            first(Queue::Throttled)
                .filter(|_| !leftover)
                .or(Some(contained)),
            true,
        );
    }
    is_behind &= leftover;
    if is_behind && scheduler.late_turns.must_late_jobs_wait(scheduler) {
        chosen = first_in_free_time(scheduler, self::floor(scheduler, true), true);
    }
    match chosen {
        Some(slot) if leftover && !is_behind && slot.has_job() => {
            pick::limit_to(scheduler, slot.deadline() + 1);
        }
        None => return Pick::NOBODY,
        Some(_) => {}
    }
    Pick::heeding_all(chosen, Terms::Free)
}

/// Returns the most urgent borrower that is not below the floor. Runaways go last.
#[inline(never)]
fn first_in_free_time(
    scheduler: &Scheduler,
    floor: u32,
    skips_late_jobs: bool,
) -> Option<&'static Slot> {
    let mut runaway = None;
    for slot in borrowers(scheduler, NO_RANK, floor) {
        if skips_late_jobs && is_late(scheduler, slot) {
            continue;
        }
        if !is_runaway(scheduler, slot) {
            return Some(slot);
        }
        runaway = runaway.or(Some(slot));
    }
    runaway
}

#[inline(never)]
fn is_runaway(scheduler: &Scheduler, slot: &Slot) -> bool {
    excess(scheduler, slot) >= slot.entry.task.allowed_excess().max(1)
}

/// A task that overruns between its jobs counts as late too.
#[inline(never)]
fn is_late(scheduler: &Scheduler, slot: &Slot) -> bool {
    window::is_late(scheduler, slot) || !slot.has_job() && slot.marks.has(Mark::Overran)
}
