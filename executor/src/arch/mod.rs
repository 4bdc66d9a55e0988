//! The context switch: one file for each architecture, all with the same items.
//!
//! | item | does |
//! |---|---|
//! | `CAN_SWITCH` | says whether an interrupt can take the CPU from a task |
//! | `Aligned`, `LEAST_STACK` | give a stack's alignment, and the room that a switch needs on it |
//! | `prepare` | readies the calling core, and says whether the caller may switch |
//! | `Suspended::start` | lays out a new stack as if its task had been suspended at its entry |
//! | `resume` | runs a task on its own stack until it is suspended or finishes |
//! | `request_switch` | has that task suspended soon; interrupts call it |
//! | `switch_after_handler` | does the same in the handler of the application's software interrupt |
//! | `finish` | leaves a task's stack for good |
//! | `exported` | has what `adm::port` adds on this architecture |
//! | `peek` | reads a word of a stack that may be in use |
//!
//! `switch` decides when to switch, for all of them, and `guard` has the hardware that stops an
//! overflow. The host has no entry here: it suspends tasks as coroutines, in `preempt`.

pub(crate) mod cores;
#[cfg(all(feature = "preempt", not(feature = "std")))]
pub(crate) mod guard;
#[cfg_attr(
    all(
        feature = "preempt",
        not(feature = "std"),
        target_arch = "arm",
        target_os = "none"
    ),
    path = "cortex_m.rs"
)]
#[cfg_attr(
    all(
        feature = "preempt",
        not(feature = "std"),
        target_arch = "riscv32",
        not(target_abi = "ilp32e"),
        target_os = "none"
    ),
    path = "riscv.rs"
)]
mod none;
#[allow(dead_code, reason = "a build with no context switch uses none of it")]
mod switch;

pub(crate) use none::*;

/// Where a task's stack begins to run. It must end in `finish`.
pub(crate) type EntryPoint = unsafe extern "C" fn(*mut ()) -> !;
