//! Preemptible tasks: futures that are polled on a stack of their own.
//!
//! To the run loop such a task is an ordinary future. When anything happens, its poll is suspended
//! and returns `Pending`; the scheduler decides as usual; and the next poll carries on from there.

#[cfg(feature = "preempt")]
#[cfg_attr(feature = "std", path = "coroutine.rs")]
#[cfg_attr(not(feature = "std"), path = "own_stack.rs")]
mod context;
#[cfg(feature = "preempt")]
pub(crate) mod stack;
#[cfg(feature = "preempt")]
pub(crate) mod token;

use embassy_time::Duration;

use crate::kernel::checkpoint::burn;

/// Burns this much CPU time with no checkpoint, as a plain loop or a library call would.
///
/// Only a preemptible task is suspended meanwhile. Unlike a plain loop, it lets virtual time pass.
///
/// # Panics
/// Outside a task.
pub fn busy(time: Duration) {
    #[cfg(all(feature = "preempt", feature = "std"))]
    if context::busy(time.as_ticks()) {
        return;
    }
    burn(time.as_ticks(), None);
}
