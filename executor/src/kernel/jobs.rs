//! How the running task takes its jobs, and ends them by asking for the next.

use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use super::checkpoint::Stop;
use super::state::{JobInPoll, Kernel};
use crate::model::task::Kind;
use crate::model::time::span;
use crate::policy::event::{EventKind, Surge};
use crate::policy::jobs::Listening;
use crate::policy::reasons::Reason;
use crate::policy::slot::{Phase, Slot, Source};
use crate::sync::in_use::{BACKLOGS, LISTENERS};
use crate::task::backlog::Backlog;
use crate::task::platform::{HAS_INTERRUPTS, serve_timers};

impl Kernel {
    /// The running task's slot, unless it is in the background.
    #[inline]
    pub(crate) fn running_slot(&self) -> Option<&Slot<'static>> {
        self.scheduler.slots().get(self.current.index())
    }

    /// The rank of the running task, which must have one.
    #[inline]
    pub(crate) fn rank(&self) -> usize {
        let no_jobs = || self.misuse("has no jobs: declare it periodic or sporadic");
        self.current.rank().unwrap_or_else(no_jobs)
    }

    /// Whether the running task's jobs come from `source` already, and will reach this `waker`.
    #[inline]
    pub(crate) fn is_subscribed(&self, source: Source, waker: &Waker) -> bool {
        self.running_slot().is_some_and(|it| it.source() == source) && self.is_own(waker)
    }

    /// The running task's slot, if its code has a job in hand.
    pub(crate) fn job_in_hand(&self) -> Option<&Slot<'static>> {
        let is_taken = self.poll.job != JobInPoll::Offered;
        let is_in_hand = |slot: &&Slot<'_>| slot.phase() == Phase::Begun && !slot.listens_ahead();
        self.running_slot()
            .filter(|slot| is_taken && is_in_hand(slot))
    }

    /// Begins the job that has arrived, if there is one. Otherwise the job in hand ends with this poll.
    #[inline]
    pub(crate) fn begin_job(&mut self) -> Option<&Slot<'static>> {
        let rank = self.current.index();
        let begun = self.scheduler.begin_job(rank, self.poll.has_checked_in);
        self.poll.job = match begun {
            Some((_, false)) => JobInPoll::Ended,
            _ => JobInPoll::Unknown,
        };
        begun.and_then(|(slot, is_new)| is_new.then_some(slot))
    }

    /// The same for a job that was released for this poll, and a task that awaits with its own
    /// `waker`. `None` in any other case.
    #[inline]
    pub(crate) fn begin_job_routinely(&mut self, waker: &Waker) -> Option<Option<&Slot<'static>>> {
        match self.poll.job {
            _ if !self.is_own(waker) => None,
            JobInPoll::Offered => {
                self.poll.job = JobInPoll::Taken;
                Some(self.scheduler.slots().get(self.scheduler.running()))
            }
            JobInPoll::Taken => {
                self.poll.job = JobInPoll::Ended;
                Some(None)
            }
            _ => None,
        }
    }

    /// Has the slot tell how the job stands, before the scheduler looks at it.
    #[inline]
    pub(super) fn withdraw_offer(&mut self) {
        if self.poll.job == JobInPoll::Offered {
            self.scheduler.put_job_back(self.current.index());
        }
        if !self.poll.ends_job() {
            self.poll.job = JobInPoll::Unknown;
        }
    }

    /// Has the running task's jobs come from its period, or in a simulation from the test.
    #[cold]
    pub(crate) fn subscribe_to_period(&mut self, waker: &Waker) {
        let (rank, kind, source) = self.subscriber(waker);
        match kind {
            Kind::Periodic if matches!(source, Source::Period | Source::Paused) => {}
            Kind::Periodic => {
                self.awaiting_start.insert(rank);
                self.scheduler.raise(Reason::SetUp);
            }
            Kind::Sporadic if self.simulation().is_some() => self.subscribe_to_backlog(None),
            _ => self.waits_wrongly(),
        }
    }

    /// Checks that the running task may await a trigger with this `waker`.
    pub(crate) fn check_trigger_wait(&self, waker: &Waker) {
        let (_, kind, source) = self.subscriber(waker);
        if kind != Kind::Sporadic || source.is_wake() {
            self.waits_wrongly();
        }
    }

    /// Has the running task's jobs come from this backlog, or else from the simulation's.
    pub(crate) fn subscribe_to_backlog(&mut self, backlog: Option<&'static dyn Backlog>) {
        let rank = self.rank();
        let is_new = self.scheduler.slot(rank).source() != Source::Backlog;
        if backlog.is_some() {
            self.current.local.backlog.set(backlog);
        }
        if is_new || backlog.is_some() {
            self.charge();
            BACKLOGS.set();
            self.scheduler.start_backlog(rank);
        }
    }

    fn subscriber(&self, waker: &Waker) -> (usize, Kind, Source) {
        let rank = self.rank();
        if !self.is_own(waker) {
            self.misuse("must await its next job directly or in a `select`");
        }
        let slot = self.scheduler.slot(rank);
        (rank, slot.entry().task.kind, slot.source())
    }

    fn waits_wrongly(&self) -> ! {
        if self.scheduler.is_service(self.current.index()) {
            self.misuse("is a service, and asks for no jobs: just await its events");
        }
        self.misuse("waits wrongly: periodic tasks use `next_job`, others `job_on` or a Trigger")
    }

    /// Ends the job in hand, and has the running task's next wake count as an arrival. The event
    /// `has_data` unless its output is empty.
    #[inline]
    pub(crate) fn listen(&mut self, has_data: bool) -> Listening {
        let mut has_wakes = self.shared.has_wakes();
        // With a rival either way, the time can wait until the poll returns.
        let mut time = 0;
        if !HAS_INTERRUPTS {
            let now = self.clock();
            // A timer that is overdue must not be taken for an arrival in the past.
            serve_timers(self.port, now);
            (time, has_wakes) = (span(now - self.now()), self.shared.has_wakes());
        } else if !has_wakes {
            time = self.port.low_ticks().wrapping_sub(self.now() as usize);
            has_wakes = self.shared.has_wakes();
        }
        self.current.timed.store(true, Relaxed);
        self.look_at_next_checkpoint();
        if self.simulation().is_none()
            && !self.current.is_queued()
            && let Some(listening) = self.scheduler.listen_routinely(time, has_wakes, has_data)
        {
            self.poll.job = JobInPoll::Ended;
            return listening;
        }
        self.listen_in_full(has_data)
    }

    /// Closes a job that was to last until the poll returned, since the executor must look before.
    #[inline(never)]
    pub(super) fn catch_up_with_listener(&mut self) {
        if self.running_slot().is_some_and(Slot::listens_ahead) {
            self.charge();
            self.poll.job = JobInPoll::Unknown;
            self.current.local.handoffs.set(0);
            self.scheduler.finish(self.current.index());
        }
    }

    #[cold]
    #[inline(never)]
    fn listen_in_full(&mut self, has_data: bool) -> Listening {
        self.decide_again();
        self.charge();
        self.poll.job = JobInPoll::Unknown;
        let rank = self.rank();
        let slot = self.scheduler.slot(rank);
        if slot.entry().task.kind != Kind::Sporadic || slot.source() != Source::Nothing {
            self.misuse("must be sporadic, with no other source, to use `job_on`");
        }
        let had_job = slot.phase() == Phase::Begun;
        let can_wait = slot.can_wait(has_data);
        if had_job {
            // Ending a job is progress, whoever else the task wakes.
            self.current.local.handoffs.set(0);
        }
        LISTENERS.set();
        self.scheduler.listen(rank);
        // If the executor has been in at this very instant, a new stretch is just beginning.
        let is_new_stretch = self.poll.has_checked_in && self.stretch_from == self.now() as usize;
        let must_compete = had_job && !is_new_stretch && self.is_polling();
        let gives_way = must_compete && can_wait && self.must_give_way(Stop::BetweenJobs);
        self.poll.has_checked_in = false;
        if gives_way {
            self.scheduler.assume_arrival(rank);
            return Listening::AfterGivingWay;
        }
        self.scheduler.keep_listening(rank);
        if must_compete && !can_wait {
            Listening::BeforeCompeting
        } else {
            Listening::Now
        }
    }

    /// The listening task's event has happened, which begins a job.
    #[inline]
    pub(crate) fn hear_event(&mut self) {
        self.current.timed.store(false, Relaxed);
        // A routine job has passed no checkpoint, so its first will look anyway.
        if !self.scheduler.confirm_routinely() {
            self.confirm();
        }
    }

    /// A preemptible task has its alarm already, and asking for a decision would preempt it.
    #[inline]
    fn look_at_next_checkpoint(&self) {
        if !self.is_preemptible() {
            self.decide_again();
        }
    }

    #[inline(never)]
    fn confirm(&mut self) {
        self.look_at_next_checkpoint();
        if self.poll.ends_job() {
            // The event has come at once. The executor has looked, so its job is a new stretch.
            self.catch_up_with_listener();
            self.end_stretch();
            self.begin_stretch();
            self.poll.has_checked_in = false;
        }
        let rank = self.rank();
        // An event with no wake arrives now.
        if self.scheduler.slot(rank).phase() == Phase::Idle {
            self.charge();
        }
        self.scheduler.confirm(rank);
        if self.is_preemptible() && (!self.scheduler.is_routine() || self.due() < self.alarm) {
            self.decide_again();
        }
    }

    /// The listening task's event has not happened.
    #[inline]
    pub(crate) fn keep_listening(&mut self) {
        self.catch_up_with_listener();
        let rank = self.rank();
        let slot = self.scheduler.slot(rank);
        let was_unheard = slot.is(Phase::Idle, Source::Unheard);
        // A decision preempts a preemptible task, which is then polled again and comes back here.
        if slot.phase() == Phase::Tentative {
            self.decide_again();
        }
        self.scheduler.keep_listening(rank);
        if was_unheard {
            // Its check would only wake the executor for nothing.
            self.scheduler.review(rank);
        }
    }

    /// The running task has dropped the wait for its event.
    pub(crate) fn stop_listening(&mut self) {
        if self.running_slot().is_some_and(|it| it.source().is_wake()) {
            self.catch_up_with_listener();
            self.current.timed.store(false, Relaxed);
            self.scheduler.stop_listening(self.current.index());
            self.decide_again();
        }
    }

    /// Reports a surge that the running task has found itself.
    pub(crate) fn report(&mut self, surge: Surge) {
        self.charge();
        self.emit(EventKind::Surge(surge));
    }
}

/// For a simulation.
#[cfg(feature = "std")]
impl Kernel {
    /// Makes the job in hand wait again, since the running task's code has not seen it.
    pub(crate) fn put_job_back(&mut self) {
        self.poll.job = JobInPoll::Unknown;
        self.scheduler.put_job_back(self.current.index());
    }

    /// Has the events and the slots show every job that has arrived before now.
    pub(crate) fn take_in_past_releases(&mut self) {
        self.scheduler.take_in_past_releases();
    }

    /// An arrival has been added to the simulation's backlog for the task of this rank.
    pub(crate) fn backlog_grew(&mut self, rank: usize) {
        if self.scheduler.slot(rank).source() == Source::Backlog {
            self.scheduler.review_in(rank, 0);
        }
    }
}
