//! Whether an executor runs at all, so that a refused spawn can name the right fix.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::kernel::current;

/// The calls of `adm::run` that are under way, on all threads.
static RUNS: AtomicUsize = AtomicUsize::new(0);

/// Whether one runs the caller, has been interrupted by it, or runs on another thread.
pub(super) fn any() -> bool {
    current::with_shared(|_| ()).is_some() || cfg!(feature = "std") && RUNS.load(Relaxed) > 0
}

/// Counts as a running executor until it is dropped.
#[cfg(feature = "std")]
pub(crate) struct Running(());

#[cfg(feature = "std")]
impl Running {
    pub(crate) fn new() -> Self {
        RUNS.fetch_add(1, Relaxed);
        Self(())
    }
}

#[cfg(feature = "std")]
impl Drop for Running {
    fn drop(&mut self) {
        RUNS.fetch_sub(1, Relaxed);
    }
}
