//! The hardware that stops a stack overflow: one file for each architecture, all with the same items.
//!
//! | item | does |
//! |---|---|
//! | `Aligned`, `Room` | lay out the memory that a stack gives up for its guard |
//! | `Guard::new` | readies the hardware for one stack, or says why it cannot |
//! | `Guard::during` | has the guard in force while its task runs |
//! | `report` | in a fault's handler, panics with the name of a task that has hit its guard |
//!
//! A stack's memory is `Aligned`, and has at most 32 bytes of its own, then the `Room`, and then
//! the stack itself.

#[cfg_attr(
    all(feature = "stack-guard", target_arch = "arm", target_os = "none"),
    path = "cortex_m.rs"
)]
#[cfg_attr(
    all(feature = "stack-guard", target_arch = "riscv32", target_os = "none"),
    path = "riscv.rs"
)]
mod none;

pub(crate) use none::*;

/// What is said of the task, whether hardware or the check at a switch has found it.
pub(crate) const OVERFLOWED: &str = "has overflowed its stack: enlarge its Stack";

#[cold]
#[allow(dead_code, reason = "only hardware ends here")]
fn overflowed(task: &str) -> ! {
    panic!("task `{task}` {OVERFLOWED}")
}
