//! The choice of who runs next, and how long that choice holds.
//!
//! A release is served only when its task could be chosen. So however many tasks are released
//! together, the most urgent starts at once, and a running job is not interrupted for a less urgent
//! one. Each call serves at most one timer, so that the kernel can look for new wakes in between.

use super::decision::Turns;
pub(crate) use super::decision::{Pick, Terms};
use super::ranks::NO_RANK;
use super::slot::{Mark, Queue, Slot, State};
use super::{Scheduler, account, check, job, queue, routine, window};
use crate::model::time::{Span, TURN, Ticks};

/// What one call of [`pick`] comes to.
#[derive(Clone, Copy)]
pub(crate) enum Next {
    /// The owner runs on its own budget, and no one contests that.
    Owner(&'static Slot),
    /// This task has been chosen in some other way. If it waits for a mutex, the holder runs.
    Chosen(&'static Slot),
    /// No task that has a rank is to run.
    Nobody,
    /// A timer has been served instead, and the caller must ask again.
    Again,
}

/// Decides who runs, and on which terms. If that takes more than finding the owner, it first calls
/// `prepare`, which returns whether a background task wants the CPU.
#[inline(always)]
pub(crate) fn pick(scheduler: &Scheduler, prepare: impl FnOnce() -> bool) -> Next {
    let next = 'next: {
        let now = scheduler.offset();
        if !scheduler.is_contested.get() && scheduler.checks.first() > now {
            let owners = scheduler.queue(Queue::Owners);
            if scheduler.releases.first() <= now {
                let due = scheduler.releases.most_urgent_due(now);
                let first = if owners.is_empty() {
                    due
                } else {
                    owners.first().min(due)
                };
                if let Some(slot) = scheduler.slots.get(first)
                    && (first < due || routine::release(scheduler, slot))
                {
                    // Only a simulation observes arrivals without contesting every choice.
                    if cfg!(feature = "std") && first == due {
                        routine::report_arrival(scheduler, slot);
                    }
                    break 'next uncontested(scheduler, slot);
                }
            } else if !owners.is_empty() {
                break 'next uncontested(scheduler, scheduler.slot(owners.first()));
            } else if !scheduler.has_leftovers.get() {
                forgive_if_unfunded(scheduler);
                scheduler.terms.set(Terms::Nobody);
                break 'next Next::Nobody;
            }
        }
        match deliberate(scheduler, prepare()) {
            Some(pick) => pick.map_or(Next::Nobody, Next::Chosen),
            None => return Next::Again,
        }
    };
    #[cfg(debug_assertions)]
    super::invariants::check(scheduler, next);
    next
}

#[inline(always)]
fn uncontested(scheduler: &Scheduler, owner: &'static Slot) -> Next {
    scheduler.terms.set(Terms::Own);
    scheduler.heeds.set(owner.rank() as u8);
    Next::Owner(owner)
}

/// Serves the most urgent release that is due, if its rank is no later than `heeds`.
#[inline(always)]
fn serve_release(scheduler: &Scheduler, heeds: usize) -> bool {
    scheduler.releases.first() <= scheduler.offset() && serve_due_release(scheduler, heeds)
}

#[inline(never)]
fn serve_due_release(scheduler: &Scheduler, heeds: usize) -> bool {
    let rank = scheduler.releases.most_urgent_due(scheduler.offset());
    let slot = scheduler.slots.get(rank).filter(|_| rank <= heeds);
    match slot {
        Some(slot) if routine::release(scheduler, slot) => {
            routine::report_arrival(scheduler, slot);
            queue::arm(scheduler, slot);
        }
        Some(slot) => job::review(scheduler, slot),
        None => {}
    }
    slot.is_some()
}

/// No task is an owner. If none waits with budget either, past faults are forgotten.
#[inline(always)]
pub(crate) fn forgive_if_unfunded(scheduler: &Scheduler) {
    if scheduler.queue(Queue::Waiting).is_empty() {
        scheduler.era.update(|era| era.wrapping_add(1));
    }
}

/// The decision in full: timers, then set-up code, then the policy, and last the best-effort tasks.
/// `None` means that it has served a timer.
#[inline(never)]
fn deliberate(scheduler: &Scheduler, background: bool) -> Option<Option<&'static Slot>> {
    let is_empty = |queue| scheduler.queue(queue).is_empty();
    if scheduler.checks.first() <= scheduler.offset() {
        let rank = scheduler.checks.most_urgent_due(scheduler.offset());
        check::serve(scheduler, scheduler.slot(rank));
        return None;
    }
    let owner = scheduler.queue(Queue::Owners).first();
    let heeds = if scheduler.hears_arrivals.get() {
        NO_RANK
    } else {
        owner
    };
    if serve_release(scheduler, heeds) {
        return None;
    }
    window::report_mode(scheduler);
    scheduler.lasts.set(Span::MAX);
    let is_settled = scheduler.plan.digest.goes_by_rank
        && is_empty(Queue::Borrowers)
        && scheduler.escalated.is_empty()
        && scheduler.lenders.is_empty();
    let is_starting = !(scheduler.unstarted.is_empty() && scheduler.awaiting_start.is_empty());
    let has_waiters = !scheduler.blocked.is_empty();
    scheduler
        .is_contested
        .set(!is_settled || is_starting || has_waiters || scheduler.hears_arrivals.get());
    let best_effort = scheduler
        .rules
        .best_effort
        .filter(|_| !is_empty(Queue::BestEffort));
    let has_none =
        is_empty(Queue::Throttled) && is_empty(Queue::Contained) && best_effort.is_none();
    scheduler.has_leftovers.set(!has_none);
    let set_up = if is_starting {
        next_to_set_up(scheduler)
    } else {
        None
    };
    let mut pick = match scheduler.slots.get(owner) {
        _ if set_up.is_some() => Pick {
            slot: set_up,
            terms: Terms::Nobody,
            heeds: heeds as u8,
        },
        _ if !scheduler.awaiting_start.is_empty() => {
            start_periods(scheduler);
            return None;
        }
        Some(owner) if is_settled && !has_waiters => Pick::owner(owner),
        _ => (scheduler.rules.contest)(scheduler, background || best_effort.is_some()),
    };
    if usize::from(pick.heeds) > heeds && serve_release(scheduler, pick.heeds.into()) {
        return None;
    }
    if let (None, Some(best_effort)) = (pick.slot, best_effort) {
        pick = best_effort(scheduler, background);
    }
    scheduler.terms.set(pick.terms);
    scheduler.heeds.set(pick.heeds.max(heeds as u8));
    Some(pick.slot)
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
}

