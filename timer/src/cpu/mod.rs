//! What differs between processors: where code is running, and how to sleep. Callable from anywhere.

#[cfg_attr(all(target_arch = "arm", target_os = "none"), path = "cortex_m.rs")]
#[cfg_attr(all(target_arch = "riscv32", target_os = "none"), path = "riscv.rs")]
mod other;
pub mod software_interrupt;

use other as arch;
pub(crate) use other::{ring, sleep_while};

/// How many cores [`core()`] tells apart.
pub const CORES: usize = 2;

/// The application tells the cores apart.
const IS_DUAL: bool = cfg!(all(feature = "dual-core", target_os = "none"));

/// The calling core, below [`CORES`]. It is zero on a chip whose cores cannot be told apart.
#[inline]
pub fn core() -> usize {
    #[allow(unsafe_code)]
    unsafe extern "Rust" {
        /// `adm::set_cores!` defines it, with this type. The name is for the linker's error.
        #[link_name = "adm's `dual-core` feature needs one `adm::set_cores!(Type)`"]
        safe fn current_core() -> usize;
    }
    (if IS_DUAL {
        current_core()
    } else {
        arch::core()
    }) % CORES
}

/// Whether a wake on core 0 interrupts the calling core.
#[inline]
pub(crate) fn hears_core_0() -> bool {
    // RISC-V's only hart may have any number.
    let is_only_hart = cfg!(target_arch = "riscv32") && !IS_DUAL;
    is_only_hart || core() == 0 || IS_DUAL && software_interrupt::is_supplied()
}

/// A number that differs between the code in [`as_executor`] and any handler that interrupts it.
///
/// On Cortex-M it is the exception number. On RISC-V it tells a handler that does not nest.
/// Elsewhere it is always zero.
#[inline]
pub fn level() -> u32 {
    arch::level()
}

/// Runs an executor's code, so that [`level`] can tell it from a handler.
#[inline(always)]
pub fn as_executor<R>(body: impl FnOnce() -> R) -> R {
    let _unmarked = arch::unmark();
    body()
}
