//! Any other processor: no cores or handlers that can be told apart, and a sleep that spins.

use core::sync::atomic::Ordering;

use crate::sync::AtomicBool;

pub(super) fn core() -> usize {
    0
}

pub(super) fn level() -> u32 {
    0
}

pub(super) fn barrier() {
    core::sync::atomic::fence(Ordering::SeqCst);
}

pub(crate) fn ring() {}

pub(crate) fn sleep_while(all_clear: &AtomicBool) {
    while all_clear.load(Ordering::Relaxed) {
        core::hint::spin_loop();
    }
}

/// A handler needs no mark taken off here.
pub(super) fn unmark() -> impl Sized {}
