//! Arrivals that wait for a sporadic task, as the executor sees them.

use core::task::Waker;

use crate::model::time::Ticks;

/// A queue of arrival times, oldest first, such as a `Trigger`'s.
pub(crate) trait Backlog {
    /// The arrival that has `older` others before it.
    fn peek(&self, older: usize) -> Option<Ticks>;

    fn take(&self) -> Option<Ticks>;

    /// The task of this waker has ended. What is left waits for the next.
    fn unbind(&self, _task: &Waker) {}

    /// Adds an arrival, for a simulation that releases the task by name.
    #[cfg(feature = "std")]
    fn release(&self);
}
