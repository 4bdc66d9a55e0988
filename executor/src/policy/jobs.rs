//! A job's life: arrival, surge, closing, miss, and its end by finishing, shedding or skipping.
//!
//! Only a task's oldest job has a place here. The jobs behind it are implied by the period or wait
//! in a handle's backlog, and each is judged from its own arrival when its turn comes.

use super::event::{EventKind, Surge};
use super::scheduler::{Outside, Scheduler, bit};
use super::slot::{Marks, Phase, Source};
use super::stats::count;
use crate::model::task::OnBacklog;
use crate::model::time::{Span, Ticks, span};

impl<O: Outside> Scheduler<'_, O> {
    /// Starts a periodic task's releases.
    pub(crate) fn start_period(&mut self, rank: usize, now: Ticks) {
        let slot = &mut self.slots[rank];
        slot.source = Source::Period;
        slot.next = now + slot.entry.task.offset;
        self.review(rank, now);
    }

    /// A waker fired at `at`.
    #[inline]
    pub(crate) fn wake(&mut self, rank: usize, at: Ticks, now: Ticks) {
        let slot = &self.slots[rank];
        self.ready |= bit(rank);
        if slot.source == Source::Wake && slot.phase == Phase::Idle {
            self.arrive(rank, at, Phase::Tentative);
            self.review(rank, now);
        }
    }

    /// The event that a listening task awaits has happened: at the wake if there was one, or `now`.
    pub(crate) fn confirm(&mut self, rank: usize, now: Ticks) {
        if self.slots[rank].phase == Phase::Idle {
            self.arrive(rank, now, Phase::Tentative);
        }
        self.slots[rank].phase = Phase::Begun;
        self.accept(rank);
        self.review(rank, now);
    }

    /// Voids the job. A tentative one leaves no trace in the counts.
    pub(crate) fn withdraw(&mut self, rank: usize, now: Ticks) {
        let slot = &mut self.slots[rank];
        if slot.phase == Phase::Tentative && slot.marks.missed {
            slot.stats.late = slot.stats.late.saturating_sub(1);
        }
        if slot.phase != Phase::Idle {
            self.emit(EventKind::Withdrawn, rank, now);
            self.vacate(rank);
        }
        self.review(rank, now);
    }

    /// The task's code has come to the end of its job, if it had one.
    #[inline]
    pub(crate) fn finish(&mut self, rank: usize, now: Ticks) {
        let slot = &self.slots[rank];
        if slot.phase != Phase::Begun {
            return;
        }
        let response = span(now - slot.arrival);
        if response > slot.entry.demand {
            self.mark_delays(rank, response);
        }
        self.end(rank, EventKind::Finished, now);
        if self.slots[rank].entry.task.on_backlog == OnBacklog::Skip {
            self.skip_backlog(rank, now);
        }
        self.review(rank, now);
    }

    /// Does whatever has fallen due for one task, and works out when it is due next.
    #[inline(never)]
    pub(crate) fn review(&mut self, rank: usize, now: Ticks) {
        let due = loop {
            let slot = &self.slots[rank];
            if slot.phase == Phase::Idle {
                let arrival = match slot.source {
                    Source::Period if slot.next <= now => slot.next,
                    Source::Period => break slot.next,
                    Source::Handle => match self.outside.take_arrival(rank) {
                        // A handle fired since the clock was read is a little ahead of `now`.
                        Some(at) => at.min(now),
                        None => break Ticks::MAX,
                    },
                    Source::Wake | Source::Nothing => break Ticks::MAX,
                };
                self.arrive(rank, arrival, Phase::Pending);
                self.accept(rank);
                self.ready |= bit(rank);
            }
            let shed_at = self.slots[rank].shed_at();
            if now < shed_at {
                break self.watch(rank, now).min(shed_at);
            }
            self.shed(rank, shed_at, now);
        };
        self.set_due(rank, due);
    }

    /// Reports what has happened to the job by `now`, and gives the time of the next such thing.
    #[inline]
    fn watch(&mut self, rank: usize, now: Ticks) -> Ticks {
        let slot = &self.slots[rank];
        let (entry, arrival, age) = (slot.entry, slot.arrival, span(now - slot.arrival));
        let mut next = entry.demand + 1;
        if age >= next {
            self.mark_delays(rank, age);
            next = if age > entry.task.deadline {
                Span::MAX
            } else {
                entry.task.deadline + 1
            };
        }
        let slot = &self.slots[rank];
        if slot.marks.open {
            let edge = slot.edge(slot.used);
            if age >= edge {
                self.close(rank, edge);
            } else if edge < next && self.running == Some(rank as u8) {
                self.sliding = true;
                next = next.min(slot.edge_if_running(age));
            } else {
                next = next.min(edge);
            }
        }
        let due = if next == Span::MAX {
            Ticks::MAX
        } else {
            arrival + next as Ticks
        };
        if self.slots[rank].source == Source::Handle {
            due.min(self.watch_backlog(rank, now))
        } else {
            due
        }
    }

    /// After an early arrival, the window of a job in the backlog can close before the oldest's.
    fn watch_backlog(&mut self, rank: usize, now: Ticks) -> Ticks {
        let slot = &self.slots[rank];
        let Some(arrival) = self.outside.peek_arrival(rank).filter(|_| slot.marks.open) else {
            return Ticks::MAX;
        };
        let closes = arrival + slot.edge(0) as Ticks;
        if closes > now {
            return closes;
        }
        self.closed_behind |= bit(rank);
        self.mode_cause = rank as u8;
        Ticks::MAX
    }

    #[inline]
    fn arrive(&mut self, rank: usize, at: Ticks, phase: Phase) {
        let slot = &mut self.slots[rank];
        (slot.phase, slot.arrival, slot.used) = (phase, at, 0);
        slot.marks = Marks {
            open: self.has_windows,
            ..Marks::default()
        };
        self.emit(EventKind::Arrived, rank, at);
    }

    /// The arrival is real, so the next is measured from it.
    #[inline]
    fn accept(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        let (at, early) = (slot.arrival, slot.arrival < slot.next);
        slot.next = at + slot.entry.task.period;
        if early {
            self.emit(EventKind::Surge(Surge::EarlyArrival), rank, at);
        }
    }

    /// Reports a job of this `age`, which is past its demand or at its shedding.
    #[cold]
    fn mark_delays(&mut self, rank: usize, age: Span) {
        let slot = &mut self.slots[rank];
        let (demand, deadline) = (slot.entry.demand, slot.entry.task.deadline);
        if !core::mem::replace(&mut slot.marks.surged, true) {
            let at = slot.arrival + demand as Ticks;
            self.emit(EventKind::Surge(Surge::PastDemand), rank, at);
        }
        if age > deadline && !self.slots[rank].marks.missed {
            self.miss(rank);
        }
    }

    fn miss(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        slot.marks.missed = true;
        count(&mut slot.stats.late);
        self.protected_misses = self
            .protected_misses
            .wrapping_add(u32::from(slot.escalated > 0));
        let deadline = slot.deadline();
        self.emit(EventKind::Missed, rank, deadline);
    }

    #[cold]
    fn close(&mut self, rank: usize, edge: Span) {
        let slot = &mut self.slots[rank];
        (slot.marks.open, slot.closed_after) = (false, edge);
        let at = slot.arrival + edge as Ticks;
        self.closed |= bit(rank);
        self.mode_cause = rank as u8;
        self.emit(EventKind::WindowClosed, rank, at);
    }

    #[cold]
    fn shed(&mut self, rank: usize, at: Ticks, now: Ticks) {
        self.mark_delays(rank, Span::MAX);
        let slot = &mut self.slots[rank];
        count(&mut slot.stats.shed);
        if slot.phase == Phase::Begun {
            // One more poll lets the task drop the job's future.
            self.ready |= bit(rank);
        }
        self.end(rank, EventKind::Shed, at);
        if self.slots[rank].entry.task.on_backlog == OnBacklog::Skip {
            self.skip_backlog(rank, now);
        }
    }

    /// Drops each periodic job whose successor has arrived too.
    #[cold]
    fn skip_backlog(&mut self, rank: usize, now: Ticks) {
        let mut skipped = 0u8;
        loop {
            let slot = &mut self.slots[rank];
            if slot.source != Source::Period || slot.next + slot.entry.task.period > now {
                slot.skipped = skipped;
                return;
            }
            skipped = skipped.saturating_add(1);
            count(&mut slot.stats.skipped);
            let arrival = slot.next;
            self.arrive(rank, arrival, Phase::Pending);
            self.accept(rank);
            self.miss(rank);
            self.end(rank, EventKind::Skipped, now);
        }
    }

    #[inline(never)]
    fn end(&mut self, rank: usize, how: EventKind, at: Ticks) {
        self.emit(how, rank, at);
        let slot = &mut self.slots[rank];
        let worth = match how {
            EventKind::Finished if !slot.marks.missed => slot.value.on_time(),
            EventKind::Finished => slot.value.late_by(at.saturating_sub(slot.deadline())),
            _ => slot.value.late_by(Ticks::MAX),
        };
        slot.stats.end_job(worth);
        if how != EventKind::Skipped {
            slot.stats.worst_response = slot.stats.worst_response.max(span(at - slot.arrival));
        }
        self.vacate(rank);
    }

    #[inline]
    fn vacate(&mut self, rank: usize) {
        self.slots[rank].phase = Phase::Idle;
        if self.closed | self.closed_behind != 0 {
            self.closed &= !bit(rank);
            self.closed_behind &= !bit(rank);
            self.mode_cause = rank as u8;
        }
    }
}
