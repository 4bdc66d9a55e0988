//! How a job arrives, by period, wake or backlog, and how the task's code takes it.

use core::hint::cold_path;

use crate::model::task::OnLate;
use crate::model::time::{Span, Ticks, span};
use crate::policy::event::{EventKind, Surge};
use crate::policy::scheduler::{Environment, Scheduler};
use crate::policy::slot::{Mark, Memo, Phase, Slot, Source};
use crate::policy::stats::count;

/// When a task that has ended its job may poll the event of the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listening {
    Now,
    /// That job would otherwise go on in the same stretch, without having competed.
    AfterGivingWay,
    /// Now, but if the event has happened already, its job must compete before it goes on.
    BeforeCompeting,
}

impl<'a, O: Environment> Scheduler<'a, O> {
    /// Starts taking a sporadic task's jobs from its backlog.
    pub(crate) fn start_backlog(&mut self, rank: usize) {
        self.slots[rank].source = Source::Backlog;
        self.review(rank);
    }

    /// The task's set-up code has ended. Its time counts for no job.
    pub(crate) fn end_set_up(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        if slot.phase == Phase::Idle {
            slot.used = 0;
        }
    }

    /// Takes a wake of this `age` as the arrival of a job that needs no check yet, if the task at this
    /// index listens, and it is neither early nor a sequel to spurious ones. Otherwise it gives false.
    /// The job is then a *newcomer*, which must be taken or queued.
    #[inline]
    pub(crate) fn arrive_routinely(&mut self, index: usize, age: Span) -> bool {
        let Some(slot) = self.slots.get_mut(index) else {
            return false;
        };
        if !slot.is(Phase::Idle, Source::Wake) || slot.was_woken_in_vain || age >= slot.quiet {
            cold_path();
            return false;
        }
        if self.now < slot.next + age as Ticks {
            cold_path();
            return false;
        }
        slot.arrive(self.now - age as Ticks, Phase::Tentative);
        slot.busy_period = self.busy_period;
        self.emit_at(EventKind::Arrived, index, |slot, _| slot.arrival);
        true
    }

    /// A waker fired this long ago, or a task that `is_new` has been spawned.
    #[inline]
    pub(crate) fn wake(&mut self, rank: usize, age: Span, is_new: bool) {
        if O::prices_switches() && !is_new {
            self.count_wake(rank, self.now.saturating_sub(age as Ticks));
        }
        self.ready.insert(rank);
        let slot = &self.slots[rank];
        match (slot.source, slot.phase) {
            (Source::Wake, Phase::Idle) if O::has_listeners() => {
                self.arrive(
                    rank,
                    self.now.saturating_sub(age as Ticks),
                    Phase::Tentative,
                );
                return self.review(rank);
            }
            (Source::Backlog, _) if O::has_backlogs() => self.review(rank),
            (Source::Service, Phase::Idle) if O::has_services() => {
                return self.serve(rank, self.now.saturating_sub(age as Ticks));
            }
            _ => {}
        }
        if self.is_isolated() && !is_new {
            self.account_for_wake(rank);
        }
    }

    /// Releases a periodic job that is due. Its timers stay as they are.
    #[inline]
    pub(in crate::policy) fn release(&mut self, rank: usize, phase: Phase) {
        let slot = &mut self.slots[rank];
        slot.arrive(slot.next, phase);
        if O::has_uneven_arrivals() {
            slot.expect_next();
        } else {
            slot.next += slot.entry.task.period;
        }
        self.emit_at(EventKind::Arrived, rank, |slot, _| slot.arrival);
    }

    /// The running task asks for a job. Gives the one that it has in hand then, if any, and whether
    /// it has only now begun.
    #[inline]
    pub(crate) fn begin_job(&mut self, rank: usize, checked_in: bool) -> Option<(&Slot<'a>, bool)> {
        let slot = self.slots.get_mut(rank)?;
        // A job that arrived during this poll has yet to compete. A period's can only at a checkpoint.
        let may_be_new = checked_in || slot.source != Source::Period;
        match slot.phase {
            Phase::Pending if !(may_be_new && self.ready.contains(rank)) => {
                slot.phase = Phase::Begun;
                Some((slot, true))
            }
            Phase::Begun => Some((slot, false)),
            _ => None,
        }
    }

    /// The task's code has not seen the job that counts as begun.
    pub(crate) fn put_job_back(&mut self, rank: usize) {
        self.slots[rank].phase = Phase::Pending;
    }

    /// The running task ends its job, if it has one, and is about to poll the event of the next.
    #[inline]
    pub(crate) fn listen(&mut self, rank: usize) {
        if self.slots[rank].phase == Phase::Begun {
            self.finish(rank);
        }
        self.slots[rank].source = Source::Unheard;
    }

