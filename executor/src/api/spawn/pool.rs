//! The memory of one use of `spawn_static!` with `std`. Each thread has its own.
//!
//! It is on the heap rather than in the thread-local itself. An executor can be leaked, and the
//! memory of a pinned future must then outlast the thread, as other memory may still point to it.

use alloc::vec::Vec;

use super::storage::Storage;

/// Memory for `COPIES` tasks, which is freed with its thread unless it is still in use.
pub struct Pool<const BYTES: usize, const COPIES: usize>(pub(super) Vec<Storage<BYTES>>);

impl<const BYTES: usize, const COPIES: usize> Default for Pool<BYTES, COPIES> {
    fn default() -> Self {
        Self((0..COPIES).map(|_| Storage::new()).collect())
    }
}

impl<const BYTES: usize, const COPIES: usize> Drop for Pool<BYTES, COPIES> {
    fn drop(&mut self) {
        if !self.0.iter().all(|storage| storage.users.claim()) {
            core::mem::forget(core::mem::take(&mut self.0));
        }
    }
}
