//! Taking in what has fallen due, and giving the CPU to a job.
//!
//! A release is taken in only when its job could be the one to run. So however many tasks are
//! released together, the most urgent starts at once, and a running job is not interrupted for a
//! less urgent one. A hook on every event is the exception: it hears of each release as it comes.

use core::hint::cold_path;

use crate::model::config::Escalation;
use crate::model::time::{Span, Ticks};
use crate::policy::event::Mode;
use crate::policy::ranks::RankSet;
use crate::policy::reasons::Reason;
use crate::policy::scheduler::{Environment, NO_RANK, Scheduler};
use crate::policy::slot::{Phase, Source};
use crate::policy::timers::FOREVER;

/// What a routine turn comes to.
pub(crate) enum Next {
    /// A periodic job has been released, and counts as begun.
    Release(usize),
    Ready(usize),
    /// No job is ready.
    Nothing,
    /// The turn is not routine after all.
    Unusual,
}

impl<O: Environment> Scheduler<'_, O> {
    /// Gives the CPU to the most urgent task that is ready or due, if that is all that there is to do.
    #[inline(always)]
    pub(crate) fn take_routine(&mut self) -> Next {
        if !self.is_routine() || self.timers.is_check_due() {
            cold_path();
            return Next::Unusual;
        }
        if self.environment.hears_arrivals() {
            self.advance(|_| RankSet::EMPTY);
        }
        let ready = self.ready.first();
        match self.timers.due_release() {
            // A job that is in hand, and was ready to go on, still shows as due.
            Some(due) if due < ready => {
                if self.slots[due].phase != Phase::Idle || self.is_best_effort(due) {
                    cold_path();
                    return Next::Unusual;
                }
                self.running = due;
                self.release(due, Phase::Begun);
                self.watch_unwatched();
                return Next::Release(due);
            }
            Some(due) if due == ready && self.slots[due].phase == Phase::Idle => {
                cold_path();
                return Next::Unusual;
            }
            _ => self.running = ready,
        }
        if ready == NO_RANK {
            self.rest();
            return Next::Nothing;
        }
        if ready == self.accounts.first_faulty && O::has_budgets() || self.is_best_effort(ready) {
            cold_path();
            return Next::Unusual;
        }
        self.ready.remove_first();
        if self.unwatched != ready {
            self.watch_unwatched();
        }
        Next::Ready(ready)
    }

    /// Gives the CPU to the job that has just arrived routinely, if no other is ready or due.
    #[inline]
    pub(crate) fn take_newcomer(&mut self, rank: usize) -> bool {
        let is_alone = self.is_routine() && self.ready.is_empty() && !self.timers.is_any_due();
        if is_alone {
            (self.running, self.unwatched) = (rank, rank);
        }
        is_alone
    }

    /// Makes that job ready. Of two with no check, the more urgent may yet run at once.
    #[inline]
    pub(crate) fn queue_newcomer(&mut self, rank: usize) {
        self.ready.insert(rank);
        let waits = self.unwatched.max(rank);
        self.unwatched = self.unwatched.min(rank);
        if waits != NO_RANK {
            self.set_first_check(waits);
        }
    }

    /// Gives the CPU to the most urgent task of all if it has just been queued, since no other
    /// that is ready or due can go first.
    #[inline]
    pub(crate) fn take_unrivalled(&mut self) -> bool {
        let is_unrivalled = self.unwatched == 0 && self.is_routine() && !self.timers.is_check_due();
        if is_unrivalled {
            self.running = 0;
            self.ready = self.ready & !RankSet::before(1);
        }
        is_unrivalled
    }

    /// At a checkpoint of the task at this index: whether a more urgent one is ready or due.
    /// `None` if that is not all that there is to it.
    #[inline]
    pub(crate) fn has_routine_rival(&self, index: usize) -> Option<bool> {
        if !self.is_routine() || self.timers.is_check_due() {
            return None;
        }
        match self.timers.due_release() {
            Some(_) if self.environment.hears_arrivals() => None,
            Some(due) if due < index => (self.slots[due].phase == Phase::Idle).then_some(true),
            Some(due) if due == index && self.slots[due].phase == Phase::Idle => None,
            _ => Some(self.ready.first() < index),
        }
    }

    /// Serves every check that is due, and takes in the releases that bear on the choice among the
    /// `able` tasks: those that are ready or running, and not set aside. True if there was a check.
    #[inline(never)]
    pub(crate) fn advance(&mut self, able: impl Fn(&Self) -> RankSet) -> bool {
        self.watch_unwatched();
        let mut has_checked = false;
        loop {
            if let Some(rank) = self.timers.due_check() {
                has_checked = true;
                self.review(rank);
                continue;
            }
            let Some(rank) = self.timers.due_release() else {
                return has_checked;
            };
            let (slot, unbeaten) = (&self.slots[rank], self.unbeaten(able(self)));
            if rank > unbeaten || rank == unbeaten && slot.phase != Phase::Idle {
                return has_checked;
            }
            if slot.phase == Phase::Idle {
                self.take_in(rank);
            } else {
                self.timers.clear_release(rank);
            }
        }
    }

    #[inline(never)]
    fn take_in(&mut self, rank: usize) {
        self.release(rank, Phase::Pending);
        self.ready.insert(rank);
        if self.has_open_books() {
            self.grant(rank);
        }
    }

    /// Takes in every release from before now, so that the events and the slots show it.
    #[cfg(feature = "std")]
    pub(crate) fn take_in_past_releases(&mut self) {
        for rank in 0..self.slots.len() {
            if self.now > 0 && self.slots[rank].is_due(self.now - 1) {
                self.take_in(rank);
            }
        }
    }

    /// The most urgent of the `able` tasks that a new job of any less urgent one would have to wait for.
    fn unbeaten(&self, able: RankSet) -> usize {
        if self.reasons.has(Reason::Keys) || self.environment.hears_arrivals() {
            NO_RANK
        } else if self.has_open_books() {
            self.first_sure_of_time(self.guaranteed(able))
        } else if self.closed.is_empty() || self.plan.config.escalation == Escalation::Step {
            let first = (able & !self.closed).first();
            if self.is_best_effort(first) {
                NO_RANK
            } else {
                first
            }
        } else {
            // Keys that move are worked out at each decision, so each arrival must be one.
            NO_RANK
        }
    }

    /// In a turn that is not routine, gives the CPU to the task that was chosen, if that has a rank.
    /// The `blocked` tasks wait for mutexes.
    pub(crate) fn dispatch(&mut self, rank: Option<usize>, blocked: RankSet) {
        match rank {
            Some(rank) => self.ready.remove(rank),
            None if (self.ready | blocked).is_empty() => self.rest(),
            None => {}
        }
        if O::has_best_effort() {
            self.keep_best_effort_apart(rank, blocked);
        }
        let before = core::mem::replace(&mut self.running, rank.unwrap_or(NO_RANK));
        if self.reasons.has(Reason::Flood) && O::prices_switches() {
            self.settle_switch(before);
        }
        // The window of the job that loses the CPU stops sliding.
        if self.reasons.has(Reason::Sliding) && before != self.running {
            self.keep(Reason::Sliding, false);
            self.review(before);
        }
        if self.has_open_books() {
            self.close_books_if_contained(Some(self.running));
        }
        let is_settled = self.is_overloaded() == (self.mode != Mode::Normal);
        // Under isolation a closed window keeps its task's account, so the books say if it matters.
        let is_keyed = self.is_overloaded() && !self.is_isolated();
        self.keep(Reason::Overload, is_keyed || !is_settled);
        self.keep(Reason::Accounts, self.has_open_books());
    }

    /// The earliest that the choice among the `able` tasks can change with no wake, or `Ticks::MAX`.
    #[inline]
    pub(crate) fn due(&self, able: RankSet) -> Ticks {
        if self.reasons.has(Reason::BestEffort) && O::has_best_effort() {
            return self.due_for_jobs(able).min(self.leftover.next_decision);
        }
        self.due_for_jobs(able)
    }

    #[inline(never)]
    fn due_for_jobs(&self, able: RankSet) -> Ticks {
        let unbeaten = self.unbeaten(able);
        // A task that runs between its jobs must hear of its own next.
        let awaits_own = (self.slots.get(unbeaten))
            .is_some_and(|slot| (slot.phase, slot.source) == (Phase::Idle, Source::Period));
        let wait = self.timers.wait_before(unbeaten + usize::from(awaits_own));
        let timer = self.time_after(wait);
        if self.is_isolated() {
            timer.min(self.budget_due())
        } else {
            timer
        }
    }

    /// After a routine turn: lets the CPU rest, unless a job is ready or due or the kernel
    /// `has_work`, and gives until when. `None` also if that is not plain.
    #[inline]
    pub(crate) fn rest_routinely(&mut self, has_work: impl FnOnce() -> bool) -> Option<Ticks> {
        let wait = self.timers.routine_wait()?;
        if !self.ready.is_empty() || !self.is_routine() || has_work() {
            return None;
        }
        self.running = NO_RANK;
        self.rest();
        Some(self.now + wait as Ticks)
    }

    /// As [`due`](Self::due), when no job is ready.
    #[inline]
    pub(crate) fn due_when_idle(&mut self) -> Ticks {
        self.timers.tidy();
        let timer = self.time_after(self.timers.wait());
        if self.has_open_books() {
            timer.min(self.budget_due())
        } else {
            timer
        }
    }

    #[inline]
    fn time_after(&self, wait: Span) -> Ticks {
        match wait {
            FOREVER => Ticks::MAX,
            wait => self.now + wait as Ticks,
        }
    }
}
