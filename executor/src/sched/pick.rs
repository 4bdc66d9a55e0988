//! The choice of who runs next, and how long that choice holds.
//!
//! A release is served only when its task could be chosen. So however many tasks are released
//! together, the most urgent starts at once, and a running job is not interrupted for a less urgent
//! one. Each call serves at most one timer, so that the kernel can look for new wakes in between.

use core::cell::Cell;

use super::queue::{self, Queue};
use super::ranks::NO_RANK;
use super::slot::{Mark, Slot, State};
use super::{Scheduler, account, job, window};
use crate::model::time::{Span, TURN, Ticks};

/// Who pays for the time of the task that has the CPU. Each number is the owner's rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Terms {
    /// The task spends its own budget.
    Own,
    /// It holds a mutex that the owner waits for. It spends its own budget, and borrows what it lacks.
    Hold(u8),
    /// The owner and every less urgent task lend it their slack.
    Borrow(u8),
    /// It spends the owner's budget.
    Take(u8),
    /// It has no budget, and no task that has any wants the CPU.
    Free,
    /// It is set-up code, or a best-effort or background task.
    Nobody,
}

/// A decision. It has no effect until the kernel gives the task the CPU on these terms.
#[derive(Clone, Copy)]
pub(crate) struct Pick {
    /// The task that runs, or for which a holder does. `None` leaves the CPU to the background.
    pub(crate) slot: Option<&'static Slot>,
    pub(crate) terms: Terms,
    /// The least urgent rank whose release could change this decision.
    pub(crate) heeds: u8,
}

impl Pick {
    pub(crate) const NOBODY: Self = Self::heeding_all(None, Terms::Nobody);

    /// The owner runs, and only a more urgent task can take its place.
    #[inline(always)]
    pub(crate) fn owner(slot: &'static Slot) -> Self {
        Self {
            slot: Some(slot),
            terms: Terms::Own,
            heeds: slot.rank() as u8,
        }
    }

    #[inline(always)]
    pub(crate) const fn heeding_all(slot: Option<&'static Slot>, terms: Terms) -> Self {
        Self {
            slot,
            terms,
            heeds: NO_RANK as u8,
        }
    }
}

/// Decides who runs, given whether a `background` task wants the CPU. `None` means that a timer has
/// been served instead, and that the caller must ask again.
#[inline(always)]
pub(crate) fn pick(scheduler: &Scheduler, background: impl FnOnce() -> bool) -> Option<Pick> {
    let now = scheduler.offset();
    if scheduler.checks.first() <= now {
        return serve_check(scheduler);
    }
    let mut owner = scheduler.queue(Queue::Owners).first();
    if scheduler.releases.first() <= now {
        let due = scheduler.releases.most_urgent_due(now);
        if scheduler.always_heeds.get() != 0 {
            return serve_release(scheduler, due);
        }
        if due <= owner {
            let slot = scheduler.slot(due);
            job::review(scheduler, slot);
            if slot.queue.get() != Queue::Owners {
                queue::arm_pending(scheduler);
                return None;
            }
            owner = due;
        }
    }
    let pick = match scheduler.slots.get(owner) {
        _ if scheduler.is_contested.get() => return deliberate(scheduler, background()),
        Some(owner) => {
            // The owner's own timers can wait until after its poll.
            queue::mark_unarmed(scheduler, owner);
            scheduler.unarmed.set(None);
            Pick::owner(owner)
        }
        None if scheduler.has_leftovers.get() => return deliberate(scheduler, background()),
        None => {
            queue::arm_pending(scheduler);
            forgive_if_unfunded(scheduler);
            Pick::NOBODY
        }
    };
    #[cfg(debug_assertions)]
    super::invariants::check(scheduler, &pick);
    Some(pick)
}

#[cold]
#[inline(never)]
fn serve_check(scheduler: &Scheduler) -> Option<Pick> {
    let rank = scheduler.checks.most_urgent_due(scheduler.offset());
    window::check(scheduler, scheduler.slot(rank));
    queue::arm_pending(scheduler);
    // A task that is no longer checked must not leave its timer behind.
    if !(scheduler.slot(rank).state).has_either(State::Checked, State::Troubled) {
        scheduler.checks.set(rank, super::timers::NEVER);
    }
    None
}

