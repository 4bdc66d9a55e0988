//! The choice of task when rank alone does not say: the scheduler's, with set-up code, mutex
//! holders and background tasks put in.
//!
//! In each function `running` holds the rank of a task that is in the middle of a poll, and so
//! counts as ready. Between polls it is empty.

use core::ptr;

use super::state::Kernel;
use crate::model::time::Ticks;
use crate::policy::isolation::{Candidates, Choice};
use crate::policy::ranks::RankSet;
use crate::policy::reasons::Reason;
use crate::sync::in_use::{BEST_EFFORT, INHERITANCE};
use crate::task::header::TaskHeader;

impl Kernel {
    /// Takes the task that should run out of its queue, and sees whether the next turn can be routine.
    #[cold]
    #[inline(never)]
    pub(super) fn take_chosen(&mut self) -> Option<&'static TaskHeader> {
        self.prepare_choice(RankSet::EMPTY);
        let mut chosen = self.choose_and_commit();
        if chosen.is_none() && !self.set_aside.is_empty() {
            self.set_aside = RankSet::EMPTY;
            chosen = self.choose_and_commit();
        }
        let rank = chosen.and_then(TaskHeader::rank);
        match chosen {
            Some(task) => {
                if rank.is_none() {
                    self.background.remove(task);
                }
                self.before_poll(task);
            }
            None => self.handoffs = 0,
        }
        self.scheduler.dispatch(rank, self.blocked);
        if self
            .scheduler
            .has_any([Reason::SetUp, Reason::MutexWait, Reason::Handoffs])
        {
            self.review_reasons();
        }
        chosen
    }

    /// Each of these has been raised by whatever brought it about.
    #[inline(never)]
    fn review_reasons(&mut self) {
        let is_starting = !(self.unstarted | self.awaiting_start).is_empty();
        self.scheduler.keep(Reason::SetUp, is_starting);
        (self.scheduler).keep(Reason::MutexWait, !self.blocked.is_empty());
        self.scheduler.keep(Reason::Handoffs, self.handoffs > 0);
    }

    #[inline(always)]
    fn choose_and_commit(&mut self) -> Option<&'static TaskHeader> {
        let runner = if self.scheduler.has_open_books() {
            let (choice, runner) = self.choose_by_budget(RankSet::EMPTY);
            (self.scheduler).commit(choice, runner.and_then(TaskHeader::rank));
            runner
        } else {
            self.choose(RankSet::EMPTY)
        };
        (runner.or_else(|| self.choose_best_effort(RankSet::EMPTY))).or(self.background.front())
    }

    /// No guaranteed task is to run. Gives the best-effort one that is, or the holder for which it waits.
    #[inline]
    fn choose_best_effort(&mut self, running: RankSet) -> Option<&'static TaskHeader> {
        BEST_EFFORT
            .get_rare()
            .then(|| self.share_leftover_time(running))?
    }

    #[inline(never)]
    fn share_leftover_time(&mut self, running: RankSet) -> Option<&'static TaskHeader> {
        let ready = self.able_to_run(running);
        let tasks = self.scheduler.best_effort(ready | self.lenders(ready));
        let rank = (self.scheduler).choose_best_effort(tasks, self.is_background_ready(running))?;
        self.runner_for(rank, ready)
    }

    fn is_background_ready(&self, running: RankSet) -> bool {
        running.is_empty() && self.is_polling() || self.background.front().is_some()
    }

    /// No guaranteed task is to run. Whether the running task keeps the CPU, given whether it
    /// `may_stay` if that is one.
    #[inline]
    fn keeps_leftover_time(&mut self, running: RankSet, may_stay: bool) -> bool {
        match self.choose_best_effort(running) {
            Some(task) => ptr::eq(task, self.current),
            None => {
                running.is_empty()
                    || may_stay && !self.scheduler.is_best_effort(self.current.index())
            }
        }
    }

    /// At a checkpoint: whether the running task keeps the CPU, on the terms that it had.
    pub(super) fn keeps_cpu(&mut self, running: RankSet) -> bool {
        if let Some(has_rival) = self.scheduler.has_routine_rival(self.current.index()) {
            return !has_rival;
        }
        self.prepare_choice(running);
        if !self.scheduler.has_open_books() {
            return match self.choose(running) {
                Some(task) => ptr::eq(task, self.current),
                None => self.keeps_leftover_time(running, true),
            };
        }
        let (choice, runner) = self.choose_by_budget(running);
        let keeps_cpu = match runner {
            Some(task) => ptr::eq(task, self.current) && !self.scheduler.changes_terms(&choice),
            None => {
                let is_throttled = self.scheduler.is_throttled(self.current.index());
                self.keeps_leftover_time(running, !(choice.is_backgrounds_turn() || is_throttled))
            }
        };
        if keeps_cpu {
            self.scheduler.commit(choice, self.current.rank());
        }
        keeps_cpu
    }

    /// Brings the jobs up to now, starts the periodic tasks that have waited for set-up code, and
    /// settles the mode and the budgets.
    #[inline]
    fn prepare_choice(&mut self, running: RankSet) {
        let set_aside = self.set_aside;
        self.scheduler.reopen_books();
        (self.scheduler).advance(|scheduler| (scheduler.ready() | running) & !set_aside);
        while !self.awaiting_start.is_empty()
            && self.next_to_set_up(RankSet::EMPTY).is_none()
            && let Some(rank) = self.awaiting_start.next()
        {
            self.scheduler.start_period(rank);
        }
        self.scheduler.settle(running | self.blocked);
    }

    /// The new task whose set-up code runs next. That goes first, but not ahead of an escalated
    /// job that costs as much, and not while budgets are short.
    #[inline]
    fn next_to_set_up(&self, running: RankSet) -> Option<usize> {
        (!self.unstarted.is_empty()).then(|| self.first_unstarted(running))?
    }

    #[cold]
    #[inline(never)]
    fn first_unstarted(&self, running: RankSet) -> Option<usize> {
        if self.scheduler.is_strained() {
            return None;
        }
        let waiting = self.scheduler.ready() | self.blocked | running;
        let dearest = self.scheduler.dearest_escalated(waiting);
        { self.unstarted }.find(|&rank| Some(self.scheduler.slot(rank).cost()) > dearest)
    }

    /// Whether set-up code runs next.
    #[cfg(feature = "std")]
    #[inline]
    pub(crate) fn is_setting_up(&self) -> bool {
        self.next_to_set_up(RankSet::EMPTY).is_some()
    }

    /// The earliest that the choice can change with no wake.
    pub(super) fn due(&self) -> Ticks {
        let mut running = RankSet::EMPTY;
        if let Some(rank) = self.current.rank().filter(|_| self.is_polling()) {
            running.insert(rank);
        }
        self.scheduler.due(self.able_to_run(running))
    }

    fn able_to_run(&self, running: RankSet) -> RankSet {
        (self.scheduler.ready() | running) & !self.set_aside
    }

    /// The task with the lowest key, or the mutex holder that runs for it.
    #[inline]
    fn choose(&self, running: RankSet) -> Option<&'static TaskHeader> {
        if let Some(rank) = self.next_to_set_up(running) {
            return self.header(rank);
        }
        let ready = self.able_to_run(running);
        let rank = self.scheduler.choose(ready | self.lenders(ready))?;
        self.runner_for(rank, ready)
    }

    /// The tasks that wait for a mutex whose holder can run for them.
    fn lenders(&self, ready: RankSet) -> RankSet {
        let mut lenders = RankSet::EMPTY;
        if INHERITANCE.get() {
            for rank in (self.blocked & !ready).filter(|&it| self.runner_for(it, ready).is_some()) {
                lenders.insert(rank);
            }
        }
        lenders
    }

    /// The choice under isolation, and the task that runs for it unless the background does.
    #[inline(never)]
    fn choose_by_budget(&self, running: RankSet) -> (Choice, Option<&'static TaskHeader>) {
        let ready = self.able_to_run(running);
        let holder_stretch = |waiter| {
            let holder = self.runner_for(waiter, ready);
            (self.scheduler).stretch_limit(holder.map_or(usize::MAX, TaskHeader::index))
        };
        let waiters = self.lenders(ready);
        let choice = match self.next_to_set_up(running) {
            None => self.scheduler.choose_isolated(&Candidates {
                ready: self.scheduler.guaranteed(ready),
                waiters: self.scheduler.guaranteed(waiters),
                holder_stretch: &holder_stretch,
                background: self.is_background_ready(running)
                    || !self.scheduler.best_effort(ready | waiters).is_empty(),
            }),
            rank => Choice::unpaid(rank),
        };
        let runner = choice.rank.and_then(|rank| self.runner_for(rank, ready));
        (choice, runner)
    }
}
