//! What differs between processors: where code is running, and how to sleep. Callable from anywhere.

#![allow(unsafe_code)]

pub(crate) use arch::{ring, sleep_while};

/// How many cores [`core()`] tells apart.
pub const CORES: usize = if cfg!(feature = "rp2040") { 2 } else { 1 };

/// The calling core, below [`CORES`].
#[inline(always)]
pub fn core() -> usize {
    #[cfg(all(feature = "rp2040", target_os = "none"))]
    // SAFETY: SIO's CPUID register, which is always readable on the chip that the feature names.
    return unsafe { (0xd000_0000 as *const usize).read_volatile() } & 1;
    #[cfg(not(all(feature = "rp2040", target_os = "none")))]
    0
}

/// A number that differs between a piece of code and any handler that interrupts it.
///
/// On Cortex-M it is the exception number. On RISC-V it tells whether interrupts are masked, as
/// they are in a handler that does not nest. Elsewhere it is always zero.
#[inline(always)]
pub fn level() -> u32 {
    arch::level()
}

#[cfg(all(target_arch = "arm", target_os = "none"))]
mod arch {
    use core::arch::asm;
    use core::sync::atomic::{AtomicBool, Ordering};

    #[inline(always)]
    pub(super) fn level() -> u32 {
        let ipsr;
        // SAFETY: reading IPSR has no effect.
        unsafe { asm!("mrs {}, IPSR", out(reg) ipsr, options(nomem, nostack, preserves_flags)) };
        ipsr
    }

    #[inline(always)]
    pub(crate) fn ring() {
        // SAFETY: a barrier and a hint. The barrier lets the other core see the flag before the event.
        unsafe { asm!("dsb", "sev", options(nostack, preserves_flags)) };
    }

    /// The event register latches a `sev` that lands between the load and the `wfe`.
    #[inline(always)]
    pub(crate) fn sleep_while(calm: &AtomicBool) {
        while calm.load(Ordering::Relaxed) {
            // SAFETY: a hint.
            unsafe { asm!("wfe", options(nostack, preserves_flags)) };
        }
    }
}

#[cfg(all(target_arch = "riscv32", target_os = "none"))]
mod arch {
    use core::arch::asm;
    use core::sync::atomic::{AtomicBool, Ordering};

    const MSTATUS_MIE: u32 = 1 << 3;

    #[inline(always)]
    pub(super) fn level() -> u32 {
        let mstatus: u32;
        // SAFETY: reading mstatus has no effect, and bare-metal code runs in machine mode.
        unsafe { asm!("csrr {}, mstatus", out(reg) mstatus, options(nomem, nostack)) };
        !mstatus & MSTATUS_MIE
    }

    /// Only an interrupt can be ringing, and that has already ended the `wfi`.
    pub(crate) fn ring() {}

    /// `wfi` ends on a pending interrupt even while masked, so none fits between load and sleep.
    pub(crate) fn sleep_while(calm: &AtomicBool) {
        critical_section::with(|_| {
            if calm.load(Ordering::Relaxed) {
                // SAFETY: a hint.
                unsafe { asm!("wfi", options(nostack)) };
            }
        });
    }
}

#[cfg(not(all(any(target_arch = "arm", target_arch = "riscv32"), target_os = "none")))]
mod arch {
    use core::sync::atomic::{AtomicBool, Ordering};

    pub(super) fn level() -> u32 {
        0
    }

    pub(crate) fn ring() {}

    pub(crate) fn sleep_while(calm: &AtomicBool) {
        while calm.load(Ordering::Relaxed) {
            core::hint::spin_loop();
        }
    }
}
