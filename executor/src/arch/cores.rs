//! What the application tells adm about its chip: which core is which, and a software interrupt.

#![allow(unsafe_code)]

use adm_timer::cpu::software_interrupt;

/// How to tell a chip's two cores apart, so that each can run an [`Executor`](crate::Executor).
///
/// Enable the `dual-core` feature, and name the type once with [`set_cores!`](crate::set_cores).
/// Cores that run separate programs, as an nRF5340's usually do, need only `single-core`.
///
/// ```no_run
/// struct Rp2350;
///
/// // SAFETY: SIO's CPUID reads 0 or 1, and the HAL's critical section takes a spin lock.
/// unsafe impl adm::port::Cores for Rp2350 {
///     fn current() -> usize {
///         unsafe { (0xd000_0000 as *const usize).read_volatile() }
///     }
/// }
///
/// adm::set_cores!(Rp2350);
/// ```
///
/// # Safety
/// - `current` always gives 0 on one core and 1 on the other. No third core runs the program, and
///   each core runs one thread of it.
/// - The program's critical section keeps the other core out, and the cores see the same memory,
///   with no data cache that is not coherent.
/// - Off Cortex-M, interrupt handlers keep to the uses that [the crate's page](crate#interrupts) lists.
#[cfg(feature = "dual-core")]
pub unsafe trait Cores {
    /// The calling core. Core 0 is the one that the time driver interrupts.
    ///
    /// It is called in every poll and from interrupts, so it should only read a register.
    fn current() -> usize;
}

/// Names the type that implements [`port::Cores`](crate::port::Cores). Use it once in a program.
#[cfg(feature = "dual-core")]
#[macro_export]
macro_rules! set_cores {
    ($cores:ty) => {
        const _: () = {
            // The linker quotes this name if the program lacks it.
            #[unsafe(export_name = "adm's `dual-core` feature needs one `adm::set_cores!(Type)`")]
            fn current_core() -> usize {
                <$cores as $crate::port::Cores>::current()
            }
        };
    };
}

/// Lends adm an interrupt on each core. `set_pending(core, pending)` raises or clears it.
///
/// RISC-V needs one for preemption. With `dual-core`, a wake from the other core raises it too, to
/// end a sleep or suspend a preemptible task at once. Without it a RISC-V hart spins in place of
/// sleeping, and a Cortex-M relies on `sev` reaching the other core, as it does on an RP2350.
///
/// Call this before the executors start. On each core that runs one, enable the interrupt at the
/// lowest priority, and have its handler call [`on_software_interrupt`]. adm calls `set_pending`
/// from either core, from interrupts and in critical sections. The interrupt serves nothing else.
pub fn set_software_interrupt(set_pending: fn(usize, bool)) {
    software_interrupt::supply(set_pending);
}

/// The body of the software interrupt's handler. It clears the interrupt, and if a preemptible task
/// should be suspended, has that happen once the handler has returned.
///
/// On RISC-V it does so by changing `mepc`. A runtime whose handlers nest, as esp-hal's do, would
/// undo that. There, put `port::software_trap` in the vector table instead.
///
/// # Panics
/// On RISC-V with `preempt`, if interrupts are enabled.
///
/// # Safety
/// Only that interrupt's handler calls it, and that handler returns.
#[inline]
pub unsafe fn on_software_interrupt() {
    software_interrupt::clear();
    // SAFETY: the caller's promise.
    unsafe { super::switch_after_handler() };
}
