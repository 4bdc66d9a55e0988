//! The accounts of an isolated set as a whole: when decisions need them, and when they are let go.
//!
//! The books open with the first account that `budget` keeps. They are then settled before each
//! choice, which `isolation` makes. They close whenever rank alone would give the same choices: when
//! no account is kept, or while each faulty task is suspended or waits behind sound ones that owe it
//! nothing. Turns are then routine again, until a faulty task is next in line, wakes or is due a grant.

use super::budget::Payer;
use super::ranks::RankSet;
use super::reasons::Reason;
use super::scheduler::{Environment, NO_RANK, Scheduler};
use super::slot::{Mark, Phase, Source};
use crate::model::time::{Span, Ticks};
use crate::sync::keep_rolled;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Books {
    /// The policy has no budgets.
    None,
    Closed,
    Open,
}

/// What the accounts of all tasks have in common.
pub(super) struct Accounts {
    /// Tasks whose accounts do not follow from their jobs.
    pub(super) kept: RankSet,
    /// Tasks whose job awaits something other than a mutex of this executor.
    pub(super) suspended: RankSet,
    /// It and each task after it have lent time, and none before it has.
    pub(super) first_lender: usize,
    /// While the books are closed, the most urgent ready task whose account is kept.
    pub(super) first_faulty: usize,
    /// The task that was last known to need more time, and when.
    pub(super) burning: (usize, Ticks),
    pub(super) payer: Payer,
    /// When the choice may change with no other event.
    pub(super) next_decision: Ticks,
    /// Whether background tasks have the turn that they share with late jobs.
    pub(super) is_backgrounds_turn: bool,
    pub(super) turn_ends: Ticks,
    /// A job is without budget, or a loan is outstanding.
    is_strained: bool,
}

impl Accounts {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            kept: RankSet::EMPTY,
            suspended: RankSet::EMPTY,
            first_lender: NO_RANK,
            first_faulty: NO_RANK,
            burning: (NO_RANK, 0),
            payer: Payer::Nobody,
            next_decision: 0,
            is_backgrounds_turn: false,
            turn_ends: 0,
            is_strained: false,
        }
    }
}

