//! Looking at a job as time passes: its surges, the closing of its window, and its miss.

use crate::model::time::{Span, Ticks, span};
use crate::policy::event::{EventKind, Surge};
use crate::policy::reasons::Reason;
use crate::policy::scheduler::{Environment, NO_RANK, Scheduler};
use crate::policy::slot::{Mark, Phase, Slot, Source};
use crate::policy::stats::count;
use crate::policy::timers::{FOREVER, REACH};

impl<O: Environment> Scheduler<'_, O> {
    /// Does whatever has fallen due for one task, and sets its timers.
    #[inline(never)]
    pub(crate) fn review(&mut self, rank: usize) {
        let mut has_dropped = false;
        let wait = loop {
            let slot = &self.slots[rank];
            if slot.phase == Phase::Idle {
                let arrival = match slot.source {
                    Source::Period if slot.next <= self.now => slot.next,
                    Source::Period => break self.until(slot.next),
                    Source::Backlog if O::has_backlogs() => {
                        match self.environment.take_arrival(rank) {
                            // A trigger fired since the clock was read is a little ahead of `now`.
                            Some(at) => at.min(self.now),
                            None => break FOREVER,
                        }
                    }
                    Source::Unheard if O::has_listeners() => {
                        if slot.next > self.now {
                            break self.until(slot.next);
                        }
                        self.arrive(rank, slot.next, Phase::Tentative);
                        continue;
                    }
                    _ => break FOREVER,
                };
                self.arrive(rank, arrival, Phase::Pending);
                self.ready.insert(rank);
                continue;
            }
            let limit = match O::drops_jobs().then(|| slot.dropped_at(self.now)).flatten() {
                Some((at, how)) if at <= self.now => {
                    self.drop_job(rank, at, how);
                    has_dropped = true;
                    continue;
                }
                Some((at, _)) => self.until(at),
                None => FOREVER,
            };
            if slot.entry.task.is_best_effort && O::has_best_effort() {
                break FOREVER;
            }
            break self.watch(rank).min(self.watch_backlog(rank)).min(limit);
        };
        if has_dropped && self.has_open_books() {
            self.account_for_end(rank, true);
        }
        let slot = &self.slots[rank];
        if (slot.phase, slot.source) == (Phase::Idle, Source::Period) && wait <= REACH {
            let is_unchecked = slot.entry.task.is_best_effort && O::has_best_effort();
            let quiet = if is_unchecked { REACH } else { slot.quiet };
            self.timers.set_release(rank, wait, quiet);
        } else {
            self.timers.set_check(rank, wait);
        }
        if self.unwatched == rank {
            self.unwatched = NO_RANK;
        }
    }

    /// Sets the check of the sporadic job that has none, since it has to wait or runs on.
    #[inline]
    pub(crate) fn watch_unwatched(&mut self) {
        if self.unwatched != NO_RANK && O::has_listeners() {
            let rank = core::mem::replace(&mut self.unwatched, NO_RANK);
            self.set_first_check(rank);
        }
    }

    #[inline(never)]
    pub(super) fn set_first_check(&mut self, rank: usize) {
        let slot = &self.slots[rank];
        let wait = slot.quiet.saturating_sub(span(self.now - slot.arrival));
        self.timers.hasten_check(rank, wait);
    }

    /// The wait for a time that is still to come.
    #[inline]
    pub(in crate::policy) fn until(&self, at: Ticks) -> Span {
        span(at - self.now).min(FOREVER - 1)
    }

    /// Reports what has happened to the job by now, and gives the wait for the next such thing.
    #[inline]
    pub(super) fn watch(&mut self, rank: usize) -> Span {
        let mut slot = &mut self.slots[rank];
        if Self::is_excused(slot) {
            return FOREVER;
        }
        let (entry, age) = (slot.entry, span(self.now - slot.arrival));
        let mut next = entry.demand + 1;
        if age >= next {
            self.mark_delays(rank, age);
            slot = &mut self.slots[rank];
            next = if age > entry.task.deadline {
                FOREVER
            } else {
                entry.task.deadline + 1
            };
        }
        if self.has_windows && !slot.has(Mark::WindowClosed) {
            let edge = slot.edge(slot.used);
            if age >= edge {
                self.keep_account(rank);
                let slot = &mut self.slots[rank];
                slot.mark(Mark::WindowClosed);
                slot.closed_after = edge;
                self.closed.insert(rank);
                self.mode_cause = rank;
                self.raise(Reason::Overload);
                self.emit_at(EventKind::WindowClosed, rank, |slot, _| {
                    slot.arrival + edge as Ticks
                });
            } else if edge < next && self.running == rank {
                next = next.min(slot.edge_if_running(age));
                self.raise(Reason::Sliding);
            } else {
                next = next.min(edge);
            }
        }
        if next == FOREVER { FOREVER } else { next - age }
    }

    /// After an early arrival, the window of a job in the backlog can close before the oldest's.
    #[inline]
    pub(super) fn watch_backlog(&mut self, rank: usize) -> Span {
        let slot = &self.slots[rank];
        if O::has_backlogs()
            && slot.source == Source::Backlog
            && self.has_windows
            && !slot.has(Mark::WindowClosed)
            && let Some(arrival) = self.environment.peek_arrival(rank, 0)
        {
            let closes = arrival + slot.edge(0) as Ticks;
            // That job is early, and inherits what this one leaves of the budget.
            self.keep_account(rank);
            if closes > self.now {
                return self.until(closes);
            }
            self.closed_behind.insert(rank);
            self.mode_cause = rank;
            self.raise(Reason::Overload);
        }
        FOREVER
    }

    /// Reports a job of this `age` if it is past its demand, and if it is past its deadline.
    #[inline]
    pub(super) fn mark_delays(&mut self, rank: usize, age: Span) {
        let slot = &mut self.slots[rank];
        let misses = age > slot.entry.task.deadline && !slot.has(Mark::Missed);
        let surge = EventKind::Surge(Surge::PastDemand);
        if self.environment.wants(surge) && age > slot.entry.demand && !slot.has(Mark::Surged) {
            slot.mark(Mark::Surged);
            self.emit_at(surge, rank, |slot, _| {
                slot.arrival + slot.entry.demand as Ticks
            });
        }
        if misses {
            self.miss(rank);
        }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn miss(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        slot.mark(Mark::Missed);
        count(&mut slot.stats.late);
        self.protected_misses = self
            .protected_misses
            .wrapping_add(u32::from(slot.is_protected()));
        self.emit_at(EventKind::Missed, rank, |slot, _| slot.deadline());
    }

    /// The running task has just had `time`, and is over its WCET. It is reported once for each job,
    /// and between jobs once for each period.
    #[inline]
    pub(crate) fn overrun(&mut self, rank: usize, time: Span) {
        let is_known = |slot: &Slot<'_>| slot.phase != Phase::Idle && slot.has(Mark::Overran);
        if self.is_isolated() || O::has_services() || !self.slots.get(rank).is_some_and(is_known) {
            self.count_excess(rank, time);
        }
    }

    #[cold]
    #[inline(never)]
    fn count_excess(&mut self, rank: usize, time: Span) {
        if self.is_service(rank) {
            return self.overdraw(rank, time);
        }
        let slot = &mut self.slots[rank];
        let since = self.now.saturating_sub(time as Ticks);
        if slot.phase == Phase::Idle && since >= slot.arrival + slot.entry.task.period {
            slot.arrive(since, Phase::Idle);
            slot.used = time;
        }
        let excess = slot.used.saturating_sub(slot.entry.cpu_limit);
        if excess == 0 {
            return;
        }
        if !slot.has(Mark::Overran) {
            slot.mark(Mark::Overran);
            count(&mut slot.stats.overruns);
            self.emit_at(EventKind::Surge(Surge::Overrun), rank, |_, now| {
                now.saturating_sub(excess.min(time) as Ticks)
            });
        }
        if self.has_account(rank) {
            self.account_for_excess(rank, excess.min(time));
        }
    }
}
