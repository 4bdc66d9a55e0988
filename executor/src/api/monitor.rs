//! Naming a task that has seized the executor, from outside it.

use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use crate::kernel::current;
use crate::task::header::TaskHeader;

/// Finds a task that loops without awaiting, from an interrupt, the other core or another thread.
///
/// The executor itself can report such a task only when it returns or is preempted.
#[derive(Clone, Debug)]
pub struct Monitor(Waker);

impl Monitor {
    /// A monitor of the current executor.
    ///
    /// # Panics
    /// Outside a task.
    pub fn current() -> Self {
        current::with(|kernel| Self(kernel.root().with_waker(Waker::clone)))
    }

    /// The task, if any, that has kept the executor out ever since the previous call.
    ///
    /// Call it from one place, at intervals longer than any task's stretch. Interrupts may call it.
    pub fn stuck(&self) -> Option<&'static str> {
        let shared = TaskHeader::of(&self.0)?.shared();
        let running = shared.running_name();
        let stuck = running.filter(|_| shared.probed.load(Relaxed));
        shared.probed.store(running.is_some(), Relaxed);
        // The next checkpoint, or a preemption, then lets the executor in, which clears the probe.
        if running.is_some() {
            shared.notify();
        }
        stuck
    }

    /// The task that has the CPU. It leaves the probe to the user's own monitor.
    #[cfg(feature = "std")]
    pub(crate) fn running(&self) -> Option<&'static str> {
        TaskHeader::of(&self.0)?.shared().running_name()
    }
}
