//! The two kinds of waker: a task's, and the alarm's. Callable from anywhere.
//!
//! # Invariants
//! Each points to a [`TaskHeader`], and each one that is owned keeps that header's executor
//! allocated, through the platform's `retain` and `release`.

#![allow(unsafe_code)]

use core::mem::ManuallyDrop;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{RawWaker, RawWakerVTable, Waker};

use super::header::TaskHeader;
use super::platform;
use crate::sync::unwind;

impl TaskHeader {
    /// Lends the task's waker.
    #[inline]
    pub(crate) fn with_waker<R>(&self, lend: impl FnOnce(&Waker) -> R) -> R {
        self.lend(&TASK, lend)
    }

    /// Lends a waker for the alarm, which notifies this task's executor and queues no task.
    #[inline]
    pub(crate) fn with_alarm_waker<R>(&self, lend: impl FnOnce(&Waker) -> R) -> R {
        self.lend(&ALARM, lend)
    }

    #[inline]
    fn lend<R>(&self, vtable: &'static RawWakerVTable, lend: impl FnOnce(&Waker) -> R) -> R {
        // SAFETY: the vtable takes a header. This waker is borrowed from `self` and never dropped.
        let waker = unsafe { Waker::new(ptr::from_ref(self).cast(), vtable) };
        lend(&ManuallyDrop::new(waker))
    }

    /// The header behind a task's waker, or `None` for any other waker.
    #[inline]
    pub(crate) fn of(waker: &Waker) -> Option<&Self> {
        Self::behind(waker, &TASK)
    }

    #[inline]
    pub(super) fn behind<'a>(waker: &'a Waker, vtable: &RawWakerVTable) -> Option<&'a Self> {
        // SAFETY: the callers give one of the two vtables here, so the invariant holds.
        ptr::eq(waker.vtable(), vtable).then(|| unsafe { &*waker.data().cast() })
    }

    fn alarm(&self) {
        let shared = self.shared();
        shared.alarm_fired.store(true, Relaxed);
        shared.notify();
    }
}

/// Defines a vtable whose wakers call `$wake` on their header.
macro_rules! vtable {
    ($name:ident, $wake:path) => {
        pub(super) static $name: RawWakerVTable = {
            unsafe fn clone(task: *const ()) -> RawWaker {
                // SAFETY: the waker being cloned keeps the header and its executor alive.
                unsafe { platform::retain((*task.cast::<TaskHeader>()).shared.load(Relaxed)) };
                RawWaker::new(task, &$name)
            }
            #[inline(never)]
            unsafe fn wake_by_ref(task: *const ()) {
                // SAFETY: the waker keeps the header alive.
                $wake(unsafe { &*task.cast::<TaskHeader>() });
            }
            unsafe fn wake(task: *const ()) {
                // SAFETY: the waker keeps the header alive until it is released, which is last.
                let woken = unsafe { (unwind::catch(|| wake_by_ref(task)), release(task)).0 };
                woken.unwrap_or_else(unwind::resume);
            }
            // Where executors are static there is nothing to release.
            let wake: unsafe fn(_) = if cfg!(feature = "std") {
                wake
            } else {
                wake_by_ref
            };
            RawWakerVTable::new(clone, wake, wake_by_ref, release)
        };
    };
}

vtable!(TASK, TaskHeader::wake);
vtable!(ALARM, TaskHeader::alarm);

unsafe fn release(task: *const ()) {
    // SAFETY: the waker being dropped came from `clone`, which retained the executor for it.
    unsafe { platform::release((*task.cast::<TaskHeader>()).shared.load(Relaxed)) };
}
