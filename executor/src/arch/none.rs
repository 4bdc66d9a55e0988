//! No context switch: the build has no preemption, or the target has no file here.
//!
//! # Invariants
//! `prepare` refuses every caller, so no task is ever started.

#![allow(unsafe_code, dead_code)]

use core::ptr::NonNull;
use core::sync::atomic::AtomicBool;

use super::EntryPoint;

pub(crate) mod exported {}

pub(crate) const CAN_SWITCH: bool = false;
pub(crate) const LEAST_STACK: usize = 0;

#[repr(align(8))]
pub(crate) struct Aligned;

pub(crate) struct Suspended {
    pub(crate) stack_pointer: usize,
}

impl Suspended {
    pub(crate) unsafe fn start(_: NonNull<u32>, _: EntryPoint, _: *mut ()) -> Self {
        unreachable!()
    }
}

pub(crate) fn prepare() -> Result<bool, &'static str> {
    Ok(false)
}

pub(crate) fn request_switch() {}

pub(crate) unsafe fn switch_after_handler() {}

pub(crate) unsafe fn resume(_: Suspended, _: &AtomicBool, _: &AtomicBool) -> Option<Suspended> {
    unreachable!()
}

pub(crate) fn finish() -> ! {
    unreachable!()
}

pub(crate) unsafe fn peek(_: *const u32) -> u32 {
    unreachable!()
}
