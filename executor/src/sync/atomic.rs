//! The atomics and fences that order a wake against the executor's sleep.
//!
//! The models in `tests/loom` build this crate with `cfg(adm_loom)`, and so see each use of them.
//! They bring their own critical section, as any program does.

#[cfg(not(adm_loom))]
pub(crate) use core::sync::atomic::{AtomicBool, AtomicUsize, fence};

#[cfg(adm_loom)]
pub(crate) use modelled::{AtomicBool, AtomicUsize, fence};
