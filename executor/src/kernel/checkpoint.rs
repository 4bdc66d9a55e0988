//! A decision in the middle of a poll, after which the task goes on or gives way.

use core::future::Future;
use core::pin::Pin;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, Waker};

use super::current;
use super::state::{Again, Kernel};
use crate::model::time::Ticks;
use crate::policy::ranks::RankSet;
use crate::policy::stats::MEASURES;
use crate::sync::in_use::LISTENERS;
use crate::task::header::TaskHeader;
use crate::task::platform::HAS_INTERRUPTS;
#[cfg(feature = "preempt")]
use crate::{policy::slot::Slot, task::header::SplitHandoff};

/// Where a task is when it lets the executor in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// At a checkpoint that it has just reached.
    Reached,
    /// At one where it has given way before. Only another task holds it there again, or else a
    /// branch that keeps waking the task would starve this one.
    Resumed,
    /// In `work`, with time still to burn.
    Burning,
    /// Between two jobs, in one poll.
    BetweenJobs,
}

/// The future of one checkpoint.
pub(crate) struct Checkpoint(pub(crate) Stop);

impl Future for Checkpoint {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let is_clear = || current::with_shared(|it| it.all_clear.load(Relaxed)) == Some(true);
        if HAS_INTERRUPTS && is_clear() {
            if MEASURES {
                current::try_with(Kernel::clock_checkpoint);
            }
            return Poll::Ready(());
        }
        if !gives_way(cx.waker(), self.0) {
            return Poll::Ready(());
        }
        self.0 = Stop::Resumed;
        Poll::Pending
    }
}

/// Lets the executor in. If the task must give way, it is polled again with no wake.
#[inline(never)]
pub(crate) fn gives_way(waker: &Waker, at: Stop) -> bool {
    let gives_way = current::try_with(|kernel| kernel.let_in(at)) == Some(true);
    if gives_way {
        come_back(waker, Again::Interrupted);
    }
    gives_way
}

/// Has the task polled again. A waker that is not the task's own must be told as well.
#[inline]
pub(crate) fn come_back(waker: &Waker, why: Again) {
    if current::try_with(|kernel| kernel.come_back(waker, why)) != Some(true) {
        waker.wake_by_ref();
    }
}

/// Burns CPU time. If that is `interruptible`, it stops when the task should give way, and gives
/// what is left.
pub(crate) fn burn(time: Ticks, interruptible: bool) -> Ticks {
    let end = current::with(|kernel| kernel.progress()).saturating_add(time);
    let mut left = time;
    while left > 0 && !(interruptible && current::with(Kernel::should_give_way)) {
        // A real clock moves by itself.
        if let Some(simulation) = current::simulation() {
            if interruptible {
                current::with(|kernel| kernel.burn_until_next_event(left));
            } else {
                let (task, since) = current::with(|kernel| (kernel.current, kernel.stretch_from));
                simulation.pass_uninterrupted(task, since, left);
            }
        }
        left = end.saturating_sub(current::with(|kernel| kernel.progress()));
    }
    left
}

impl Kernel {
    /// As the function of this name. False if the caller must still wake `waker`.
    #[inline]
    pub(crate) fn come_back(&mut self, waker: &Waker, why: Again) -> bool {
        self.poll.again = why;
        self.is_own(waker)
    }

    /// Whether a branch of the running task has given way in this poll.
    #[inline]
    pub(crate) fn has_given_way(&self) -> bool {
        self.poll.again != Again::No
    }

    /// A checkpoint, for a task that has time still to burn.
    pub(crate) fn should_give_way(&mut self) -> bool {
        if !(HAS_INTERRUPTS && self.shared.all_clear.load(Relaxed)) {
            return self.let_in(Stop::Burning);
        }
        if MEASURES {
            self.clock_checkpoint();
        }
        false
    }

    /// Ends the stretch at a checkpoint that has nothing else to do.
    #[inline(never)]
    fn clock_checkpoint(&mut self) {
        self.end_stretch_at(self.port.low_ticks());
    }

    /// A clock by which to burn time. Virtual time passes only for the task that burns it, and for
    /// any interrupts that are charged.
    #[inline]
    fn progress(&self) -> Ticks {
        let simulated = (self.simulation()).map(|it| self.clock() - it.interrupt_time());
        simulated.unwrap_or_else(|| self.cpu_time())
    }

