//! Cortex-M: the core and exception numbers, and sleep on `wfe`.
//!
//! # Invariants
//! SIO is read only on a chip that has it, as the `rp2040` feature or the vector table shows. The
//! rest of the assembly changes no memory.

#![allow(unsafe_code)]

use core::arch::asm;
use core::sync::atomic::{AtomicBool, Ordering};

#[inline]
pub(super) fn core() -> usize {
    const SIO_CPUID: *const usize = 0xd000_0000 as *const usize;
    if !cfg!(feature = "rp2040") && !has_sio() {
        return 0;
    }
    // SAFETY: the chip has this register, and reading it has no effect.
    unsafe { SIO_CPUID.read_volatile() }
}

// On another chip a read of SIO would fault, so the linker is asked instead: this word is zero
// unless the vector table is the RP2040's or, with compare-and-swap, the RP2350's.
#[cfg(not(feature = "rp2040"))]
core::arch::global_asm!(
    #[cfg(not(target_has_atomic = "ptr"))]
    ".weakref adm_sio_handler, SIO_IRQ_PROC1",
    #[cfg(target_has_atomic = "ptr")]
    ".weakref adm_sio_handler, SIO_IRQ_FIFO",
    ".pushsection .rodata.__adm_sio_handler, \"a\"",
    ".balign 4",
    ".globl __adm_sio_handler",
    "__adm_sio_handler: .word adm_sio_handler",
    ".popsection",
);

#[inline]
fn has_sio() -> bool {
    unsafe extern "C" {
        safe static __adm_sio_handler: usize;
    }
    __adm_sio_handler != 0
}

#[inline]
pub(super) fn level() -> u32 {
    let ipsr;
    // SAFETY: reading IPSR has no effect.
    unsafe { asm!("mrs {}, IPSR", out(reg) ipsr, options(nomem, nostack, preserves_flags)) };
    ipsr
}

/// Orders accesses to memory and to devices.
#[inline]
pub(super) fn barrier() {
    // SAFETY: a barrier.
    unsafe { asm!("dsb", options(nostack, preserves_flags)) };
}

#[inline]
pub(crate) fn ring() {
    // SAFETY: a barrier and a hint. The barrier lets the other core see the flag before the event.
    unsafe { asm!("dsb", "sev", options(nostack, preserves_flags)) };
}

/// The event register latches a `sev` that lands between the load and the `wfe`.
#[inline]
pub(crate) fn sleep_while(all_clear: &AtomicBool) {
    while all_clear.load(Ordering::Relaxed) {
        // SAFETY: a hint.
        unsafe { asm!("wfe", options(nostack, preserves_flags)) };
    }
}

/// A handler needs no mark taken off here.
pub(super) fn unmark() -> impl Sized {}
