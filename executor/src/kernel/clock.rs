//! The executor's use of the clock: charging CPU time, measuring stretches, and the alarm.

use core::sync::atomic::Ordering::Relaxed;

use adm_timer::Port;
use embassy_time::Instant;

use super::state::Kernel;
use crate::model::time::{Span, Ticks, span};
use crate::policy::event::{EventKind, Surge};
use crate::policy::stats::MEASURES;
use crate::task::platform::{HAS_INTERRUPTS, serve_timers};

impl Kernel {
    /// The last reading of the clock.
    #[inline]
    pub(crate) fn now(&self) -> Ticks {
        self.scheduler.now()
    }

    /// A new reading, for which no one is charged.
    #[inline]
    pub(crate) fn clock(&self) -> Ticks {
        self.port.now().as_ticks()
    }

    /// Reads the clock for the first time.
    #[inline]
    pub(crate) fn start_clock(&mut self, port: &dyn Port) {
        let now = port.now().as_ticks();
        self.scheduler.start_at(now);
        self.ledger.iter_mut().for_each(|ledger| ledger.since = now);
    }

    /// Reads the clock after a time for which no task is to be charged.
    #[inline]
    pub(crate) fn resume(&mut self, port: &dyn Port) {
        let (before, now) = (self.now(), port.now().as_ticks());
        self.scheduler.move_to(now);
        (self.ledger.iter_mut()).for_each(|ledger| ledger.idle += now - before);
    }

    /// Reads the clock, and charges the running task up to it.
    #[inline(never)]
    pub(crate) fn charge(&mut self) {
        let time = self.scheduler.move_to(self.clock());
        self.charge_for(time);
    }

    /// Charges the running task for the `time` up to the last reading of the clock.
    #[inline]
    pub(super) fn charge_for(&mut self, time: Span) {
        let rank = self.current.rank();
        if self.scheduler.has_open_books() {
            self.scheduler.pay(rank, time);
        }
        let Some(rank) = rank else {
            return self.charge_background(time);
        };
        // Set-up code is outside the analysis, and cannot overrun.
        if self.scheduler.charge(rank, time) && !self.unstarted.contains(rank) {
            self.scheduler.overrun(rank, time);
        }
    }

    #[inline(always)]
    pub(super) fn charge_background(&mut self, time: Span) {
        self.background_cpu += time as Ticks;
        self.current.with_meter(|meter| {
            meter.record.cpu += time as Ticks;
            meter.clock = meter.clock.wrapping_add(time);
        });
    }

    /// A clock that runs only while the running task does. Background tasks share one.
    pub(crate) fn cpu_time(&self) -> Ticks {
        let charged = self.running_slot().map(|slot| slot.cpu_time());
        charged.unwrap_or(self.background_cpu) + (self.clock() - self.now())
    }

    /// How long the running task has kept the executor out, at the last reading of the clock.
    #[inline(never)]
    pub(super) fn stretch(&self) -> Span {
        let length = self.clocked_stretch();
        if HAS_INTERRUPTS && !MEASURES && self.poll.has_unclocked_checkpoints {
            // All that is known is that no checkpoint has come since the alarm.
            return length.min(span(self.now().saturating_sub(self.alarm)));
        }
        length
    }

    /// The same, if each of its checkpoints has read the clock.
    #[inline]
    pub(super) fn clocked_stretch(&self) -> Span {
        (self.now() as usize).wrapping_sub(self.stretch_from)
    }

    /// The running task has let the executor in, at the last reading of the clock.
    #[inline]
    pub(super) fn end_stretch(&mut self) {
        if !self.is_preemptible() {
            self.count_stretch(self.stretch(), self.now() as usize);
        }
    }

    /// The same at a later time, by its low bits, up to which no one has been charged.
    pub(super) fn end_stretch_at(&mut self, now: usize) {
        if !self.is_preemptible() && self.is_polling() {
            self.count_stretch(now.wrapping_sub(self.stretch_from), now);
        }
    }

    #[inline(always)]
    fn count_stretch(&mut self, length: Span, end: usize) {
        self.stretch_from = end;
        self.measure_stretch(length);
        if self.scheduler.is_long_stretch(self.current.index(), length) {
            self.emit(EventKind::Surge(Surge::LongStretch));
        }
    }

