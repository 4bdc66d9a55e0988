//! Budgets: what each task of an isolated set has been granted, has spent and has lent.
//!
//! While a task keeps to its declaration, its account follows from its job, and nothing is written
//! down. From the first sign of anything else its account is *kept*, until `books` lets it go. So a
//! decision costs a few steps for each task that is at fault or has been taken from, and none for the rest.

use super::event::EventKind;
use super::scheduler::{Environment, Scheduler};
use super::slot::{Mark, Phase};
use super::stats::count;
use crate::model::task::Kind;
use crate::model::time::{Span, Ticks};
use crate::sync::keep_rolled;

/// Who pays for the time of the task that has the CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payer {
    /// Its own budget. If it holds a mutex that this owner waits for, it also borrows what it lacks.
    Own { waiter: Option<usize> },
    /// This owner and all the tasks after it lend their slack. With no owner the time is free.
    Lenders { owner: Option<usize> },
    /// The budget of this owner.
    Owner(usize),
    /// No one, for set-up code and background tasks.
    Nobody,
}

impl<O: Environment> Scheduler<'_, O> {
    /// The task has done something that a fault-free schedule has no place for, or is to suffer it.
    /// Call it before its job is changed.
    #[inline(never)]
    pub(super) fn keep_account(&mut self, rank: usize) {
        if self.has_account(rank) {
            self.write_account_down(rank);
        }
    }

    #[inline(always)]
    pub(crate) fn has_account(&self, rank: usize) -> bool {
        self.is_isolated() && !self.is_best_effort(rank)
    }

    /// So far the task's job was granted its budget on arrival, and has paid for itself.
    #[cold]
    #[inline(never)]
    fn write_account_down(&mut self, rank: usize) {
        self.open_books();
        if self.is_kept(rank) {
            return;
        }
        let (slot, mut unspent) = (&self.slots[rank], (self.left(rank), false));
        let (task, is_uneven) = (&slot.entry.task, O::has_uneven_arrivals());
        let a_period_on = slot.arrival + task.period;
        let next_grant = match (slot.phase, task.kind) {
            _ if self.is_service(rank) => {
                unspent = self.unspent(rank);
                slot.next
            }
            // Its rate can go up again.
            (Phase::Idle, Kind::Periodic) if is_uneven => slot.next.min(a_period_on),
            (Phase::Idle, Kind::Periodic) => slot.next,
            (Phase::Idle, _) if slot.busy_period == self.busy_period => slot.next,
            (Phase::Idle, _) => 0,
            (Phase::Tentative, _) if is_uneven => {
                a_period_on - slot.leeway(slot.arrival, slot.next)
            }
            (_, Kind::Sporadic) if is_uneven => slot.next,
            _ => a_period_on,
        };
        let budget = &mut self.slots[rank].budget;
        ((budget.left, budget.needs_more), budget.next_grant) = (unspent, next_grant);
        self.accounts.kept.insert(rank);
    }

    #[inline]
    pub(super) fn is_kept(&self, rank: usize) -> bool {
        self.accounts.kept.contains(rank)
    }

    /// What is left of the task's last grant.
    pub(super) fn left(&self, rank: usize) -> isize {
        let (slot, budget) = (&self.slots[rank], &self.slots[rank].budget);
        if self.is_kept(rank) {
            return budget.left;
        }
        if slot.phase == Phase::Idle {
            return 0;
        }
        let drained = usize::from(slot.has(Mark::Suspended)) * budget.suspended_for;
        let left = (slot.entry.budget as isize).saturating_sub_unsigned(drained);
        left.max(-1).saturating_sub_unsigned(slot.used)
    }

    pub(super) fn has_budget(&self, rank: usize) -> bool {
        let phase = self.slots[rank].phase;
        if !self.is_kept(rank) || O::has_services() && phase == Phase::Idle {
            return phase != Phase::Idle;
        }
        let budget = &self.slots[rank].budget;
        match self.room_needed(rank) {
            _ if budget.left < 0 => false,
            Some(room) => budget.left >= room as isize,
            None => budget.left > 0 || budget.has_credit() && phase == Phase::Begun,
        }
    }

    /// The budget that a runaway job needs to begin a stretch. It must not overdraw, since the
    /// bounds of cheaper tasks do not allow for that.
    pub(super) fn room_needed(&self, rank: usize) -> Option<Span> {
        let (slot, entry) = (&self.slots[rank], self.slots[rank].entry);
        let is_stuck = slot.used > entry.cpu_limit && self.is_runaway(rank);
        (is_stuck && !self.plan.config.ideal_cpu)
            .then(|| entry.stretch_limit.min(entry.budget).max(1))
    }

    /// A job that no period releases is about to arrive at `at`.
    #[inline]
    pub(super) fn account_for_arrival(&mut self, rank: usize, at: Ticks) {
        if at < self.slots[rank].next {
            self.keep_account(rank);
        }
        self.slots[rank].busy_period = self.busy_period;
    }

    /// The task's poll has returned, and it does not wait for a mutex.
    #[inline(never)]
    pub(crate) fn account_for_pause(&mut self, rank: usize) {
        if self.is_best_effort(rank) {
            return;
        }
        let slot = &mut self.slots[rank];
        match (slot.phase, self.ready.contains(rank)) {
            (Phase::Idle, true) if !slot.is_about_to_listen(0) => self.keep_account(rank),
            (Phase::Idle, _) | (_, true) => {}
            (_, false) => {
                if !slot.has(Mark::Suspended) {
                    slot.mark(Mark::Suspended);
                    slot.budget.suspended_for = 0;
                }
                slot.budget.drained_to = self.now as usize;
                self.accounts.suspended.insert(rank);
            }
        }
    }

    /// The task has been woken, and is not new.
    #[inline(never)]
    pub(crate) fn account_for_wake(&mut self, rank: usize) {
        if self.accounts.suspended.contains(rank) {
            self.accounts.suspended.remove(rank);
            let entry = self.slots[rank].entry;
            if self.drain(rank) > entry.budget.saturating_sub(entry.cpu_limit) || self.is_kept(rank)
            {
                self.keep_account(rank);
            }
        } else if self.slots[rank].phase == Phase::Idle {
            self.keep_account(rank);
        }
    }

    /// Pays for a suspension up to now, and gives how long the job has been suspended in all.
    pub(super) fn drain(&mut self, rank: usize) -> Span {
        let budget = &mut self.slots[rank].budget;
        let now = self.now as usize;
        let time = now.wrapping_sub(core::mem::replace(&mut budget.drained_to, now));
        // Waiting longer than the budget lasts ends the task's credit, but makes no real debt.
        budget.left = (budget.left.saturating_sub_unsigned(time)).max(budget.left.min(-1));
        budget.suspended_for = budget.suspended_for.saturating_add(time);
        budget.suspended_for
    }

    /// The task's job has ended, and the next has been taken in if it has arrived. That keeps what
    /// is left of the budget if it `waited` behind this one.
    pub(super) fn account_for_end(&mut self, rank: usize, waited: bool) {
        self.accounts.suspended.remove(rank);
        let loses = self.is_kept(rank) && !self.is_service(rank);
        if loses && (!waited || self.slots[rank].phase == Phase::Idle) {
            let (entry, budget) = (self.slots[rank].entry, &mut self.slots[rank].budget);
            // A job that needed the CPU only to end can outlast a grant that is meant for the next.
            if budget.next_grant == self.now + entry.task.period && budget.left > 0 {
                budget.next_grant = self.now;
                budget.left -= entry.budget as isize;
            }
            budget.lose();
        }
    }

    /// The task's job is about to be withdrawn. One that was never real gives its grant back, and
    /// owes what it has used.
    pub(super) fn account_for_withdrawal(&mut self, rank: usize) {
        self.keep_account(rank);
        let slot = &mut self.slots[rank];
        let (period, budget) = (slot.entry.task.period, &mut slot.budget);
        let jitter = slot.entry.task.jitter as Ticks * Ticks::from(O::has_uneven_arrivals());
        let was_granted = budget.next_grant + jitter >= slot.arrival + period;
        if slot.phase == Phase::Tentative && was_granted && budget.left > 0 {
            budget.next_grant = budget.next_grant.saturating_sub(period);
            budget.left -= slot.entry.budget as isize;
        }
        self.account_for_end(rank, false);
    }

    /// The running task has had `time` more, of which this much is beyond its WCET.
    pub(super) fn account_for_excess(&mut self, rank: usize, time: Span) {
        let is_unpaid = !self.is_kept(rank) && self.slots[rank].phase == Phase::Idle;
        self.keep_account(rank);
        let was_runaway = self.is_runaway(rank);
        let budget = &mut self.slots[rank].budget;
        if is_unpaid {
            budget.left = budget.left.saturating_sub_unsigned(time);
        }
        budget.excess = budget.excess.saturating_add(time);
        if !was_runaway && self.is_runaway(rank) {
            count(&mut self.slots[rank].budget.loans.runaways);
            self.emit(EventKind::Runaway, rank);
        }
    }

    pub(super) fn is_runaway(&self, rank: usize) -> bool {
        let allowance = self.slots[rank].entry.task.allowed_excess();
        self.slots[rank].budget.excess >= allowance.max(1)
    }

    /// The running task has been charged up to a checkpoint, and may be known to need more time.
    pub(crate) fn account_for_checkpoint(&mut self, rank: usize, needs_more: bool) {
        let slot = &self.slots[rank];
        if slot.phase == Phase::Idle || needs_more && slot.used >= slot.entry.cpu_limit {
            self.keep_account(rank);
        }
        if needs_more {
            self.accounts.burning = (rank, self.now);
        }
    }

    /// Takes `time` that the running task has had from whoever pays for it. It has a `rank` unless
    /// it is in the background.
    #[inline(never)]
    pub(crate) fn pay(&mut self, rank: Option<usize>, time: Span) {
        let rank = rank.filter(|&rank| !self.is_best_effort(rank));
        let (owner, mut borrowed, mut taken) = match self.accounts.payer {
            Payer::Own { waiter } => (waiter, 0, 0),
            Payer::Lenders { owner } => (owner, time, 0),
            Payer::Owner(owner) => {
                let victim = &mut self.slots[owner].budget;
                victim.left = victim.left.saturating_sub_unsigned(time);
                victim.needs_more |= victim.left <= 0;
                victim.loans.lost = victim.loans.lost.saturating_add(time);
                (None, 0, time)
            }
            Payer::Nobody => return,
        };
        if let Some(rank) = rank {
            let slot = &mut self.slots[rank];
            let is_covered = O::has_listeners() && slot.is_about_to_listen(time);
            let own = &mut slot.budget;
            if let Payer::Own { waiter } = self.accounts.payer
                && !is_covered
            {
                let lacks = time.saturating_sub(own.left.max(0) as Span);
                (borrowed, taken) = (waiter.map_or(0, |_| lacks), 0);
                own.left = own.left.saturating_sub_unsigned(time);
            }
            if slot.phase != Phase::Idle {
                own.loans.borrowed = own.loans.borrowed.saturating_add(borrowed);
            }
            own.loans.taken = own.loans.taken.saturating_add(taken);
        }
        if let Some(owner) = owner.filter(|_| borrowed > 0) {
            self.accounts.first_lender = self.accounts.first_lender.min(owner);
            for lender in self.slots.get_mut(owner..).unwrap_or_default() {
                keep_rolled();
                lender.budget.lent = lender.budget.lent.saturating_add(borrowed);
            }
        }
    }

    /// Makes the grants that are due to a task, if its account is kept. Each dates from when it fell due.
    pub(super) fn grant(&mut self, rank: usize) {
        if !self.is_kept(rank) {
            return;
        }
        if self.is_service(rank) {
            return self.grant_to_service(rank);
        }
        let slot = &mut self.slots[rank];
        while slot.phase != Phase::Idle && slot.budget.next_grant <= self.now {
            let earliest = slot.budget.next_grant;
            let date = earliest.max(slot.arrival);
            let leeway = O::has_uneven_arrivals().then(|| slot.leeway(date, earliest));
            let budget = &mut slot.budget;
            budget.next_grant = date + slot.entry.task.period - leeway.unwrap_or(0);
            budget.left = budget.left.min(0) + slot.entry.budget as isize;
            budget.needs_more = false;
        }
    }

    fn grant_to_service(&mut self, rank: usize) {
        let budget = &mut self.slots[rank].budget;
        budget.needs_more |= budget.left <= 0 && self.accounts.burning == (rank, self.now);
        if self.slots[rank].phase != Phase::Idle && !self.has_budget(rank) {
            self.renew(rank);
        }
    }

    /// When a task with a job and a kept account is next granted a budget. A service gets none
    /// while it has any left.
    #[inline]
    pub(super) fn next_grant(&self, rank: usize) -> Ticks {
        match self.slots[rank].budget.next_grant {
            at if self.is_service(rank) && at <= self.now && self.has_budget(rank) => Ticks::MAX,
            at => at,
        }
    }

    /// Reports a job with no budget, unless that is because others have held it up or taken it.
    pub(super) fn blame(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        if slot.has(Mark::OverBudget) {
            return;
        }
        let waited = usize::from(slot.has(Mark::Suspended)) * slot.budget.suspended_for;
        if slot.has(Mark::Early) || slot.used.saturating_add(waited) >= slot.entry.budget {
            slot.mark(Mark::OverBudget);
            count(&mut slot.budget.loans.over_budget);
            self.emit(EventKind::OverBudget, rank);
            if self.is_service(rank) {
                self.excuse(rank);
            }
        }
    }
}