#[inline(never)]
fn serve_release(scheduler: &Scheduler, rank: usize) -> Option<Pick> {
    job::review(scheduler, scheduler.slot(rank));
    queue::arm_pending(scheduler);
    None
}

/// No task is an owner. If none waits with budget either, past faults are forgotten.
#[inline(always)]
pub(crate) fn forgive_if_unfunded(scheduler: &Scheduler) {
    if scheduler.queue(Queue::Waiting).is_empty() {
        scheduler.era.update(|era| era.wrapping_add(1));
    }
}

/// The decision when rank alone may not say: set-up code, then the policy, then best-effort tasks.
#[inline(never)]
fn deliberate(scheduler: &Scheduler, background: bool) -> Option<Pick> {
    queue::arm_pending(scheduler);
    if scheduler.checks.first() <= scheduler.offset() {
        return None;
    }
    window::report_mode(scheduler);
    scheduler.lasts.set(Span::MAX);
    if !(scheduler.unstarted.is_empty() && scheduler.awaiting_start.is_empty()) {
        if let Some(slot) = next_to_set_up(scheduler) {
            return Some(Pick::heeding_all(Some(slot), Terms::Nobody));
        }
        if !scheduler.awaiting_start.is_empty() {
            start_periods(scheduler);
            return None;
        }
    }
    let is_empty = |queue| scheduler.queue(queue).is_empty();
    let best_effort = scheduler
        .rules
        .best_effort
        .filter(|_| !is_empty(Queue::BestEffort));
    let mut pick = (scheduler.rules.contest)(scheduler, background || best_effort.is_some());
    if scheduler.releases.first() <= scheduler.offset() {
        let due = scheduler.releases.most_urgent_due(scheduler.offset());
        if due <= pick.heeds.into() {
            return serve_release(scheduler, due);
        }
    }
    if let (None, Some(best_effort)) = (pick.slot, best_effort) {
        pick = best_effort(scheduler, background);
    }
    let is_settled = is_empty(Queue::Borrowers)
        && scheduler.escalated.is_empty()
        && scheduler.lenders.is_empty()
        && scheduler.unstarted.is_empty()
        && scheduler.plan.config.policy.goes_by_rank();
    scheduler.is_contested.set(!is_settled);
    let has_none =
        is_empty(Queue::Throttled) && is_empty(Queue::Contained) && best_effort.is_none();
    scheduler.has_leftovers.set(!has_none);
    #[cfg(debug_assertions)]
    super::invariants::check(scheduler, &pick);
    Some(pick)
}

/// Returns the new task whose set-up code runs next. That goes first, but not ahead of an escalated job
/// that is as critical, and not while a job lacks budget or a loan is outstanding.
#[cold]
#[inline(never)]
pub(crate) fn next_to_set_up(scheduler: &Scheduler) -> Option<&'static Slot> {
    let escalated = scheduler.each(&scheduler.escalated);
    let highest = escalated.fold(None, |highest, slot| highest.max(Some(slot.cost())));
    let first = scheduler
        .each(&scheduler.unstarted)
        .find(|slot| Some(slot.cost()) > highest);
    first.filter(|_| !is_strained(scheduler))
}

/// Whether a job is ready with no budget, or a loan is outstanding.
pub(crate) fn is_strained(scheduler: &Scheduler) -> bool {
    let lacks_budget = |slot: &Slot| {
        slot.has_job()
            && matches!(
                slot.queue.get(),
                Queue::Borrowers | Queue::Throttled | Queue::Contained
            )
    };
    !scheduler.lenders.is_empty() || scheduler.slots.iter().any(lacks_budget)
}

#[cold]
#[inline(never)]
fn start_periods(scheduler: &Scheduler) {
    for slot in scheduler.each(&scheduler.awaiting_start) {
        scheduler.awaiting_start.set(slot.rank(), false);
        job::start_period(scheduler, slot);
    }
    queue::arm_pending(scheduler);
}

/// How long a decision holds if no task is woken.
pub(crate) struct Horizon {
    /// When a timer could change it.
    pub(crate) at: Ticks,
    /// How much of its own time the running task can have before its account could change it.
    pub(crate) own_time: Span,
}

