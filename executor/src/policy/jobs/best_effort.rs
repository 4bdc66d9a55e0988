//! Best-effort tasks, which have the last ranks and share with the background what time is left.
//!
//! They have no budgets, windows or checks, so none ever interrupts a guaranteed job. What has
//! become of their jobs is worked out only when one of them could run.
//!
//! The most urgent job that is still on time runs. Late jobs take turns with the background, and the
//! least late goes first, so one that is stuck starves no other.

use crate::model::time::{TURN, Ticks, span};
use crate::policy::ranks::RankSet;
use crate::policy::reasons::Reason;
use crate::policy::scheduler::{Environment, Scheduler};
use crate::policy::slot::{Mark, Phase, Source};

/// Whose turn it is in the time that guaranteed tasks leave.
#[derive(Default)]
pub(in crate::policy) struct Leftover {
    is_backgrounds: bool,
    turn_ends: Ticks,
    /// While [`Reason::BestEffort`] holds, when the choice may change with no other event.
    pub(super) next_decision: Ticks,
}

impl<O: Environment> Scheduler<'_, O> {
    #[inline(always)]
    pub(crate) fn is_best_effort(&self, index: usize) -> bool {
        index >= self.plan.guaranteed && index < self.slots.len() && O::has_best_effort()
    }

    /// Those of the `tasks` that are not best-effort.
    #[inline(always)]
    pub(crate) fn guaranteed(&self, tasks: RankSet) -> RankSet {
        if O::has_best_effort() {
            return tasks & RankSet::before(self.plan.guaranteed);
        }
        tasks
    }

    /// Those that are.
    #[inline(always)]
    pub(crate) fn best_effort(&self, tasks: RankSet) -> RankSet {
        tasks & !self.guaranteed(tasks)
    }

    /// No guaranteed task is to run. Gives which of the best-effort `tasks` is, unless it is the
    /// turn of a `background` that wants the CPU.
    #[inline(never)]
    pub(crate) fn choose_best_effort(&mut self, tasks: RankSet, background: bool) -> Option<usize> {
        let mut least_late = None;
        for rank in tasks {
            self.raise(Reason::BestEffort);
            let slot = &self.slots[rank];
            if slot.is(Phase::Pending, Source::Period) && slot.next <= self.now {
                self.review(rank);
            }
            let slot = &self.slots[rank];
            let on_time_until = match slot.phase {
                Phase::Idle if slot.has(Mark::Overran) => 0,
                Phase::Idle => self.now + TURN,
                _ => slot.deadline() + 1,
            };
            if self.now < on_time_until {
                self.leftover.next_decision = on_time_until;
                return Some(rank);
            }
            if slot.phase != Phase::Idle {
                self.mark_delays(rank, span(self.now - slot.arrival));
            }
            least_late = least_late.max(Some((on_time_until, rank)));
        }
        let ((_, rank), leftover) = (least_late?, &mut self.leftover);
        if self.now >= leftover.turn_ends {
            leftover.is_backgrounds ^= true;
            leftover.turn_ends = self.now + TURN;
        }
        leftover.next_decision = leftover.turn_ends;
        (!(background && leftover.is_backgrounds)).then_some(rank)
    }

    /// To the guaranteed tasks, the CPU rests while none of them is `chosen`, ready or `blocked`.
    #[inline(never)]
    pub(super) fn keep_best_effort_apart(&mut self, chosen: Option<usize>, blocked: RankSet) {
        let waiting = self.guaranteed(self.ready | blocked);
        if chosen.is_none_or(|rank| self.is_best_effort(rank)) && waiting.is_empty() {
            self.rest();
        }
    }

    /// Skips at one go all jobs that have arrived but the latest, and gives how many.
    pub(super) fn skip_backlog(&mut self, rank: usize) -> u32 {
        let slot = &mut self.slots[rank];
        let jobs = slot.arrivals_by(self.now).saturating_sub(1);
        slot.skip_periods(jobs);
        slot.stats.skip(&slot.value, jobs);
        jobs
    }
}
