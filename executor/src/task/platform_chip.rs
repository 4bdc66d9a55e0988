//! The platform without `std`: executors are static, and there is one running on each core at most.
//!
//! # Invariants
//! The port and the core are written once, before any other context can reach the executor.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering, compiler_fence};

use adm_timer::{Port, cpu};

use super::header::TaskHeader;
use super::shared::Shared;
use crate::model::time::Ticks;

/// An alarm interrupts the running task, so a checkpoint need only look at a flag.
pub(crate) const HAS_INTERRUPTS: bool = true;

/// Each core uses its own entry only. An executor in an interrupt restores it before it returns.
static CURRENT: [AtomicPtr<()>; cpu::CORES] =
    [const { AtomicPtr::new(ptr::null_mut()) }; cpu::CORES];

/// The kernel that has been entered on this core, or null.
#[inline]
pub(crate) fn current() -> *const () {
    CURRENT[cpu::core()].load(Ordering::Relaxed)
}

pub(crate) fn set_current(kernel: *const ()) {
    compiler_fence(Ordering::SeqCst);
    CURRENT[cpu::core()].store(kernel.cast_mut(), Ordering::Relaxed);
    compiler_fence(Ordering::SeqCst);
}

/// Interrupts serve the tasks' timers, so the executor has none to serve.
#[inline]
pub(crate) fn serve_timers(_port: &dyn Port, _now: Ticks) -> Ticks {
    Ticks::MAX
}

pub(crate) struct Platform {
    port: Cell<Option<&'static dyn Port>>,
    /// The executor's.
    #[cfg(feature = "dual-core")]
    core: Cell<usize>,
}

// SAFETY: the invariant.
unsafe impl Sync for Platform {}

impl Platform {
    pub(crate) const fn new() -> Self {
        Self {
            port: Cell::new(None),
            #[cfg(feature = "dual-core")]
            core: Cell::new(0),
        }
    }

    /// # Safety
    /// Nothing else may be using the executor, or have a waker of it yet.
    pub(crate) unsafe fn set_port(&self, port: &'static dyn Port) {
        self.port.set(Some(port));
        #[cfg(feature = "dual-core")]
        self.core.set(cpu::core());
    }

    #[inline]
    pub(crate) fn now(&self) -> Ticks {
        self.port.get().map_or(0, |port| port.now().as_ticks())
    }

    /// The low bits of the time of the wake that the caller is making, if that can be known.
    #[inline]
    pub(super) fn wake_time(&self) -> Option<usize> {
        adm_timer::read_in_waker(|| self.port.get().map_or(0, Port::low_ticks))
    }

    #[inline]
    pub(super) fn ring(&self) {
        if let Some(port) = self.port.get() {
            port.ring();
        }
        #[cfg(feature = "dual-core")]
        if cpu::core() != self.core.get() {
            cpu::software_interrupt::raise(self.core.get());
        }
    }

    /// `embassy_time` has its own driver here, which needs no telling.
    pub(crate) fn lend_clock(&self) -> impl Sized {}
}

/// One more header for background tasks, if there is an allocator. It is never freed.
#[cfg(feature = "alloc")]
pub(crate) fn new_header(shared: &'static Shared) -> Option<&'static TaskHeader> {
    let header = alloc::boxed::Box::leak(alloc::boxed::Box::new(TaskHeader::new()));
    // SAFETY: the header is new, and neither it nor the executor ever goes.
    unsafe { header.attach(shared) };
    Some(header)
}

#[cfg(not(feature = "alloc"))]
pub(crate) fn new_header(_: &'static Shared) -> Option<&'static TaskHeader> {
    None
}

/// A static executor needs no count.
pub(super) unsafe fn retain(_: *const Shared) {}

pub(super) unsafe fn release(_: *const Shared) {}
