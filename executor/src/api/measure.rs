//! Finding the numbers: the CPU's load, the live tasks, and a fresh start for all statistics.

use core::task::Waker;

use embassy_time::Duration;

use crate::kernel::measure::reading;
use crate::kernel::{Kernel, clock, current};
use crate::task::header::TaskHeader;

/// How busy the CPU has been since the executor started, or since [`reset_stats`].
///
/// An interrupt counts with whatever it interrupts: a task, the executor, or the sleep. So a
/// handler that runs while no task is ready is idle time, and so is all that an executor around
/// this one does. The executor's own work is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Load {
    elapsed: Duration,
    idle: Duration,
}

impl Load {
    /// The time that it covers.
    pub const fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// How much of that no task was ready.
    pub const fn idle(&self) -> Duration {
        self.idle
    }

    /// The rest, as a share of the whole from 0 to 100.
    pub fn percent(&self) -> f32 {
        let busy = (self.elapsed - self.idle).as_ticks();
        100.0 * busy as f32 / self.elapsed.as_ticks().max(1) as f32
    }
}

/// Lends the kernel, with the running task charged up to now.
fn up_to_date<R>(call: impl FnOnce(&Kernel) -> R) -> R {
    current::with(|kernel| {
        clock::charge_if_polling(kernel);
        call(kernel)
    })
}

/// The CPU's load so far. For that of an interval, subtract the times of two readings.
///
/// # Panics
/// Outside a task.
pub fn load() -> Load {
    let (elapsed, idle) = up_to_date(reading::elapsed_and_idle);
    Load {
        elapsed: Duration::from_ticks(elapsed),
        idle: Duration::from_ticks(idle),
    }
}

/// Starts the [`load`] and every task's [`stats`](crate::stats) afresh, as to leave start-up out.
/// Job numbers go on, and no job is touched.
///
/// # Panics
/// Outside a task.
pub fn reset_stats() {
    up_to_date(reading::reset_stats);
}

/// The name of each spawned task that has not ended: by rank, and then one for each background future.
///
/// # Panics
/// The iterator does, outside a task.
pub fn live_tasks() -> impl Iterator<Item = &'static str> {
    // A waker keeps its header alive.
    let mut last: Option<Waker> = None;
    core::iter::from_fn(move || {
        current::with(|kernel| {
            let task = reading::next_live(kernel, last.as_ref().and_then(TaskHeader::of))?;
            last = Some(task.with_waker(Waker::clone));
            Some(task.name())
        })
    })
}
