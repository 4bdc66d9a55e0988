//! 32-bit RISC-V in machine mode: the hart, telling a handler, and sleep on `wfi`.
//!
//! # Invariants
//! The hart is in machine mode. Of its state only MIE and MPIE are changed, and they are put back
//! before any `mret` of the caller's.

#![allow(unsafe_code)]

use core::arch::asm;
use core::sync::atomic::{AtomicBool, Ordering};

/// In mstatus: interrupts are enabled, and were before the last trap.
const MIE: u32 = 1 << 3;
const MPIE: u32 = 1 << 7;

#[inline]
pub(super) fn core() -> usize {
    let hart: usize;
    // SAFETY: reading mhartid has no effect, and bare-metal code runs in machine mode.
    unsafe { asm!("csrr {}, mhartid", out(reg) hart, options(pure, nomem, nostack)) };
    hart
}

/// Taking an interrupt clears MIE and sets MPIE. A critical section may leave the same mark.
#[inline]
fn looks_like_a_handler() -> bool {
    let mstatus: u32;
    // SAFETY: as in `core`.
    unsafe { asm!("csrr {}, mstatus", out(reg) mstatus, options(nomem, nostack)) };
    mstatus & (MIE | MPIE) == MPIE
}

/// It includes the hart, of which there may be more than `CORES`.
#[inline]
pub(super) fn level() -> u32 {
    (core() as u32) << 1 | u32::from(looks_like_a_handler())
}

/// Takes a handler's mark off an executor that starts with interrupts masked, while it runs.
pub(super) fn unmark() -> impl Sized {
    Unmarked::new()
}

struct Unmarked(u32);

impl Unmarked {
    fn new() -> Self {
        let mark = if looks_like_a_handler() { MPIE } else { 0 };
        // SAFETY: only `mret` reads MPIE, and `drop` puts it back before the caller's.
        unsafe { asm!("csrc mstatus, {}", in(reg) mark, options(nostack)) };
        Self(mark)
    }
}

impl Drop for Unmarked {
    fn drop(&mut self) {
        // SAFETY: it puts back what `new` found.
        unsafe { asm!("csrs mstatus, {}", in(reg) self.0, options(nostack)) };
    }
}

/// Orders accesses to memory and to devices.
#[inline]
pub(super) fn barrier() {
    // SAFETY: a barrier.
    unsafe { asm!("fence", options(nostack)) };
}

/// An interrupt that rings has already ended the `wfi`, and the other hart raises one.
pub(crate) fn ring() {}

/// `wfi` ends on a pending interrupt even while masked, so none fits between load and sleep. A
/// critical section would keep the other hart out for the whole sleep.
pub(crate) fn sleep_while(all_clear: &AtomicBool) {
    if super::IS_DUAL && !super::software_interrupt::is_supplied() {
        // Nothing could end a `wfi` for the other hart.
        while all_clear.load(Ordering::Relaxed) {
            core::hint::spin_loop();
        }
        return;
    }
    let before: u32;
    // SAFETY: it masks interrupts, gives a hint, and puts the mask back as it was.
    unsafe {
        asm!("csrrci {}, mstatus, {}", out(reg) before, const MIE, options(nostack));
        if all_clear.load(Ordering::Relaxed) {
            asm!("wfi", options(nostack));
        }
        asm!("csrs mstatus, {}", in(reg) before & MIE, options(nostack));
    }
}
