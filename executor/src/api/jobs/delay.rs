//! The CPU time that a simulation adds to a job, which passes while the job is still being awaited.

use core::task::{Poll, Waker};

use crate::kernel::checkpoint::come_back;
use crate::kernel::simulation::SIMULATES;
use crate::kernel::{Again, Kernel, current};

/// Outside a simulation it does nothing.
#[derive(Default)]
pub(super) struct Delay {
    is_under_way: bool,
}

impl Delay {
    /// Begins the delay, if any, of the job that the running task has just taken.
    #[inline]
    pub(super) fn begin(&mut self, waker: &Waker) -> Poll<bool> {
        let is_delayed = |kernel: &Kernel| kernel.simulation().is_some_and(|it| it.delays_jobs());
        if !(SIMULATES && current::try_with(is_delayed) == Some(true)) {
            return Poll::Ready(true);
        }
        self.burn(true, waker)
    }

    /// Carries on with it. Gives whether there was one and its job is still in hand.
    #[inline]
    pub(super) fn resume(&mut self, waker: &Waker) -> Poll<bool> {
        if !(SIMULATES && self.is_under_way) {
            return Poll::Ready(false);
        }
        self.burn(false, waker)
    }

    #[inline]
    fn burn(&mut self, is_new: bool, waker: &Waker) -> Poll<bool> {
        let Some(simulation) = current::simulation() else {
            return Poll::Ready(true);
        };
        let polled = simulation.delay_job(is_new);
        self.is_under_way = polled.is_pending();
        if self.is_under_way {
            come_back(waker, Again::Interrupted);
        }
        polled
    }
}

impl Drop for Delay {
    #[inline]
    fn drop(&mut self) {
        if SIMULATES
            && self.is_under_way
            && let Some(simulation) = current::simulation()
        {
            simulation.cancel_delay();
        }
    }
}