    /// In virtual time, burns up to `time` as if there were a checkpoint at every instant.
    fn burn_until_next_event(&mut self, time: Ticks) {
        let until = self.clock().saturating_add(time).min(self.horizon());
        // A hook may have woken a task since the executor looked, and that comes first.
        if let Some(simulation) = self.simulation()
            && !(self.shared.has_wakes() && self.is_polling())
        {
            simulation.advance(until);
            self.stretch_from = self.clock() as usize;
        }
    }

    /// Lets the executor look, in the middle of a poll. True if the task should give way.
    ///
    /// The stretch then goes on until the poll returns, since other branches may yet compute.
    fn let_in(&mut self, at: Stop) -> bool {
        if !self.is_polling() {
            return false;
        }
        if HAS_INTERRUPTS {
            self.shared.sound_all_clear();
        }
        self.charge();
        self.must_give_way(at)
    }

    /// The same, when the task has just been charged.
    #[inline(never)]
    pub(super) fn must_give_way(&mut self, at: Stop) -> bool {
        self.withdraw_offer();
        if LISTENERS.get() {
            self.catch_up_with_listener();
        }
        self.stretch_from = (self.now() as usize).wrapping_sub(self.stretch());
        (
            self.poll.has_checked_in,
            self.poll.has_unclocked_checkpoints,
        ) = (true, false);
        if self.shared.has_wakes() {
            self.set_aside = RankSet::EMPTY;
        }
        self.end_set_up();
        let mut running = RankSet::EMPTY;
        if let Some(rank) = self.current.rank() {
            running.insert(rank);
            if self.scheduler.is_isolated() && at != Stop::BetweenJobs {
                (self.scheduler).account_for_checkpoint(rank, at == Stop::Burning);
            }
        }
        if self.is_outranked(running) || self.has_another_branch_to_poll(at) {
            // Two branches are held. The first to go on will stop again, so that both get a turn.
            if self.has_given_way() && at != Stop::Burning {
                self.current.local.crowded.set(true);
            }
            self.decide_again();
            return true;
        }
        self.end_stretch();
        self.shared.clear_probe();
        if at == Stop::BetweenJobs {
            self.decide_again();
        } else {
            self.set_alarm(self.port, self.due());
            self.poll.has_unclocked_checkpoints = true;
        }
        false
    }

    /// Whether another task should have the CPU, or a simulation's own loop.
    fn is_outranked(&mut self, running: RankSet) -> bool {
        if (self.simulation()).is_some_and(|it| it.look(self.current) <= self.now()) {
            return true;
        }
        self.take_in_wakes();
        self.scheduler.watch_unwatched();
        !self.keeps_cpu(running)
    }

    fn has_another_branch_to_poll(&self, at: Stop) -> bool {
        match at {
            Stop::Reached => self.current.local.crowded.take() || self.is_ready(self.current),
            Stop::Burning => self.is_ready(self.current),
            Stop::Resumed | Stop::BetweenJobs => false,
        }
    }
}

/// Preemption cuts a poll into pieces, each of which is a poll to the run loop.
impl Kernel {
    /// The task has been woken. If its poll is under way, that wake may be spent on resuming it.
    #[inline]
    pub(super) fn note_wake_in_poll(&self, task: &TaskHeader) {
        if cfg!(feature = "preempt") && (task.local.mid_poll.get() || self.is_running(task)) {
            task.local.woken_mid_poll.set(true);
        }
    }

    /// The running task has been preempted, or its poll has ended `Pending` after being preempted.
    /// It is polled again, unless it plainly waits for a job and can have missed nothing.
    #[cfg(feature = "preempt")]
    pub(crate) fn poll_again(&mut self, was_woken: bool) {
        let task = &self.current.local;
        let has_returned = !task.mid_poll.get();
        if !has_returned && self.poll.again != Again::No {
            // A branch has asked for another poll, and going on with this one is not that.
            task.woken_mid_poll.set(true);
        }
        let waits = || self.poll.ends_job() || self.running_slot().is_some_and(Slot::is_listening);
        if self.poll.again != Again::No || has_returned && !was_woken && waits() {
            return;
        }
        self.poll.again = Again::Interrupted;
        if has_returned && task.split_handoff.get() == SplitHandoff::HasWoken {
            task.split_handoff.set(SplitHandoff::HasReturned);
        }
    }
}