impl<O: Environment> Scheduler<'_, O> {
    #[inline(always)]
    pub(crate) fn is_isolated(&self) -> bool {
        O::has_budgets() && self.books != Books::None
    }

    /// Whether `isolation` must make the choice, and time be paid for.
    #[inline(always)]
    pub(crate) fn has_open_books(&self) -> bool {
        self.books == Books::Open && O::has_budgets()
    }

    /// Whether a job is without budget or has been lent time, so that set-up code cannot go first.
    #[inline]
    pub(crate) fn is_strained(&self) -> bool {
        O::has_budgets() && self.accounts.is_strained
    }

    pub(super) fn open_books(&mut self) {
        if self.books == Books::Closed {
            self.books = Books::Open;
            self.raise(Reason::Accounts);
            let accounts = &mut self.accounts;
            (accounts.payer, accounts.next_decision) = (Payer::Own { waiter: None }, self.now);
        }
    }

    /// Opens the books for a decision that is not routine, if any account is kept.
    #[inline]
    pub(crate) fn reopen_books(&mut self) {
        if O::has_budgets() && !self.accounts.kept.is_empty() {
            self.open_books();
        }
    }

    /// No job is ready or waits for a mutex. If none is suspended either, the past is forgotten.
    #[inline(always)]
    pub(super) fn rest(&mut self) {
        if self.accounts.suspended.is_empty() && O::has_sporadic_jobs() {
            self.busy_period = self.busy_period.wrapping_add(1);
        }
    }

    /// Brings the accounts up to now, before a choice. The `active` tasks are ready, in the middle of
    /// a poll, or waiting for a mutex.
    #[inline(never)]
    pub(super) fn settle_accounts(&mut self, active: RankSet) {
        self.accounts.suspended = self.accounts.suspended & !self.ready;
        for rank in self.accounts.suspended {
            self.keep_account(rank);
            self.drain(rank);
        }
        let mut sound = active & !self.accounts.kept;
        let first_sound = sound.find(|&rank| self.slots[rank].phase != Phase::Idle);
        let (mut first_with_budget, mut is_strained) = (first_sound.unwrap_or(NO_RANK), false);
        for rank in self.accounts.kept {
            self.grant(rank);
            let phase = self.slots[rank].phase;
            let budget = &mut self.slots[rank].budget;
            // This comes after shedding and grants, either of which would give it credit again.
            let needs_more = phase == Phase::Pending || self.accounts.burning == (rank, self.now);
            budget.needs_more |= needs_more && budget.left <= 0;
            if self.has_budget(rank) {
                first_with_budget = first_with_budget.min(rank);
            } else if matches!(phase, Phase::Pending | Phase::Begun) {
                is_strained = true;
                self.blame(rank);
            }
        }
        let accounts = &mut self.accounts;
        for lender in accounts.first_lender..first_with_budget.min(self.slots.len()) {
            keep_rolled();
            self.slots[lender].budget.lent = 0;
        }
        accounts.first_lender = accounts.first_lender.max(first_with_budget);
        accounts.is_strained = is_strained || accounts.first_lender != NO_RANK;
        if first_with_budget == NO_RANK {
            self.forgive(active);
        }
    }

    /// No one has budget, so tasks with no job start afresh. Those that are `active` stay kept.
    fn forgive(&mut self, active: RankSet) {
        self.busy_period = self.busy_period.wrapping_add(1);
        for rank in self.accounts.kept {
            if self.slots[rank].phase == Phase::Idle {
                let budget = &mut self.slots[rank].budget;
                (budget.left, budget.next_grant, budget.needs_more) = (0, 0, false);
                if budget.excess == 0 && !active.contains(rank) {
                    self.accounts.kept.remove(rank);
                }
            }
        }
        if self.accounts.kept.is_empty() {
            (self.books, self.accounts.first_faulty) = (Books::Closed, NO_RANK);
        }
    }

    /// The running task's poll has returned and been paid for. Unless its terms have run out, the
    /// accounts are as good as settled, and a sound job that has arrived can start routinely.
    #[inline]
    pub(crate) fn close_books_after_poll(&mut self) {
        if self.has_open_books() && self.now < self.accounts.next_decision {
            self.close_books_if_contained(None);
        }
    }

    /// Closes the books if the kept accounts bear neither on the `runner`, which has just been
    /// chosen, nor on any task before the first faulty one.
    #[inline(never)]
    pub(super) fn close_books_if_contained(&mut self, runner: Option<usize>) {
        let kept = self.accounts.kept;
        // A holder may run for a waiter, even from the background.
        if self.reasons.has(Reason::MutexWait)
            || runner.is_some_and(|rank| rank != NO_RANK && kept.contains(rank))
        {
            return;
        }
        let first_faulty = (self.ready & kept).next().unwrap_or(NO_RANK);
        if runner > Some(first_faulty) || self.accounts.first_lender != NO_RANK {
            return;
        }
        let mut floor = 0;
        for rank in kept {
            let (slot, budget) = (&self.slots[rank], &self.slots[rank].budget);
            if slot.phase == Phase::Idle {
                // A routine turn would release its next job with no look at its account, and
                // would not forgive it.
                if slot.source != Source::Nothing || budget.left < 0 || budget.next_grant > self.now
                {
                    return;
                }
                continue;
            }
            if !self.is_runaway(rank) && (self.ready & self.closed).contains(rank) {
                floor = floor.max(slot.cost());
            }
            let mut wait = self.until(self.next_grant(rank).max(self.now));
            if self.accounts.suspended.contains(rank) && !slot.has(Mark::OverBudget) {
                wait = wait.min((budget.left as Span).saturating_add(1));
            }
            self.timers.hasten_check(rank, wait);
        }
        let is_below_floor = || (self.slots.iter().take(first_faulty)).any(|it| it.cost() < floor);
        if floor == 0 || !is_below_floor() {
            (self.books, self.accounts.first_faulty) = (Books::Closed, first_faulty);
            self.keep(Reason::Accounts, false);
        }
    }

    /// The next time at which a budget bears on the choice.
    #[inline(always)]
    pub(super) fn budget_due(&self) -> Ticks {
        if self.books == Books::Open {
            return self.accounts.next_decision;
        }
        match self.slots.get(self.running) {
            Some(slot) if slot.phase != Phase::Idle && !self.is_best_effort(self.running) => {
                self.now + slot.entry.cpu_limit.saturating_sub(slot.used).max(1) as Ticks
            }
            _ => Ticks::MAX,
        }
    }
}
