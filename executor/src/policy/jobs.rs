//! A job's life: arrival, surge, closing, miss, and its end by finishing, shedding or skipping.
//!
//! Only a task's oldest job has a place here. The jobs behind it are implied by the period or wait
//! in a handle's backlog, and each is judged from its own arrival when its turn comes.

use super::event::{EventKind, Surge};
use super::scheduler::{Outside, Scheduler};
use super::slot::{Phase, Source};
use super::stats::count;
use crate::model::task::OnBacklog;
use crate::model::time::{Span, Ticks, span};

impl<O: Outside> Scheduler<'_, O> {
    /// Starts a periodic task's releases.
    pub(crate) fn start_period(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        slot.source = Source::Period;
        slot.next = self.now + slot.entry.task.offset;
        self.review(rank);
    }

    /// A waker fired at `at`.
    #[inline]
    pub(crate) fn wake(&mut self, rank: usize, at: Ticks) {
        let slot = &self.slots[rank];
        self.ready.insert(rank);
        match slot.source {
            Source::Wake if slot.phase == Phase::Idle => self.arrive(rank, at, Phase::Tentative),
            Source::Handle => {}
            _ => return,
        }
        self.review(rank);
    }

    /// The event that a listening task awaits has happened: at the wake if there was one, or now.
    pub(crate) fn confirm(&mut self, rank: usize) {
        if self.slots[rank].phase == Phase::Idle {
            self.arrive(rank, self.now, Phase::Tentative);
        }
        let slot = &mut self.slots[rank];
        slot.phase = Phase::Begun;
        slot.accept(rank, &mut self.outside);
        self.review(rank);
    }

    /// Voids the job. A tentative one leaves no trace in the counts.
    pub(crate) fn withdraw(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        if slot.phase == Phase::Tentative && slot.marks.missed {
            slot.stats.late = slot.stats.late.saturating_sub(1);
        }
        if slot.phase != Phase::Idle {
            slot.phase = Phase::Idle;
            self.emit(EventKind::Withdrawn, rank);
            self.forget_window(rank);
        }
        self.review(rank);
    }

    /// The task's code has come to the end of its job, if it had one.
    #[inline(never)]
    pub(crate) fn finish(&mut self, rank: usize) {
        let mut slot = &mut self.slots[rank];
        if slot.phase != Phase::Begun {
            return;
        }
        let response = span(self.now - slot.arrival);
        slot.stats.respond(response);
        if response > slot.entry.demand {
            self.mark_delays(rank, response);
            slot = &mut self.slots[rank];
        }
        if slot.marks.missed {
            let late = self.now.saturating_sub(slot.deadline());
            self.end_late(rank, EventKind::Finished, late, self.now);
            return self.move_on(rank);
        }
        self.outside
            .report(EventKind::Finished, rank, slot, self.now);
        slot.stats.end_job(slot.value.on_time());
        // It was on time, so no later job is a whole period behind.
        (slot.phase, slot.skipped, self.sliding) = (Phase::Idle, 0, false);
        let is_early = self.now < slot.next;
        if !self.by_rank {
            self.forget_window(rank);
        }
        if !(is_early && self.timers.let_go(rank)) {
            self.review(rank);
        }
    }

    #[cold]
    fn move_on(&mut self, rank: usize) {
        self.skip_backlog(rank);
        self.review(rank);
    }

    /// Serves the first timer, which is due. Most often that releases a periodic job, at which
    /// there is no need to look until its quiet time is over.
    #[inline(never)]
    pub(super) fn expire(&mut self) {
        let rank = self.timers.first.rank;
        let slot = &mut self.slots[rank];
        let arrival = slot.next;
        if slot.phase != Phase::Idle || slot.source != Source::Period || arrival > self.now {
            return self.review(rank);
        }
        slot.arrive(arrival, Phase::Pending, self.has_windows);
        slot.next = arrival + slot.entry.task.period;
        self.ready.insert(rank);
        self.outside
            .report(EventKind::Arrived, rank, slot, slot.arrival);
        let (mut due, mut next) = (slot.arrival + slot.quiet_time() as Ticks, slot.next);
        if due <= self.now {
            due = self.update(rank);
            next = self.slots[rank].next;
        }
        self.timers.hold(self.slots, rank, due, next);
    }

    /// Does whatever has fallen due for one task, and sets its timer.
    #[inline(never)]
    pub(crate) fn review(&mut self, rank: usize) {
        let due = self.update(rank);
        self.timers.set(self.slots, rank, due);
    }

    /// Does whatever has fallen due for one task, and gives when it is due next.
    #[inline(never)]
    fn update(&mut self, rank: usize) -> Ticks {
        loop {
            let slot = &self.slots[rank];
            if slot.phase == Phase::Idle {
                let arrival = match slot.source {
                    Source::Period if slot.next <= self.now => slot.next,
                    Source::Period => return slot.next,
                    Source::Handle => match self.outside.take_arrival(rank) {
                        // A handle fired since the clock was read is a little ahead of `now`.
                        Some(at) => at.min(self.now),
                        None => return Ticks::MAX,
                    },
                    Source::Wake | Source::Nothing => return Ticks::MAX,
                };
                self.arrive(rank, arrival, Phase::Pending);
                self.ready.insert(rank);
                continue;
            }
            let shed_at = slot.shed_at();
            if self.now < shed_at {
                return self.watch(rank).min(shed_at);
            }
            self.shed(rank, shed_at);
        }
    }

    /// Reports what has happened to the job by now, and gives the time of the next such thing.
    #[inline(never)]
    fn watch(&mut self, rank: usize) -> Ticks {
        let mut slot = &mut self.slots[rank];
        let (entry, age) = (slot.entry, span(self.now - slot.arrival));
        let mut next = entry.demand + 1;
        if age >= next {
            self.mark_delays(rank, age);
            slot = &mut self.slots[rank];
            next = if age > entry.task.deadline {
                Span::MAX
            } else {
                entry.task.deadline + 1
            };
        }
        if slot.marks.open {
            let edge = slot.edge(slot.used);
            if age >= edge {
                (slot.marks.open, slot.closed_after) = (false, edge);
                self.closed.insert(rank);
                (self.by_rank, self.mode_cause) = (false, rank);
                let at = slot.arrival + edge as Ticks;
                self.outside.report(EventKind::WindowClosed, rank, slot, at);
            } else if edge < next && self.running == rank {
                self.sliding = true;
                next = next.min(slot.edge_if_running(age));
            } else {
                next = next.min(edge);
            }
        }
        let due = if next == Span::MAX {
            Ticks::MAX
        } else {
            slot.arrival + next as Ticks
        };
        // After an early arrival, the window of a job in the backlog can close before the oldest's.
        if slot.source == Source::Handle
            && slot.marks.open
            && let Some(arrival) = self.outside.peek_arrival(rank)
        {
            let closes = arrival + slot.edge(0) as Ticks;
            if closes > self.now {
                return due.min(closes);
            }
            self.closed_behind.insert(rank);
            (self.by_rank, self.mode_cause) = (false, rank);
        }
        due
    }

    #[inline(never)]
    fn arrive(&mut self, rank: usize, at: Ticks, phase: Phase) {
        let slot = &mut self.slots[rank];
        slot.arrive(at, phase, self.has_windows);
        self.outside.report(EventKind::Arrived, rank, slot, at);
        if phase != Phase::Tentative {
            slot.accept(rank, &mut self.outside);
        }
    }

    /// Reports a job of this `age`, which is past its demand or at its shedding.
    #[inline(never)]
    fn mark_delays(&mut self, rank: usize, age: Span) {
        let slot = &mut self.slots[rank];
        if !core::mem::replace(&mut slot.marks.surged, true) {
            let at = slot.arrival + slot.entry.demand as Ticks;
            self.outside
                .report(EventKind::Surge(Surge::PastDemand), rank, slot, at);
        }
        if age > slot.entry.task.deadline && !slot.marks.missed {
            self.miss(rank);
        }
    }

    #[cold]
    #[inline(never)]
    fn miss(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        slot.marks.missed = true;
        count(&mut slot.stats.late);
        self.protected_misses = self
            .protected_misses
            .wrapping_add(u32::from(slot.escalated > 0));
        self.outside
            .report(EventKind::Missed, rank, slot, slot.deadline());
    }

    #[cold]
    fn shed(&mut self, rank: usize, at: Ticks) {
        let slot = &mut self.slots[rank];
        count(&mut slot.stats.shed);
        slot.stats.respond(span(at - slot.arrival));
        if slot.phase == Phase::Begun {
            // One more poll lets the task drop the job's future.
            self.ready.insert(rank);
        }
        self.mark_delays(rank, Span::MAX);
        self.end_late(rank, EventKind::Shed, Ticks::MAX, at);
        self.skip_backlog(rank);
    }

    /// If the task asks for that, drops each periodic job whose successor has arrived too.
    #[cold]
    #[inline(never)]
    fn skip_backlog(&mut self, rank: usize) {
        let mut skipped = 0u8;
        loop {
            let slot = &mut self.slots[rank];
            let (task, arrival) = (&slot.entry.task, slot.next);
            if task.on_backlog != OnBacklog::Skip
                || slot.source != Source::Period
                || arrival + task.period > self.now
            {
                slot.skipped = skipped;
                return;
            }
            skipped = skipped.saturating_add(1);
            count(&mut slot.stats.skipped);
            self.arrive(rank, arrival, Phase::Pending);
            self.miss(rank);
            self.end_late(rank, EventKind::Skipped, Ticks::MAX, self.now);
        }
    }

    /// Ends a job at `at`, with the value of one that is this `late`.
    #[cold]
    #[inline(never)]
    fn end_late(&mut self, rank: usize, how: EventKind, late: Ticks, at: Ticks) {
        let slot = &mut self.slots[rank];
        self.outside.report(how, rank, slot, at);
        slot.stats.end_job(slot.value.late_by(late));
        slot.phase = Phase::Idle;
        self.forget_window(rank);
    }

    /// The job has gone, and so has its part in an overload.
    #[inline(never)]
    fn forget_window(&mut self, rank: usize) {
        if !(self.closed | self.closed_behind).is_empty() {
            self.closed.remove(rank);
            self.closed_behind.remove(rank);
            self.mode_cause = rank;
        }
    }
}
