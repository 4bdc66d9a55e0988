//! The two halves of each turn: deciding who runs, and retiring the poll.
//!
//! The clock is read once in a turn, when a poll returns. The decision that follows is charged to
//! the task that it chooses. While the scheduler has no `Reason` for more, a turn goes by rank
//! alone, and that part is inlined into the run loop.

use core::hint::cold_path;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use adm_timer::Port;

use super::state::{Again, JobInPoll, Kernel, ThisPoll};
use crate::model::time::{Span, Ticks};
use crate::policy::event::EventKind;
use crate::policy::jobs::Next;
use crate::policy::scheduler::{Environment as _, NO_RANK};
use crate::policy::slot::Source;
use crate::sync::in_use::{ENDINGS, LISTENERS};
use crate::task::header::{Life, TaskHeader};
use crate::task::platform::serve_timers;
use crate::task::shared::UNTIMED;

impl Kernel {
    /// Chooses the next task and gives it the CPU. `None` if no task is ready.
    #[inline(always)]
    pub(super) fn decide(&mut self, port: &dyn Port) -> Option<&'static TaskHeader> {
        serve_timers(port, self.now());
        self.poll = ThisPoll::NEW;
        let task = match self.drain_wakes(true) {
            Some(task) => task,
            None => self.take_next()?,
        };
        self.current = task;
        self.stretch_from = self.now() as usize;
        let shared = self.shared;
        shared.set_running(Some(task));
        shared.clear_probe();
        // The alarm is left as it is, so a job with no checkpoint never pays for setting it.
        shared.all_clear.store(false, Relaxed);
        self.emit(EventKind::Running);
        if self.scheduler.environment.wants(EventKind::TakenFrom)
            && self.scheduler.has_open_books()
            && let Some(rank) = task.rank()
        {
            self.scheduler.report_terms(rank);
        }
        Some(task)
    }

    #[inline(always)]
    fn take_next(&mut self) -> Option<&'static TaskHeader> {
        match self.scheduler.take_routine() {
            Next::Release(rank) => {
                self.poll.job = JobInPoll::Offered;
                self.header(rank)
            }
            Next::Ready(rank) => self.header(rank),
            Next::Nothing => (self.background.pop_front()).inspect(|task| self.before_poll(task)),
            Next::Unusual => self.take_chosen(),
        }
    }

    /// Makes ready each task that has been woken, up to the last reading of the clock.
    #[inline]
    pub(super) fn take_in_wakes(&mut self) {
        serve_timers(self.port, self.now());
        self.drain_wakes(false);
    }

    /// If the CPU `is_free`, a sporadic job that has no rival is given it at once, and is returned.
    /// Wakes that come meanwhile wait for the next turn, so that no flood of them holds this one up.
    #[inline(always)]
    fn drain_wakes(&mut self, is_free: bool) -> Option<&'static TaskHeader> {
        for _ in 0..self.shared.wakes().checked_sub(1)? {
            self.take_in_wake(false);
        }
        let is_taken = self.take_in_wake(is_free) || is_free && self.scheduler.take_unrivalled();
        is_taken.then(|| self.header(self.scheduler.running()))?
    }

    /// True if the task has been given the CPU.
    #[inline(never)]
    fn take_in_wake(&mut self, is_free: bool) -> bool {
        let Some((task, woken_at)) = self.shared.take_wake() else {
            return false;
        };
        let (age, index) = (self.age(woken_at), task.index());
        self.note_wake_in_poll(task);
        if !self.scheduler.arrive_routinely(index, age) {
            cold_path();
            self.wake(task, age);
        } else if is_free && self.scheduler.take_newcomer(index) {
            return true;
        } else {
            self.scheduler.queue_newcomer(index);
        }
        false
    }

    /// How long ago a wake was. It can be a little later than the last reading of the clock.
    #[inline]
    fn age(&self, woken_at: usize) -> Span {
        if woken_at == UNTIMED {
            return 0;
        }
        ((self.now() as usize).wrapping_sub(woken_at) as isize).max(0) as Span
    }

    /// Makes a task ready, for a wake that is this old.
    #[inline(never)]
    pub(super) fn wake(&mut self, task: &'static TaskHeader, age: Span) {
        self.end_suspension(task, age);
        if self.scheduler.is_service(task.index()) {
            task.timed.store(false, Relaxed);
        }
        if self.is_live(task) || ptr::eq(task, self.root) {
            match task.rank() {
                Some(rank) => self
                    .scheduler
                    .wake(rank, age, self.unstarted.contains(rank)),
                None => self.background.push_back(task),
            }
        }
    }

    /// Takes the CPU back from the task that `decide` chose, whose poll has returned by `now`.
    /// True if that has routinely gone to wait.
    #[inline(always)]
    pub(super) fn retire(&mut self, now: Ticks) -> bool {
        self.shared.set_running(None);
        let time = self.scheduler.move_to(now);
        if !self.poll.is_only(Again::No, JobInPoll::Ended) {
            return self.pause(time);
        }
        let has_finished = self.finish_routinely(time, self.clocked_stretch());
        if !has_finished {
            self.retire_in_full(Life::Alive, time);
        }
        has_finished
    }

    /// The same for a poll that has done more or less than end a job, and has taken `time`.
    #[inline(never)]
    fn pause(&mut self, time: Span) -> bool {
        if self.poll.again == Again::No {
            return self.suspend(time);
        }
        let is_routine = if self.poll.ends_job() {
            LISTENERS.get() && self.give_way_routinely(time)
        } else {
            self.pause_routinely(time, true)
        };
        if !is_routine {
            self.retire_in_full(Life::Alive, time);
        }
        false
    }

    /// Ends the job of a task that has given way before it could listen for the next.
    #[inline]
    fn give_way_routinely(&mut self, time: Span) -> bool {
        let is_unheard = (self.running_slot()).is_some_and(|it| it.source() == Source::Unheard);
        let has_finished = is_unheard
            && !self.poll.has_checked_in
            && self.finish_routinely(time, self.clocked_stretch());
        if has_finished {
            self.scheduler.wait_to_listen();
        }
        has_finished
    }

    #[inline(never)]
    fn suspend(&mut self, time: Span) -> bool {
        self.begin_suspension();
        let is_routine = !self.scheduler.is_service(self.current.index())
            && !self.has_woken_another()
            && self.pause_routinely(time, false);
        if !is_routine {
            self.retire_in_full(Life::Alive, time);
        }
        is_routine
    }

    /// The same for a task whose future has gone.
    #[cold]
    #[inline(never)]
    pub(super) fn retire_for_good(&mut self) {
        self.shared.set_running(None);
        let time = self.scheduler.move_to(self.clock());
        self.retire_in_full(Life::Ended, time);
    }

    /// Charges the running task for `time` and a `stretch`, and ends its job, if there is no more to
    /// it than that.
    #[inline(always)]
    fn finish_routinely(&mut self, time: Span, stretch: Span) -> bool {
        if self.is_handing_off() {
            return false;
        }
        let stretch = if self.is_preemptible() { 0 } else { stretch };
        let has_finished = self.scheduler.finish_routinely(time, stretch);
        if has_finished {
            self.current.local.handoffs.set(0);
        }
        has_finished
    }

    /// Charges the running task for `time`, and makes it ready if it `goes_on`, if there is no more
    /// to it than that.
    #[inline(always)]
    fn pause_routinely(&mut self, time: Span, goes_on: bool) -> bool {
        if !self.scheduler.is_routine()
            || matches!(self.poll.job, JobInPoll::Offered | JobInPoll::Ended)
            || self.poll.has_unclocked_checkpoints
            || self.is_handing_off()
        {
            return false;
        }
        self.current.local.handoffs.set(0);
        let stretch = if self.is_preemptible() {
            0
        } else {
            self.clocked_stretch()
        };
        if !self.scheduler.pause_routinely(time, stretch, goes_on) {
            if self.current.rank().is_some() || stretch > self.scheduler.stretch_limit(NO_RANK) {
                return false;
            }
            self.charge_background(time);
            self.measure_stretch(stretch);
            self.queue_in_background();
        }
        self.emit(EventKind::Paused);
        true
    }

    /// Puts the running task, which is in the background, where its poll has asked to be.
    #[inline]
    fn queue_in_background(&mut self) {
        match self.poll.again {
            Again::Yielded => self.background.push_back(self.current),
            Again::Interrupted => self.background.push_front(self.current),
            Again::No => {}
        }
    }

    /// Whether the running service has gone to sleep, which ends its job. Its next wake is timed.
    fn has_served(&mut self) -> bool {
        let task = self.current;
        let is_asleep =
            self.poll.again == Again::No && !self.is_ready(task) && !self.is_blocked(task.index());
        // A timer that is overdue must not be taken for an arrival in the past.
        serve_timers(self.port, self.now());
        task.timed.store(is_asleep, Relaxed);
        is_asleep
    }

    #[inline(never)]
    fn retire_in_full(&mut self, life: Life, time: Span) {
        let task = self.current;
        // A job that has passed checkpoints can end routinely too.
        if life == Life::Alive
            && self.poll.ends_job()
            && self.poll.again == Again::No
            && !self.is_ready(task)
            && self.finish_routinely(time, self.stretch())
        {
            return;
        }
        self.withdraw_offer();
        self.charge_for(time);
        self.end_stretch();
        self.emit(EventKind::Paused);
        self.watch_contention();
        self.end_set_up();
        let again = self.poll.again;
        let ends_job =
            self.poll.ends_job() || self.scheduler.is_service(task.index()) && self.has_served();
        match (life, task.rank()) {
            (Life::Ended, _) if ENDINGS.get() => self.end_task(task),
            (_, None) => self.queue_in_background(),
            (_, Some(rank)) => {
                if again != Again::No {
                    self.scheduler.make_ready(rank);
                }
                if ends_job {
                    self.scheduler.finish(rank);
                } else {
                    self.scheduler.watch_unwatched();
                }
                // Only a checkpoint can have found a task ready that has ended its job.
                let is_asleep = ends_job && again == Again::No && !self.poll.has_checked_in;
                if !is_asleep && self.scheduler.is_isolated() && !self.is_blocked(rank) {
                    self.scheduler.account_for_pause(rank);
                    self.scheduler.close_books_after_poll();
                }
            }
        }
    }
}