/// How long a decision holds if no task is woken.
pub(crate) struct Horizon {
    /// When a timer could change it.
    pub(crate) at: Ticks,
    /// How much of its own time the running task can have before its account could change it.
    pub(crate) own_time: Span,
}

/// Returns how long the last decision holds, given the slot that runs.
/// Only a task that can give way in the middle of a poll needs to know.
pub(crate) fn horizon(scheduler: &Scheduler, running: Option<&Slot>) -> Horizon {
    let (terms, mut own_time) = (scheduler.terms.get(), Span::MAX);
    if let Some(slot) = running {
        if !queue::awaits_grant(scheduler, slot) {
            queue::arm(scheduler, slot);
        }
        if slot.state.has(State::Troubled) {
            window::arm_check(scheduler, slot, true);
        }
        own_time = time_to_next_verdict(scheduler, slot);
        if terms == Terms::Own && scheduler.has_budgets {
            own_time = own_time.min(time_on_budget(scheduler, slot));
        }
    }
    let heeds = if terms == Terms::Nobody {
        NO_RANK
    } else {
        scheduler.heeds.get().into()
    };
    let release = match heeds + 1 < scheduler.slots.len() {
        true => scheduler.releases.first_up_to(heeds),
        false => scheduler.releases.first(),
    };
    let mut due = release.min(scheduler.checks.first());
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
    if slot.queue.get() == Queue::Contained && slot.marks.has(Mark::Overran) {
        return Span::MAX;
    }
    let within_wcet = slot.entry.cpu_limit.saturating_sub(slot.used.get());
    if !slot.marks.has(Mark::Overran) {
        return within_wcet + 1;
    }
    let limit = match task.allowed_excess().max(1) {
        limit if slot.excess.get() < limit => limit,
        _ => task.contained_after(),
    };
    let can_run_away = scheduler.has_budgets && !slot.is_service() && !slot.is_best_effort();
    match limit.saturating_sub(slot.excess.get()) {
        time @ 1.. if can_run_away => within_wcet.saturating_add(time),
        _ => Span::MAX,
    }
}

/// Returns when the next timer is due, given that no task is ready.
#[inline(always)]
pub(crate) fn next_timer(scheduler: &Scheduler) -> Ticks {
    let first = || scheduler.releases.first().min(scheduler.checks.first());
    // The origin needs moving only once the time, and so the next timer, is far from it.
    if first() >> (Span::BITS - 2) == 0 {
        return scheduler.time_of(first());
    }
    core::hint::cold_path();
    scheduler.tidy();
    scheduler.time_of(first())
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
