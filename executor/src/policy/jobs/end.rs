//! How a job ends: it finishes, or is shed, skipped or withdrawn.

use core::hint::cold_path;

use crate::model::time::{Span, Ticks, quotient, span};
use crate::policy::event::EventKind;
use crate::policy::reasons::Reason;
use crate::policy::scheduler::{Environment, NO_RANK, Scheduler};
use crate::policy::slot::{Mark, Memo, Phase, Source};
use crate::policy::stats::{Stats, count};

impl<O: Environment> Scheduler<'_, O> {
    /// Charges the running task, whose poll has returned, for `time` and a `stretch`, and ends its
    /// job. False, with no charge, unless all is routine and the job has kept to its limits.
    #[inline(never)]
    pub(crate) fn finish_routinely(&mut self, time: Span, stretch: Span) -> bool {
        let rank = self.running;
        let Some(slot) = self.slots.get_mut(rank) else {
            return false;
        };
        if !self.reasons.is_empty()
            || slot.phase != Phase::Begun
            || slot.stretch(stretch)
            || !slot.charge_within_limit(time)
        {
            return false;
        }
        if self.environment.wants(EventKind::Paused) {
            (self.environment).emit(EventKind::Paused, rank, slot, self.now);
        }
        // The low bits tell, since a job that waits for longer than they count has missed.
        let response = (self.now as Span).wrapping_sub(slot.arrival as Span);
        if response >= slot.quiet || slot.has(Mark::Missed) {
            cold_path();
            self.finish(rank);
            return true;
        }
        slot.stats.respond(response);
        if self.environment.wants(EventKind::Finished) {
            (self.environment).emit(EventKind::Finished, rank, slot, self.now);
        }
        slot.end_on_time();
        if slot.source == Source::Period {
            let wait = (slot.next as u32).wrapping_sub(self.now as u32);
            self.timers.set_release(rank, wait as Span, slot.quiet);
        } else if self.unwatched == rank {
            self.unwatched = NO_RANK;
        } else {
            self.review(rank);
        }
        true
    }

    /// The running task's code has come to the end of its job, if it had one.
    #[inline(never)]
    pub(crate) fn finish(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        if slot.phase != Phase::Begun {
            return;
        }
        let (response, deadline) = (span(self.now - slot.arrival), slot.entry.task.deadline);
        slot.stats.respond(response);
        let is_excused = Self::is_excused(slot) && !slot.has(Mark::Missed);
        self.keep(Reason::Sliding, false);
        if !is_excused {
            self.mark_delays(rank, response);
        }
        if response <= deadline || is_excused {
            self.emit(EventKind::Finished, rank);
            self.slots[rank].end_on_time();
        } else {
            let late = span(self.now - self.slots[rank].deadline());
            self.end_late(rank, EventKind::Finished, late, self.now);
        }
        self.forget_window(rank);
        if O::has_listeners() && self.slots[rank].source == Source::Unheard {
            self.assume_arrival(rank);
        } else {
            self.review(rank);
        }
        if self.has_open_books() {
            self.slots[rank].budget.excess = 0;
            self.account_for_end(rank, self.slots[rank].arrival < self.now);
        }
    }

    /// Voids the job. A tentative one leaves no trace in the counts, but for its CPU time.
    pub(crate) fn withdraw(&mut self, rank: usize) {
        if self.is_isolated() {
            self.account_for_withdrawal(rank);
        }
        let slot = &mut self.slots[rank];
        let phase = core::mem::replace(&mut slot.phase, Phase::Idle);
        if O::has_listeners() && phase == Phase::Tentative {
            slot.stats.late = (slot.stats.late).saturating_sub(slot.has(Mark::Missed).into());
            slot.was_woken_in_vain = true;
            if let Memo::Before(used, age) = slot.memo {
                (slot.used, slot.arrival) = (slot.used + used, slot.arrival - age as Ticks);
            }
        }
        if phase != Phase::Idle {
            self.emit(EventKind::Withdrawn, rank);
            self.forget_window(rank);
        }
        self.review(rank);
    }

    /// The task's future has gone. A job that it had begun has ended with it if it `returned`.
    pub(crate) fn end_task(&mut self, rank: usize, returned: bool) {
        let late = self.late_jobs(rank);
        let slot = &mut self.slots[rank];
        (slot.stats.late, slot.source) = (late, Source::Nothing);
        if returned {
            self.finish(rank);
        }
        self.withdraw(rank);
        self.ready.remove(rank);
    }

    /// Sheds or skips the job, which fell due for that at `at`.
    #[cold]
    pub(super) fn drop_job(&mut self, rank: usize, at: Ticks, how: EventKind) {
        self.keep_account(rank);
        let slot = &mut self.slots[rank];
        if how == EventKind::Skipped {
            count(&mut slot.stats.skipped);
            let skipped = slot.skipped.saturating_add(1);
            if !slot.has(Mark::Missed) {
                self.miss(rank);
            }
            self.end_late(rank, how, Span::MAX, self.now);
            let more = (self.is_best_effort(rank)).then(|| self.skip_backlog(rank).min(255) as u8);
            self.slots[rank].skipped = skipped.saturating_add(more.unwrap_or(0));
            return;
        }
        count(&mut slot.stats.shed);
        slot.stats.respond(span(at - slot.arrival));
        if slot.phase == Phase::Begun {
            // One more poll lets the task drop the job's future.
            self.ready.insert(rank);
        }
        self.mark_delays(rank, Span::MAX);
        self.end_late(rank, how, Span::MAX, at);
    }

    /// Ends a job at `at`, with the value of one that is this `late`.
    #[cold]
    pub(super) fn end_late(&mut self, rank: usize, how: EventKind, late: Span, at: Ticks) {
        self.emit_at(how, rank, |_, _| at);
        let slot = &mut self.slots[rank];
        slot.stats.end_late(&slot.value, late);
        (slot.phase, slot.skipped) = (Phase::Idle, 0);
        self.forget_window(rank);
    }

    /// The job has gone, and so has its part in an overload.
    #[inline]
    pub(super) fn forget_window(&mut self, rank: usize) {
        if self.is_overloaded() {
            self.closed.remove(rank);
            if O::has_backlogs() {
                self.closed_behind.remove(rank);
            }
            self.mode_cause = rank;
            if !self.is_overloaded() {
                self.raise(Reason::Overload);
            }
        }
    }

    /// A task's record so far, without what only the kernel can measure.
    pub(crate) fn stats(&self, rank: usize) -> Stats {
        let slot = &self.slots[rank];
        let mut counts = slot.stats;
        counts.count_value(&slot.value);
        counts.late = self.late_jobs(rank);
        // No check has looked at a best-effort job since it last had the CPU.
        let is_unseen = self.is_best_effort(rank) && slot.phase != Phase::Idle && !slot.is_late();
        if is_unseen && self.now > slot.deadline() {
            count(&mut counts.late);
        }
        Stats::new(counts, slot.budget.loans, slot.tally)
    }

    /// Starts every task's record afresh.
    #[cfg(feature = "measure")]
    pub(crate) fn reset_stats(&mut self) {
        for slot in self.slots.iter_mut() {
            (slot.tally, slot.budget.loans) = ([slot.stats.reset()], Default::default());
        }
    }

    /// The task's late jobs, with those that have passed their deadline behind its oldest.
    pub(super) fn late_jobs(&self, rank: usize) -> u32 {
        let slot = &self.slots[rank];
        let task = &slot.entry.task;
        let Some(latest) = self.now.checked_sub(task.deadline as Ticks + 1) else {
            return slot.stats.late;
        };
        let waiting = match slot.source {
            Source::Period if O::has_uneven_arrivals() => slot.arrivals_by(latest),
            Source::Period if slot.next <= latest => {
                quotient(latest - slot.next, task.period).saturating_add(1)
            }
            Source::Backlog if O::has_backlogs() => {
                let is_late = |older: &u32| {
                    let arrival = self.environment.peek_arrival(rank, *older as usize);
                    arrival.is_some_and(|at| at <= latest)
                };
                (0..u32::MAX).take_while(is_late).count() as u32
            }
            _ => 0,
        };
        slot.stats.late.saturating_add(waiting)
    }
}
