//! The choice of job under isolation, while the `books` are open.
//!
//! The *owner* is the most urgent ready task that has budget. It would have the CPU if there were
//! no fault, so whoever runs in its place must borrow its slack or take its budget. A task's
//! *claim* is its cost until it has used up its allowance, and the *floor* is the largest claim of
//! a job whose window has closed. No one below the floor runs.

use super::budget::Payer;
use super::event::EventKind;
use super::ranks::RankSet;
use super::scheduler::{Environment, Scheduler};
use super::slot::{Mark, Phase};
use crate::model::plan::Entry;
use crate::model::time::{Span, TURN, Ticks};

/// Who wants the CPU.
pub(crate) struct Candidates<'a> {
    pub(crate) ready: RankSet,
    /// Tasks that wait for a mutex whose holder can run for them.
    pub(crate) waiters: RankSet,
    /// The longest stretch of the holder that runs for a waiter.
    pub(crate) holder_stretch: &'a dyn Fn(usize) -> Span,
    /// A background or best-effort task does.
    pub(crate) background: bool,
}

/// A decision, which takes effect with [`Scheduler::commit`].
#[derive(Clone, Copy)]
pub(crate) struct Choice {
    /// The task that runs, or for which a holder does. `None` leaves the CPU to the background.
    pub(crate) rank: Option<usize>,
    pub(crate) payer: Payer,
    /// For how long the payer allows it.
    lasts: Span,
    turn: Turn,
}

/// Whose turn it is, if late jobs and background tasks are taking turns. It fills a word, since
/// copying the padding after a byte would link `memcpy`.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
enum Turn {
    None,
    LateJobs,
    Background,
}

impl Choice {
    /// For set-up code, or with no rank, for the background.
    pub(crate) const fn unpaid(rank: Option<usize>) -> Self {
        Self::of(rank, Payer::Nobody, Span::MAX)
    }

    const fn of(rank: Option<usize>, payer: Payer, lasts: Span) -> Self {
        Self {
            rank,
            payer,
            lasts,
            turn: Turn::None,
        }
    }

    /// Whether a late job must give way to the background.
    pub(crate) fn is_backgrounds_turn(&self) -> bool {
        self.rank.is_none() && self.turn != Turn::None
    }
}