    /// As [`listen`](Self::listen), but the job lasts until the poll returns. `None`, with no change,
    /// unless all is routine when the task has had `time` more.
    ///
    /// No decision is made: if the kernel `has_wakes`, or a more urgent task is ready or due, the task
    /// is taken to have a rival. The event `has_data` unless its output is empty.
    #[inline]
    pub(crate) fn listen_routinely(
        &mut self,
        time: Span,
        has_wakes: bool,
        has_data: bool,
    ) -> Option<Listening> {
        let rank = self.running;
        if !self.is_routine() || self.timers.has_check_within(time) {
            return None;
        }
        let has_rival = has_wakes
            || !self.ready.is_empty() && self.ready.first() <= rank
            || self.timers.has_release_within(time, rank);
        let slot = self.slots.get_mut(rank)?;
        if !slot.is(Phase::Begun, Source::Nothing)
            || slot.used.saturating_add(time) > slot.entry.cpu_limit
        {
            return None;
        }
        let (source, listening) = match has_rival {
            false => (Source::Wake, Listening::Now),
            true if !slot.can_wait(has_data) => (Source::Wake, Listening::BeforeCompeting),
            // The most urgent task has no rival, and the analysis gives it no poll between jobs.
            true if rank == 0 || slot.has(Mark::Missed) => return None,
            true => (Source::Unheard, Listening::AfterGivingWay),
        };
        slot.source = source;
        Some(listening)
    }

    /// The running task has routinely ended its job, and given way before it could ask for the next.
    #[inline]
    pub(crate) fn wait_to_listen(&mut self) {
        let rank = self.running;
        self.ready.insert(rank);
        if let Some(wait) = self.slots[rank].next.checked_sub(self.now) {
            self.timers.hasten_check(rank, span(wait));
        }
    }

    /// That event has not happened, so any wake was spurious. The next counts as an arrival.
    #[inline]
    pub(crate) fn keep_listening(&mut self, rank: usize) {
        self.change_source(rank, Source::Wake);
    }

    pub(crate) fn stop_listening(&mut self, rank: usize) {
        self.change_source(rank, Source::Nothing);
    }

    #[inline(never)]
    fn change_source(&mut self, rank: usize, source: Source) {
        let slot = &mut self.slots[rank];
        slot.source = source;
        if slot.phase == Phase::Tentative {
            self.withdraw(rank);
        }
    }

    /// As [`confirm`](Self::confirm), for a job that ran as soon as it arrived routinely.
    /// For any other it does nothing, and gives false.
    #[inline]
    pub(crate) fn confirm_routinely(&mut self) -> bool {
        let is_routine = self.is_routine() && self.unwatched == self.running;
        let slot = self.slots.get_mut(self.running);
        let Some(slot) = slot.filter(|it| is_routine && it.is(Phase::Tentative, Source::Wake))
        else {
            return false;
        };
        (slot.phase, slot.source) = (Phase::Begun, Source::Nothing);
        Self::expect_next(slot);
        true
    }

    /// That event has happened: at the wake if there was one, or now.
    #[inline(never)]
    pub(crate) fn confirm(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        let source = core::mem::replace(&mut slot.source, Source::Nothing);
        let is_known = source == Source::Wake && slot.phase != Phase::Idle;
        // A tentative job has the check that it needs, unless it can now be shed.
        let is_watched = slot.phase != Phase::Idle && slot.entry.task.on_late != OnLate::Shed;
        if slot.phase == Phase::Idle {
            self.arrive(rank, self.now, Phase::Tentative);
        }
        if !is_known {
            count(&mut self.slots[rank].stats.unknown_arrivals);
            self.emit(EventKind::Surge(Surge::UnknownArrival), rank);
        }
        self.slots[rank].phase = Phase::Begun;
        self.accept(rank);
        if self.has_open_books() {
            self.grant(rank);
        }
        if !is_watched && self.unwatched != rank {
            self.review(rank);
        }
    }

    /// The task has had to give way before it could ask for its event, which may come meanwhile.
    pub(crate) fn assume_arrival(&mut self, rank: usize) {
        if self.slots[rank].next <= self.now {
            self.arrive(rank, self.now, Phase::Tentative);
        }
        self.review(rank);
    }

    #[inline(never)]
    pub(super) fn arrive(&mut self, rank: usize, at: Ticks, phase: Phase) {
        if O::has_sporadic_jobs() && self.is_isolated() {
            self.account_for_arrival(rank, at);
        }
        let slot = &mut self.slots[rank];
        if O::has_listeners() && phase == Phase::Tentative {
            let age = at.saturating_sub(slot.arrival);
            let counts_on = age < slot.entry.task.period && !slot.has(Mark::Overran);
            slot.memo = if counts_on {
                Memo::Before(slot.used, span(age))
            } else {
                Memo::NONE
            };
        }
        slot.arrive(at, phase);
        self.emit_at(EventKind::Arrived, rank, |_, _| at);
        if phase != Phase::Tentative {
            self.accept(rank);
        }
    }

    #[inline(always)]
    fn expect_next(slot: &mut Slot<'_>) {
        if O::has_uneven_arrivals() {
            slot.expect_next();
        } else {
            slot.next = slot.arrival + slot.entry.task.period;
        }
    }

    /// The arrival is real, so the next is measured from it.
    #[inline]
    pub(super) fn accept(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        slot.was_woken_in_vain = false;
        if O::has_listeners() && !O::has_uneven_arrivals() {
            slot.memo = Memo::NONE;
        }
        let early = slot.arrival < slot.next;
        Self::expect_next(slot);
        if early {
            (slot.tally.iter_mut()).for_each(|tally| count(&mut tally.early));
            slot.mark(Mark::Early);
            self.emit_at(EventKind::Surge(Surge::EarlyArrival), rank, |slot, _| {
                slot.arrival
            });
        }
    }
}
