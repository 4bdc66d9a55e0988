//! The flag that a port sleeps on, and the parking of a thread.
//!
//! The models in `tests/loom` build this crate with `cfg(adm_loom)`, and so see each use of them.

#[cfg(not(adm_loom))]
pub(crate) use core::sync::atomic::AtomicBool;
#[cfg(all(not(adm_loom), feature = "std", not(target_os = "none")))]
pub(crate) use std::thread;

#[cfg(adm_loom)]
pub(crate) use modelled::{AtomicBool, thread};
