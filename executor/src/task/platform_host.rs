//! The platform with `std`: executors are on the heap, and there is one running on each thread at most.
//!
//! # Invariants
//! An executor's [`Shared`] part is in an `Arc`, and owns its headers. They go when the executor
//! and its last waker have gone.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;
use core::cell::Cell;
use core::ptr::{self, NonNull};
use std::sync::{Mutex, PoisonError};

use adm_timer::Port;
use embassy_time::Instant;

use super::header::TaskHeader;
use super::shared::Shared;
use crate::model::time::Ticks;

/// No alarm interrupts the running task, so each checkpoint must read the clock.
pub(crate) const HAS_INTERRUPTS: bool = false;

std::thread_local! {
    static CURRENT: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// The kernel that has been entered on this thread, or null.
#[inline]
pub(crate) fn current() -> *const () {
    CURRENT.get()
}

pub(crate) fn set_current(kernel: *const ()) {
    CURRENT.set(kernel);
}

/// Wakes the tasks whose timers are due at `now`, and gives the time of the next.
#[inline]
pub(crate) fn serve_timers(port: &dyn Port, now: Ticks) -> Ticks {
    port.expire(Instant::from_ticks(now)).as_ticks()
}

/// A heap allocation that, unlike a `Box`, may be moved while references into it exist.
pub(crate) struct Pinned<T: ?Sized>(pub(crate) NonNull<T>);

// SAFETY: it owns its `T`, as a `Box` does.
unsafe impl<T: ?Sized + Send> Send for Pinned<T> {}

impl<T: ?Sized> Pinned<T> {
    pub(crate) fn new(value: Box<T>) -> Self {
        Self(NonNull::from(Box::leak(value)))
    }
}

impl<T: ?Sized> Drop for Pinned<T> {
    fn drop(&mut self) {
        // SAFETY: it came from a `Box` in `new`, and those who made references to it have gone.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

pub(crate) struct Platform {
    pub(crate) port: Arc<dyn Port>,
    /// The headers, and how many they are.
    headers: Mutex<(Vec<Pinned<[TaskHeader]>>, usize)>,
    shared: Weak<Shared>,
}

impl Platform {
    pub(crate) fn new_shared(port: Arc<dyn Port>) -> Arc<Shared> {
        Arc::new_cyclic(|shared| {
            Shared::new(Self {
                port,
                headers: Mutex::default(),
                shared: shared.clone(),
            })
        })
    }

    #[inline]
    pub(crate) fn now(&self) -> Ticks {
        self.port.now().as_ticks()
    }

    /// The low bits of the time of the wake that the caller is making, if that can be known.
    pub(super) fn wake_time(&self) -> Option<usize> {
        adm_timer::wake_time(&*self.port).map(|time| time.as_ticks() as usize)
    }

    #[inline]
    pub(super) fn ring(&self) {
        self.port.ring();
    }

    /// Until the guard is dropped, `embassy_time` on this thread follows the port, unless the port
    /// follows `embassy_time`.
    pub(crate) fn lend_clock(&self) -> impl Sized + use<> {
        adm_timer::enter(self.port.has_own_timers().then(|| self.port.clone()))
    }

    pub(crate) fn add_headers(&self, count: usize) -> &[TaskHeader] {
        let new = Pinned::new((0..count).map(|_| TaskHeader::new()).collect());
        // SAFETY: the list below keeps them in place for as long as `self` exists. They are new,
        // and the pointer comes from the executor's own `Arc`.
        let added = unsafe {
            let added: &[TaskHeader] = new.0.as_ref();
            (added.iter()).for_each(|header| header.attach(self.shared.as_ptr()));
            added
        };
        let total = {
            let (all, total) = &mut *self.headers.lock().unwrap_or_else(PoisonError::into_inner);
            all.push(new);
            *total += count;
            *total
        };
        // So that no task's sleep need allocate.
        self.port.reserve(total);
        added
    }
}

/// One more header for background tasks.
pub(crate) fn new_header(shared: &'static Shared) -> Option<&'static TaskHeader> {
    shared.platform.add_headers(1).first()
}

/// # Safety
/// `shared` came from a live `Arc`.
#[inline]
pub(super) unsafe fn retain(shared: *const Shared) {
    // SAFETY: the caller's promise.
    unsafe { Arc::increment_strong_count(shared) };
}

/// # Safety
/// It undoes one `retain`.
#[inline]
pub(super) unsafe fn release(shared: *const Shared) {
    // SAFETY: the caller's promise.
    unsafe { Arc::decrement_strong_count(shared) };
}
