//! Who pays for the switches that a task causes by waking more often than it has declared.
//!
//! The executor's time is charged to the task that has the CPU, so the one that gives way pays for a
//! switch. Its limit allows for that as often as the declarations say. For each further switch the
//! declared price is moved to the task that causes it, so that the flood uses up only its own budget.

use crate::model::time::{MAX_SPAN, Span, Ticks, span};
use crate::policy::ranks::RankSet;
use crate::policy::reasons::Reason;
use crate::policy::scheduler::{Environment, Scheduler};
use crate::policy::slot::{Mark, Phase, Source};

impl<O: Environment> Scheduler<'_, O> {
    /// A task that is not new is about to be made ready, for a wake at this time.
    #[inline(never)]
    pub(super) fn count_wake(&mut self, rank: usize, at: Ticks) {
        if rank == self.running || self.ready.contains(rank) || self.is_due_arrival(rank, at) {
            return;
        }
        let is_service = self.is_service(rank);
        let slot = &mut self.slots[rank];
        let task = &slot.entry.task;
        let gap =
            span(task.period - if is_service { 0 } else { task.jitter as Ticks }).min(MAX_SPAN);
        let is_due_job = slot.phase == Phase::Begun && !(is_service || slot.has(Mark::Early));
        // Each job that is due has a count of its own. Other wakes share one for a period.
        let since = if is_due_job && at < slot.arrival + gap as Ticks {
            slot.arrival as usize
        } else if (at as usize).wrapping_sub(slot.budget.wakes_since) >= gap {
            at as usize
        } else {
            slot.budget.wakes_since
        };
        let budget = &mut slot.budget;
        if core::mem::replace(&mut budget.wakes_since, since) != since {
            budget.wakes = 0;
        }
        budget.wakes = budget.wakes.saturating_add(1);
        if budget.wakes > slot.entry.wakes {
            self.flooding.insert(rank);
            self.raise(Reason::Flood);
        }
    }

    /// Whether the wake is for a sporadic job that keeps its distance from the last.
    fn is_due_arrival(&self, rank: usize, at: Ticks) -> bool {
        let slot = &self.slots[rank];
        let arrival = match (slot.phase, slot.source) {
            (Phase::Idle, Source::Wake) if !slot.was_woken_in_vain => Some(at),
            (Phase::Idle, Source::Backlog) => self.environment.peek_arrival(rank, 0),
            _ => None,
        };
        arrival.is_some_and(|at| at >= slot.next)
    }

    /// What the task must pay if it takes the CPU from another now.
    #[inline]
    pub(in crate::policy) fn price_of_switch(&self, rank: usize) -> Span {
        if !(O::prices_switches() && self.flooding.contains(rank)) {
            return 0;
        }
        let is_in_fault = self.has_open_books() || self.is_overloaded();
        self.plan.digest.switch[usize::from(is_in_fault)]
    }

    /// The CPU has gone from the task at index `from` to the one that is running, in a flood.
    #[inline(never)]
    pub(super) fn settle_switch(&mut self, from: usize) {
        let to = self.running;
        let has_given_way = (self.slots.get(from)).is_some_and(|it| it.phase == Phase::Begun)
            && self.ready.contains(from)
            && !self.is_best_effort(from)
            && (!self.is_isolated() || self.has_budget(from));
        if has_given_way && to < self.plan.guaranteed {
            let price = self.price_of_switch(to).min(self.slots[from].used);
            self.move_charge(from, price.min(self.room_to_pay()));
        }
        self.flooding = RankSet::EMPTY;
        self.keep(Reason::Flood, false);
    }

    /// How much the running task can pay, and still run on the terms on which it was chosen.
    fn room_to_pay(&self) -> Span {
        if self.is_isolated() {
            self.until(self.budget_due().max(self.now))
                .saturating_sub(1)
        } else {
            Span::MAX
        }
    }

    fn move_charge(&mut self, from: usize, time: Span) {
        let (victim, to) = (&mut self.slots[from], self.running);
        victim.used -= time;
        victim.budget.left = victim.budget.left.saturating_add_unsigned(time);
        self.slots[to].used = self.slots[to].used.saturating_add(time);
        if self.has_open_books() {
            self.pay(Some(to), time);
            self.accounts.next_decision -= time as Ticks;
        }
    }
}