    /// The running task has let the executor in, and its stretch up to here has been counted.
    #[inline]
    pub(super) fn begin_stretch(&mut self) {
        (self.stretch_from, self.poll.has_unclocked_checkpoints) = (self.now() as usize, false);
        self.shared.clear_probe();
    }

    #[inline]
    pub(crate) fn is_preemptible(&self) -> bool {
        cfg!(feature = "preempt") && self.current.local.preemptible.get()
    }

    /// Sets the alarm for the time that is `due`. Call it after `Shared::sound_all_clear`.
    #[inline]
    pub(super) fn set_alarm(&mut self, port: &dyn Port, due: Ticks) {
        // The low bits are enough to tell that it is a new time, and not "never".
        if due as usize == self.alarm as usize || due as usize == usize::MAX {
            return self.set_alarm_unless_set(due);
        }
        self.arm(port, due);
    }

    #[inline(never)]
    fn set_alarm_unless_set(&mut self, due: Ticks) {
        let is_same = core::mem::replace(&mut self.alarm, due) == due;
        if due == Ticks::MAX || is_same && !self.shared.alarm_fired.load(Relaxed) {
            return;
        }
        self.arm(self.port, due);
        if is_same {
            self.watch_evictions();
        }
    }

    #[inline]
    fn arm(&mut self, port: &dyn Port, due: Ticks) {
        self.alarm = due;
        self.shared.alarm_fired.store(false, Relaxed);
        (self.root).with_alarm_waker(|waker| port.set_alarm(Instant::from_ticks(due), waker));
    }

    /// Has any wake or timed event from now on notify the executor. False if a wake has come already.
    #[inline]
    pub(super) fn stand_by(&mut self, port: &dyn Port, due: Ticks) -> bool {
        self.shared.sound_all_clear();
        self.set_alarm(port, due);
        !self.shared.has_wakes()
    }

    /// As [`stand_by`](Self::stand_by), before a task from which only an interrupt takes the CPU.
    #[cfg(all(feature = "preempt", not(feature = "std")))]
    pub(crate) fn stand_by_to_preempt(&mut self) -> bool {
        // New periodic tasks wait for one another's set-up code, so no alarm may be there to end it.
        const LONGEST_SET_UP: Ticks = crate::model::time::ms(1).as_ticks();
        self.scheduler.watch_unwatched();
        if !self.unstarted.is_empty()
            && let Some(rank) = self.current.rank()
            && self.now() + LONGEST_SET_UP < self.due()
        {
            self.scheduler.review_in(rank, LONGEST_SET_UP as Span);
        }
        let due = self.due();
        // Going in only to be sent back by the alarm would delay the job that is due.
        self.clock() < due && self.stand_by(self.port, due)
    }

    /// When something is next due, given that no task is ready.
    #[inline(never)]
    pub(super) fn due_when_idle(&mut self) -> Ticks {
        self.scheduler.due_when_idle()
    }

    /// The same, if it is plain that no task is ready.
    #[inline]
    pub(super) fn rest_routinely(&mut self) -> Option<Ticks> {
        let has_work = || self.background.front().is_some() || self.shared.has_wakes();
        self.scheduler.rest_routinely(has_work)
    }

    /// Sleeps until something happens, at the latest when it is `due`.
    #[inline(never)]
    pub(super) fn sleep(&mut self, port: &dyn Port, due: Ticks) {
        let timer = serve_timers(port, self.now());
        if self.stand_by(port, due) {
            let until = Instant::from_ticks(due.min(timer));
            if MEASURES {
                // Going to sleep is not idle time.
                self.scheduler.move_to(port.now().as_ticks());
            }
            port.idle(until, &self.shared.all_clear);
        }
        self.resume(port);
    }

    /// The next time at which something is known to happen.
    #[inline]
    pub(crate) fn horizon(&self) -> Ticks {
        serve_timers(self.port, self.now()).min(self.due())
    }

    /// The same, given that no task is ready.
    #[cfg(feature = "std")]
    #[inline]
    pub(crate) fn idle_horizon(&mut self) -> Ticks {
        serve_timers(self.port, self.now()).min(self.scheduler.due_when_idle())
    }
}
