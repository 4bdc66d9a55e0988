//! The interrupt that the application lends to adm, to reach the other core or suspend a task.
//!
//! # Invariants
//! `SET_PENDING` is null, or a `fn(usize, bool)`.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Release};

use super::other::barrier;

static SET_PENDING: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// Has `set_pending(core, pending)` raise and clear the interrupt from now on.
pub fn supply(set_pending: fn(usize, bool)) {
    SET_PENDING.store(set_pending as *mut (), Release);
}

#[inline]
fn supplied() -> Option<fn(usize, bool)> {
    // SAFETY: the invariant, and null is `None`.
    unsafe { core::mem::transmute::<*mut (), Option<fn(usize, bool)>>(SET_PENDING.load(Acquire)) }
}

/// Whether the application has lent one.
#[inline]
pub fn is_supplied() -> bool {
    supplied().is_some()
}

/// Raises it on `core`, whose handler sees all that the caller has written.
#[inline]
pub fn raise(core: usize) {
    if let Some(set_pending) = supplied() {
        barrier();
        set_pending(core, true);
    }
}

/// Clears it on the calling core, before the caller reads anything more. So a request that this
/// wipes out is one whose cause the caller will see.
#[inline]
pub fn clear() {
    if let Some(set_pending) = supplied() {
        set_pending(super::core(), false);
        barrier();
    }
}