impl<O: Environment> Scheduler<'_, O> {
    fn cost(&self, rank: usize) -> u32 {
        self.slots[rank].value.cost
    }

    /// Whether the task has used up its allowance, or waits for a holder that has kept it late for
    /// as long.
    fn goes_last(&self, rank: usize, among: &Candidates<'_>) -> bool {
        let slot = &self.slots[rank];
        let patience = slot.entry.task.allowed_excess() as Ticks;
        self.is_runaway(rank)
            || among.waiters.contains(rank) && self.now > slot.deadline().saturating_add(patience)
    }

    fn claim(&self, rank: usize, among: &Candidates<'_>) -> u32 {
        let slot = &self.slots[rank];
        let has_claim = slot.phase != Phase::Idle && slot.entry.task.allowed_excess() > 0;
        if has_claim && !self.goes_last(rank, among) {
            self.cost(rank)
        } else {
            0
        }
    }

    fn floor(&self, tasks: RankSet, among: &Candidates<'_>) -> u32 {
        (tasks & self.closed).fold(0, |floor, rank| floor.max(self.claim(rank, among)))
    }

    /// The most urgent of these tasks that has budget and no job costlier than it to give way to.
    /// No less urgent job can run before it, except for lack of room for a stretch.
    pub(super) fn first_sure_of_time(&self, ready: RankSet) -> usize {
        let mut floor = None;
        let mut is_sure = |rank: usize| {
            let floor = *floor.get_or_insert_with(|| {
                let at_risk = self.closed.filter(|&rank| !self.is_runaway(rank));
                at_risk.fold(0, |floor, rank| floor.max(self.cost(rank)))
            });
            let has_claim = self.slots[rank].entry.task.allowance > 0 && !self.is_runaway(rank);
            floor == 0 || has_claim && self.cost(rank) >= floor
        };
        let first = { ready }.find(|&it| self.left(it) > 0 && self.has_budget(it) && is_sure(it));
        first.unwrap_or(usize::MAX)
    }

    /// The accounts must be settled.
    #[inline(never)]
    pub(crate) fn choose_isolated(&self, among: &Candidates<'_>) -> Choice {
        let tasks = among.ready | among.waiters;
        let throttled = self.throttled(tasks);
        let choice = self.choose_among(tasks & !throttled, among);
        if throttled.is_empty() || choice.rank.is_some() || among.background {
            return choice;
        }
        self.choose_freely(throttled, among)
    }

    #[inline(always)]
    fn choose_among(&self, tasks: RankSet, among: &Candidates<'_>) -> Choice {
        let owner = { tasks }.find(|&rank| self.has_budget(rank));
        if let Some(rank) = self.unconfirmed_before(owner, tasks, among) {
            return Choice::of(Some(rank), Payer::Own { waiter: None }, 1);
        }
        if let Some(owner) = owner {
            return self.choose_beside(owner, tasks, among);
        }
        let choice = self.choose_freely(tasks, among);
        let is_late = |rank: usize| {
            let slot = &self.slots[rank];
            slot.is_late() || slot.phase == Phase::Idle && slot.has(Mark::Overran)
        };
        if !among.background || !choice.rank.is_some_and(is_late) {
            return choice;
        }
        // A supervisor in the background must get to run, or no one could restart the task.
        let accounts = &self.accounts;
        let is_backgrounds = accounts.is_backgrounds_turn == (self.now < accounts.turn_ends);
        let mut rest = tasks;
        for rank in tasks.filter(|&rank| is_backgrounds && is_late(rank)) {
            rest.remove(rank);
        }
        Choice {
            turn: if is_backgrounds {
                Turn::Background
            } else {
                Turn::LateJobs
            },
            ..self.choose_freely(rest, among)
        }
    }

    /// A task ahead of the owner that has yet to see whether its wake was real. If borrowers kept
    /// it waiting, the window of a job that does not exist could close.
    fn unconfirmed_before(
        &self,
        owner: Option<usize>,
        tasks: RankSet,
        among: &Candidates<'_>,
    ) -> Option<usize> {
        let mut ahead = (among.ready).take_while(|&rank| rank < owner.unwrap_or(usize::MAX));
        ahead.find(|&rank| {
            self.slots[rank].phase == Phase::Tentative
                && self.runs_on_credit(rank)
                && self.standing(rank, among) >= self.floor(tasks, among)
        })
    }

    /// With no owner, any time is free.
    fn choose_freely(&self, tasks: RankSet, among: &Candidates<'_>) -> Choice {
        let floor = self.floor(tasks, among);
        let mut chosen = None;
        for rank in tasks.filter(|&rank| floor == 0 || self.standing(rank, among) >= floor) {
            if !self.goes_last(rank, among) {
                chosen = Some(rank);
                break;
            }
            chosen = chosen.or(Some(rank));
        }
        match chosen {
            None => Choice::unpaid(None),
            rank => Choice::of(rank, Payer::Lenders { owner: None }, Span::MAX),
        }
    }

    /// Whether the task has been woken between jobs and owes nothing. It may then run for one
    /// stretch at its next job's expense, so that a spurious wake is no fault.
    fn runs_on_credit(&self, rank: usize) -> bool {
        let is_between_jobs = matches!(self.slots[rank].phase, Phase::Idle | Phase::Tentative);
        is_between_jobs && (!self.is_kept(rank) || self.slots[rank].budget.has_credit())
    }

    /// What is compared with the floor, for a task that is not the owner.
    fn standing(&self, rank: usize, among: &Candidates<'_>) -> u32 {
        if self.runs_on_credit(rank) && !self.is_runaway(rank) {
            self.cost(rank)
        } else {
            self.claim(rank, among)
        }
    }

    fn choose_beside(&self, owner: usize, tasks: RankSet, among: &Candidates<'_>) -> Choice {
        let floor = self.floor(tasks, among);
        if self.cost(owner) < floor {
            return self.choose_taker(owner, floor, tasks, among);
        }
        let mut refuser = owner;
        for rank in tasks.take_while(|&rank| rank < owner) {
            if self.standing(rank, among) < floor {
                continue;
            }
            if self.runs_on_credit(rank) && among.ready.contains(rank) {
                return Choice::of(Some(rank), Payer::Own { waiter: None }, 1);
            }
            let (claim, stretch) = (self.claim(rank, among), self.stretch_for(rank, among));
            // The lender that refused the last borrower is likely to refuse this one.
            let mut room = self.slack_of(refuser, claim);
            let mut lenders = owner..self.plan.guaranteed;
            while room >= stretch
                && let Some(lender) = lenders.next()
            {
                (room, refuser) = (room.min(self.slack_of(lender, claim)), lender);
            }
            if room >= stretch && !self.could_sleep_on_lenders(rank, owner, claim) {
                let payer = Payer::Lenders { owner: Some(owner) };
                return Choice::of(Some(rank), payer, room - stretch + 1);
            }
        }
        self.spend(owner, among)
    }

    /// What a task can still lend to one with this claim.
    #[inline(never)]
    fn slack_of(&self, lender: usize, claim: u32) -> Span {
        if self.cost(lender) < claim {
            return Span::MAX - 1;
        }
        let tolerance = self.slots[lender].tolerance;
        tolerance.saturating_sub(self.slots[lender].budget.lent)
    }

    fn choose_taker(
        &self,
        owner: usize,
        floor: u32,
        tasks: RankSet,
        among: &Candidates<'_>,
    ) -> Choice {
        let room = self.left(owner) as Span;
        let is_sound = |&rank: &usize| self.cost(rank) >= floor && self.has_budget(rank);
        let first_sound = { tasks }.find(is_sound);
        for rank in tasks {
            let (claim, stretch) = (self.claim(rank, among), self.stretch_for(rank, among));
            // A mutex that is locked out of turn could block a sound job once more than is analysed.
            let is_out_of_turn = first_sound.is_some_and(|first| first != rank);
            let locks = self.slots[rank].entry.task.hold > 0 && among.ready.contains(rank);
            if claim >= floor
                && room >= stretch
                && !(locks && is_out_of_turn)
                && !self.could_sleep_on_lenders(rank, owner, claim)
            {
                return Choice::of(Some(rank), Payer::Owner(owner), room - stretch + 1);
            }
        }
        self.spend(owner, among)
    }

    /// Whether the task could lock a mutex on others' time and then suspend, while one that costs
    /// as much waits for the mutex. No account would show that wait.
    fn could_sleep_on_lenders(&self, rank: usize, owner: usize, claim: u32) -> bool {
        let task = &self.slots[rank].entry.task;
        let is_exposed = |other: usize| {
            other != rank && self.slots[other].entry.task.hold > 0 && self.cost(other) >= claim
        };
        task.hold > 0 && task.suspensions > 0 && (owner..self.slots.len()).any(is_exposed)
    }

    fn spend(&self, owner: usize, among: &Candidates<'_>) -> Choice {
        let left = self.left(owner).max(1) as Span;
        if among.ready.contains(owner) {
            let lasts = left.saturating_sub(self.room_needed(owner).unwrap_or(1)) + 1;
            Choice::of(Some(owner), Payer::Own { waiter: None }, lasts)
        } else if self.closed.contains(owner) {
            // This is more blocking than was declared. From here on only the waiter suffers.
            Choice::of(Some(owner), Payer::Owner(owner), left)
        } else {
            let waiter = Some(owner);
            Choice::of(waiter, Payer::Own { waiter }, Span::MAX)
        }
    }

    /// The time for which the task must be sure of its payer before it is given the CPU.
    fn stretch_for(&self, rank: usize, among: &Candidates<'_>) -> Span {
        let Entry { stretch_limit, .. } = *self.slots[rank].entry;
        let stretch = match (self.plan.config.ideal_cpu, among.ready.contains(rank)) {
            (true, _) => 1,
            (false, true) => stretch_limit.max(1),
            (false, false) => (among.holder_stretch)(rank).max(1),
        };
        stretch.saturating_add(self.price_of_switch(rank))
    }

    /// Whether the running task would go on under this choice on other terms, which timelines show.
    pub(crate) fn changes_terms(&self, choice: &Choice) -> bool {
        let terms = |payer| match payer {
            Payer::Own { .. } | Payer::Nobody => 0,
            Payer::Lenders { .. } => 1,
            Payer::Owner(owner) => 2 + owner,
        };
        terms(choice.payer) != terms(self.accounts.payer)
    }

    /// Puts a choice into effect. The `runner` is the task that gets the CPU, if that has a rank.
    #[inline(never)]
    pub(crate) fn commit(&mut self, choice: Choice, runner: Option<usize>) {
        let runner = runner.filter(|&rank| !self.is_best_effort(rank));
        if let Payer::Owner(owner) = choice.payer {
            self.keep_account(owner);
        }
        // Only a job that runs on its own budget, for itself, has an account that follows from it.
        if let Some(rank) = runner.filter(|&it| !self.is_kept(it) && choice.payer != Payer::Nobody)
            && (choice.payer != Payer::Own { waiter: None }
                || self.slots[rank].phase == Phase::Idle)
        {
            self.keep_account(rank);
        }
        let (accounts, mut lasts) = (&mut self.accounts, choice.lasts);
        if let Some(rank) = runner {
            let (slot, excess) = (&self.slots[rank], self.slots[rank].budget.excess);
            if O::has_listeners()
                && matches!(choice.payer, Payer::Own { .. })
                && slot.is_about_to_listen(0)
            {
                // On a chip, the one tick of its credit is over before a preemptible task is entered.
                lasts = lasts.max(slot.entry.cpu_limit - slot.used);
            }
            let allowance = slot.entry.task.allowed_excess().max(1);
            if excess < allowance && !(O::has_services() && slot.entry.task.is_service()) {
                let within_wcet = slot.entry.cpu_limit.saturating_sub(slot.used);
                lasts = lasts.min(within_wcet.saturating_add(allowance - excess));
            }
        }
        let mut due = match lasts {
            Span::MAX => Ticks::MAX,
            lasts => self.now.saturating_add(lasts as Ticks),
        };
        if choice.turn != Turn::None {
            if self.now >= accounts.turn_ends {
                accounts.is_backgrounds_turn = choice.turn == Turn::Background;
                accounts.turn_ends = self.now + TURN;
            }
            due = due.min(accounts.turn_ends);
        }
        for rank in accounts.kept {
            if self.slots[rank].phase != Phase::Idle {
                due = due.min(self.next_grant(rank));
            }
        }
        (self.accounts.payer, self.accounts.next_decision) = (choice.payer, due);
    }

    /// Reports on whose time the task that has just got the CPU runs.
    pub(crate) fn report_terms(&mut self, runner: usize) {
        match self.accounts.payer {
            Payer::Lenders { .. } if self.slots[runner].phase != Phase::Idle => {
                self.emit(EventKind::Borrowing, runner);
            }
            Payer::Owner(owner) => {
                self.emit(EventKind::Taking, runner);
                if !self.slots[owner].has(Mark::TakenFrom) {
                    self.slots[owner].mark(Mark::TakenFrom);
                    self.emit(EventKind::TakenFrom, owner);
                }
            }
            _ => {}
        }
    }
}
