//! Services: deferrable servers. A job lasts from a wake until the task sleeps again.
//!
//! All the jobs of one period share a budget. A period begins with the first job after the last
//! period's end, or else when a job that has outlasted that period runs out of budget. Such a job has
//! no deadline any more, so a flood neither counts as a miss nor makes an overload.

use crate::model::time::{Span, Ticks};
use crate::policy::event::{EventKind, Surge};
use crate::policy::ranks::RankSet;
use crate::policy::scheduler::{Environment, Scheduler};
use crate::policy::slot::{Mark, Phase, Slot, Source};
use crate::policy::stats::count;

impl<O: Environment> Scheduler<'_, O> {
    #[inline(always)]
    pub(crate) fn is_service(&self, index: usize) -> bool {
        O::has_services() && (self.slots.get(index)).is_some_and(|it| it.entry.task.is_service())
    }

    /// Whether it is a service whose job has outlasted its budget.
    #[inline(always)]
    pub(in crate::policy) fn is_excused(slot: &Slot<'_>) -> bool {
        slot.has(Mark::Early) && O::has_services() && slot.entry.task.is_service()
    }

    /// Whether it is a service that has been blamed in this period.
    pub(crate) fn has_outlasted_budget(&self, rank: usize) -> bool {
        let slot = &self.slots[rank];
        self.is_service(rank) && (slot.has(Mark::Overran) || slot.has(Mark::OverBudget))
    }

    /// Whether it is a service that must let all others go first. The set must be isolated.
    #[inline]
    pub(crate) fn is_throttled(&self, rank: usize) -> bool {
        self.is_service(rank) && !self.has_budget(rank)
    }

    /// Those of the `tasks` that are.
    #[inline]
    pub(in crate::policy) fn throttled(&self, tasks: RankSet) -> RankSet {
        let mut throttled = RankSet::EMPTY;
        if O::has_services() {
            for rank in (tasks & self.accounts.kept).filter(|&rank| self.is_throttled(rank)) {
                throttled.insert(rank);
            }
        }
        throttled
    }

    pub(crate) fn start_service(&mut self, rank: usize) {
        self.slots[rank].source = Source::Service;
    }

    /// A service that was asleep has been woken `at` this time.
    #[inline(never)]
    pub(super) fn serve(&mut self, rank: usize, at: Ticks) {
        let slot = &self.slots[rank];
        let (used, goes_on) = (slot.used, at < slot.next);
        let is_spent = goes_on && used >= slot.entry.cpu_limit;
        let blames = [Mark::Overran, Mark::OverBudget].map(|it| slot.has(it).then_some(it));
        if is_spent {
            self.keep_account(rank);
        }
        let slot = &mut self.slots[rank];
        slot.arrive(at, Phase::Begun);
        if goes_on {
            slot.used = used;
            let marks = blames.into_iter().chain([is_spent.then_some(Mark::Early)]);
            marks.flatten().for_each(|mark| slot.mark(mark));
        } else {
            self.begin_period(rank, at);
        }
        self.emit_at(EventKind::Arrived, rank, |_, _| at);
        self.review(rank);
    }

    fn begin_period(&mut self, rank: usize, at: Ticks) {
        let is_kept = self.is_isolated() && self.is_kept(rank);
        let slot = &mut self.slots[rank];
        (slot.next, slot.used) = (at + slot.entry.task.period, 0);
        slot.unmark(Mark::Overran);
        slot.unmark(Mark::OverBudget);
        if is_kept {
            let budget = &mut slot.budget;
            slot.used = budget.left.min(0).unsigned_abs();
            budget.left = (slot.entry.budget as isize).saturating_sub_unsigned(slot.used);
            (budget.next_grant, budget.needs_more) = (slot.next, false);
        }
    }

    /// The service's job has run out of budget. It gets a new one if the period has ended.
    pub(in crate::policy) fn renew(&mut self, rank: usize) {
        let slot = &self.slots[rank];
        let Some(since) = self.now.checked_sub(slot.next) else {
            return;
        };
        let at = if self.has_outlasted_budget(rank) && since < slot.entry.task.period {
            slot.next
        } else {
            self.now
        };
        self.excuse(rank);
        self.begin_period(rank, at);
    }

    pub(in crate::policy) fn excuse(&mut self, rank: usize) {
        self.slots[rank].mark(Mark::Early);
        self.forget_window(rank);
    }

    /// The running service is over its budget, after it has just had `time`.
    pub(super) fn overdraw(&mut self, rank: usize, time: Span) {
        self.keep_account(rank);
        let slot = &mut self.slots[rank];
        let excess = slot.used.saturating_sub(slot.entry.cpu_limit).min(time);
        let ran_out = self.now.saturating_sub(excess as Ticks);
        if ran_out < slot.next && !slot.has(Mark::Overran) {
            slot.mark(Mark::Overran);
            count(&mut slot.stats.overruns);
            self.emit_at(EventKind::Surge(Surge::Overrun), rank, |_, _| ran_out);
        }
        self.excuse(rank);
        self.renew(rank);
    }

    /// What is left of its budget, if it has paid for all that it has used. Time that it had for
    /// free before it went to sleep is no debt.
    pub(in crate::policy) fn unspent(&self, rank: usize) -> (isize, bool) {
        let slot = &self.slots[rank];
        let left = (slot.entry.budget as isize).saturating_sub_unsigned(slot.used);
        match slot.phase {
            Phase::Idle => (left.max(0), left < 0),
            _ => (left, false),
        }
    }
}
