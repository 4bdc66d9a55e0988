//! What a waker points to, and how a wake reaches the executor from any context.
//!
//! A [`TaskHeader`](header::TaskHeader) is one task's identity. Waking it links it into the wake
//! queue of its executor's [`Shared`](shared::Shared) part, which the kernel empties at its next
//! decision. Nothing here touches the scheduler.

pub(crate) mod background;
pub(crate) mod header;
pub(crate) mod meter;
mod outer;
#[cfg_attr(feature = "std", path = "platform_host.rs")]
#[cfg_attr(not(feature = "std"), path = "platform_chip.rs")]
pub(crate) mod platform;
pub(crate) mod shared;
#[cfg(all(feature = "timer-queue", not(feature = "std")))]
mod timer_queue;
mod waker;
