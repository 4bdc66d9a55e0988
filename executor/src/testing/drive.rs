//! Running a simulation: the executor's own turns, with the clock moved on between them.

use core::future::IntoFuture;
use core::pin::pin;
use core::task::Poll;

use embassy_time::{Duration, Instant};

use super::sim::Sim;
use super::stall;
use crate::kernel::checkpoint::burn;
use crate::kernel::current::{self, InUse};
use crate::kernel::step::{Main, Step, step};
use crate::kernel::{alarm, clock, run};
use crate::model::time::{Span, Ticks, secs, span};
use crate::sched::{job, pick};
use crate::trace::in_millis;

/// A step ends after this long, even if its task could keep the CPU.
const LONGEST_STEP: Duration = secs(1);

/// What one turn came to.
#[derive(PartialEq, Eq)]
enum Progress {
    Polled,
    /// No task was ready, and the clock has moved on to the next thing that is due.
    Waited,
    /// No task was ready, and nothing is due, ever.
    Stopped,
}

impl Sim {
    /// Runs for this long.
    #[track_caller]
    pub fn run_for(&mut self, time: Duration) {
        self.run_until(self.now().saturating_add(time));
    }

    /// Runs until the clock reads `end`. What falls due at `end` is left for the next call.
    ///
    /// A task that keeps the executor out at `end` first runs to the end of that stretch.
    #[track_caller]
    pub fn run_until(&mut self, end: Instant) {
        let outcome = self.drive(end, || {
            while self.now() < end {
                if self.turn(end, &mut |_| {})? == Progress::Stopped {
                    // Short of a cycle, the test may yet wake a task itself.
                    stall::check_mutexes(&self.kernel)?;
                    self.clock.advance(end);
                    clock::resume(&self.kernel, &*self.clock);
                }
            }
            Ok(())
        });
        self.or_fail(outcome);
    }

    /// Polls the task that should run, once, and gives its name. If none is ready, it moves the
    /// clock on to the next time at which anything is due, and gives `None`.
    #[track_caller]
    pub fn step(&mut self) -> Option<&'static str> {
        let pause = self.now().saturating_add(LONGEST_STEP);
        let outcome = self.drive(pause, || self.turn(Instant::MAX, &mut |_| {}));
        let polled = self.or_fail(outcome) == Progress::Polled;
        polled.then(|| self.kernel.current().name())
    }

    /// Runs until `future` ends, and gives its output. It runs as the background task `main`.
    ///
    /// # Panics
    /// If it has not ended `within` this much virtual time, or nothing in the simulation is left
    /// that could wake it.
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&mut self, within: Duration, future: F) -> F::Output {
        // One tick more, since what falls due at the pause is left undone.
        let limit = within.checked_add(Duration::from_ticks(1));
        let end = self.now().saturating_add(limit.unwrap_or(within));
        run::start_main(&self.kernel);
        let outcome = self.drive(end, || {
            let mut future = pin!(future.into_future());
            let mut output = Poll::Pending;
            loop {
                let progress = self.turn(end, &mut |cx| output = future.as_mut().poll(cx))?;
                let kernel = &self.kernel;
                match output {
                    Poll::Ready(output) => return Ok(output),
                    _ if progress == Progress::Stopped => return Err(stall::deadlock(kernel)),
                    _ if self.now() >= end => return Err(stall::timed_out(kernel, within)),
                    Poll::Pending => {}
                }
            }
        });
        self.or_fail(outcome)
    }

    /// Calls `turns` inside the executor, whose tasks give way at `pause`.
    fn drive<R>(&self, pause: Instant, turns: impl FnOnce() -> R) -> R {
        self.listen();
        self.time.prepare(pause.as_ticks());
        self.listing.note_run();
        let _entered = self.listing.enter();
        current::enter(&self.kernel, || {
            let outcome = turns();
            self.take_in_past_releases();
            outcome
        })
    }

    /// One turn of the executor. An idle one moves the clock on, to `end` at most.
    #[inline]
    fn turn(&self, end: Instant, main: Main<'_>) -> Result<Progress, stall::Failure> {
        self.watchdog.feed();
        let scheduler = &self.kernel.scheduler;
        if scheduler.unstarted.is_empty() || pick::next_to_set_up(scheduler).is_none() {
            self.world.fire(self.now().as_ticks());
        }
        let kernel = InUse::new(&self.kernel);
        let is_idle = loop {
            match step(&kernel, &*self.clock, main, || {
                kernel.lend(|| self.pay_for_turn())
            }) {
                Step::Served => {}
                step => break step == Step::Idle,
            }
        };
        if self.world.panic.borrow().is_some() {
            return Err(self.world.panic.take().unwrap_or_default());
        }
        if !is_idle {
            if let Some(polls) = &mut *self.time.polls.borrow_mut() {
                polls.after(&kernel);
            }
            return self.spin.count(&kernel).map(|()| Progress::Polled);
        }
        let due = alarm::next_event(&kernel).min(self.world.next());
        if !kernel.shared().has_wakes() {
            if due == Ticks::MAX {
                return Ok(Progress::Stopped);
            }
            self.clock.advance(Instant::from_ticks(due).min(end));
        }
        clock::resume(&kernel, &*self.clock);
        Ok(Progress::Waited)
    }

    /// Lets the executor's time for the coming poll pass, if that is charged. Returns how much of that is
    /// the declared overhead, which counts as the task's own.
    #[inline]
    fn pay_for_turn(&self) -> Span {
        let times = (self.time.polls.borrow_mut().as_mut()).map(|polls| polls.before(&self.kernel));
        let Some((turn, overhead)) = times else {
            return 0;
        };
        self.time.has_paid_for_poll.set(turn + overhead > 0);
        burn(turn + overhead, None);
        span(overhead)
    }

    /// Has the events and the slots show every job that has arrived before now.
    fn take_in_past_releases(&self) {
        let scheduler = &InUse::new(&self.kernel).scheduler;
        for slot in scheduler.slots {
            if !slot.has_job() && slot.source.get().is_timed() && slot.next.get() < scheduler.now()
            {
                job::review(scheduler, slot);
            }
        }
    }

    #[track_caller]
    fn or_fail<T>(&self, outcome: Result<T, stall::Failure>) -> T {
        let (at, seed) = (in_millis(self.now().as_ticks()), self.world.seed);
        match outcome {
            Ok(output) => output,
            Err(failure) => panic!("{failure}\nat {at} ms, with seed {seed}"),
        }
    }
}