/// Returns how long the last decision holds, given the rank that it `heeds` and the slot that runs.
/// Only a task that can give way in the middle of a poll needs to know.
pub(crate) fn horizon(scheduler: &Scheduler, heeds: u8, running: Option<&Slot>) -> Horizon {
    let (terms, mut own_time) = (scheduler.terms.get(), Span::MAX);
    queue::arm_pending(scheduler);
    if let Some(slot) = running {
        queue::arm_any(scheduler, slot);
        if slot.state.has_either(State::Checked, State::Troubled) {
            window::arm_check(scheduler, slot, true);
        }
        own_time = time_to_next_verdict(scheduler, slot);
        if terms == Terms::Own && scheduler.has_budgets {
            own_time = own_time.min(time_on_budget(scheduler, slot));
        }
    }
    let heeds = heeds | scheduler.always_heeds.get();
    let mut due = scheduler
        .releases
        .first_up_to(heeds.into())
        .min(scheduler.checks.first());
    if terms != Terms::Own && (scheduler.is_contested.get() || scheduler.has_leftovers.get()) {
        due = due.min(
            scheduler
                .offset()
                .saturating_add(scheduler.lasts.get().max(1)),
        );
    }
    Horizon {
        at: scheduler.time_of(due),
        own_time,
    }
}

/// Returns how much longer a task may run on its own budget, which is at least one tick.
fn time_on_budget(scheduler: &Scheduler, slot: &Slot) -> Span {
    if account::is_about_to_listen(slot) {
        return (slot.entry.cpu_limit - slot.used.get()).max(1);
    }
    let left = slot.left.get().max(1) as Span;
    left.saturating_sub(account::room_needed(scheduler, slot).max(1)) + 1
}

/// Returns how much more time makes the task an overrunner, a runaway or contained, whichever is next.
fn time_to_next_verdict(scheduler: &Scheduler, slot: &Slot) -> Span {
    let task = &slot.entry.task;
    let within_wcet = slot.entry.cpu_limit.saturating_sub(slot.used.get());
    if !slot.marks.has(Mark::Overran) {
        return within_wcet + 1;
    }
    let mut limits = [task.allowed_excess().max(1), task.contained_after()].into_iter();
    let can_run_away = scheduler.has_budgets && !slot.is_service() && !slot.is_best_effort();
    let next = limits.find(|&limit| can_run_away && slot.excess.get() < limit);
    next.map_or(Span::MAX, |limit| {
        within_wcet.saturating_add(limit - slot.excess.get())
    })
}

/// Returns when the next timer is due, given that no task is ready.
#[inline(always)]
pub(crate) fn next_timer(scheduler: &Scheduler) -> Ticks {
    scheduler.tidy();
    scheduler.time_of(scheduler.releases.first().min(scheduler.checks.first()))
}

/// Whether a task that is about to end its job might not be chosen again at once, when `ahead` more
/// ticks have passed. It may say so in vain. Unlike [`pick`], it changes nothing.
#[inline]
pub(crate) fn may_have_rival(scheduler: &Scheduler, slot: &Slot, ahead: Span) -> bool {
    let now = scheduler.offset().saturating_add(ahead);
    let has_release = || slot.rank() > 0 && scheduler.releases.most_urgent_due(now) < slot.rank();
    scheduler.is_contested.get()
        || scheduler.terms.get() != Terms::Own
        || scheduler.checks.first() <= now
        || scheduler.queue(Queue::Owners).first() < slot.rank()
        || scheduler.releases.first() <= now && has_release()
}

/// Late jobs and the tasks that have only leftover time take turns, so that a supervisor among the
/// latter can run and restart one that is stuck.
#[derive(Default)]
pub(crate) struct Turns {
    ends: Cell<Ticks>,
    are_late_jobs_waiting: Cell<bool>,
}

impl Turns {
    /// Whether the late jobs must wait now. The pick then lasts only to the end of this turn.
    #[inline(never)]
    pub(crate) fn must_late_jobs_wait(&self, scheduler: &Scheduler) -> bool {
        if scheduler.now() >= self.ends.get() {
            self.ends.set(scheduler.now() + TURN);
            self.are_late_jobs_waiting.update(|waiting| !waiting);
        }
        limit_to(scheduler, self.ends.get());
        self.are_late_jobs_waiting.get()
    }
}

/// Has the pick that is being made last until this time at most.
#[inline(never)]
pub(crate) fn limit_to(scheduler: &Scheduler, end: Ticks) {
    let time = crate::model::time::span(end.saturating_sub(scheduler.now()));
    scheduler.lasts.update(|lasts| lasts.min(time));
}
