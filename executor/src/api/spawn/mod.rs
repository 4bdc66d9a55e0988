//! Starting a task, and joining it. Its future is in static memory or on the heap.

pub(crate) mod exit;
#[cfg(feature = "alloc")]
#[cfg_attr(not(target_has_atomic = "ptr"), path = "heap_without_cas.rs")]
pub(crate) mod heap;
pub(crate) mod join;
#[cfg(feature = "std")]
pub(crate) mod pool;
pub(crate) mod request;
pub(crate) mod running;
pub(crate) mod statics;
pub(crate) mod storage;
