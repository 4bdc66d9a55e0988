//! How a free function finds the executor that is running its caller.
//!
//! # Invariants
//! - The platform's pointer is null, or points to a [`Kernel`] whose [`enter`] is further down this
//!   thread's or core's stack.
//! - A kernel belongs to one context: a thread, or one interrupt level of one core. A caller anywhere
//!   else finds none, which is what keeps `!Send` tasks where they belong.
//! - A preemptible task is never suspended while it has borrowed the kernel.

#![allow(unsafe_code)]

use core::ops::Deref;
use core::ptr;
use core::sync::atomic::{Ordering, compiler_fence};

use adm_timer::cpu;

use super::Kernel;
use super::simulation::{SIMULATES, Simulated};
use crate::arch::CAN_SWITCH;
use crate::task::platform;
use crate::task::shared::Shared;

/// Stands for an interrupt level that no caller has.
const NO_ONE: u32 = u32::MAX;

/// Puts back the executor that was current before.
struct Restore(*const ());

impl Drop for Restore {
    fn drop(&mut self) {
        platform::set_current(self.0);
    }
}

/// Makes this the current executor during `body`.
#[inline(always)]
pub(crate) fn enter<R>(kernel: &Kernel, body: impl FnOnce() -> R) -> R {
    let _clock = kernel.shared.platform.lend_clock();
    cpu::as_executor(
        #[inline(always)]
        || {
            let _restore = Restore(platform::current());
            kernel.open_to.store(cpu::level(), Ordering::Relaxed);
            platform::set_current(ptr::from_ref(kernel).cast());
            body()
        },
    )
}

/// A kernel that is in the middle of some operation. Foreign code that it calls meanwhile, such as a
/// hook or a waker, finds no executor.
pub(crate) struct InUse<'a> {
    kernel: &'a Kernel,
    level: u32,
}

impl<'a> InUse<'a> {
    /// The kernel must have been entered.
    #[inline(always)]
    pub(crate) fn new(kernel: &'a Kernel) -> Self {
        let level = kernel.open_to.load(Ordering::Relaxed);
        kernel.open_to.store(NO_ONE, Ordering::Relaxed);
        Self { kernel, level }
    }

    /// Leaves the kernel free for the length of a call.
    #[inline(always)]
    pub(crate) fn lend<R>(&self, call: impl FnOnce() -> R) -> R {
        self.kernel.open_to.store(self.level, Ordering::Relaxed);
        let result = call();
        self.kernel.open_to.store(NO_ONE, Ordering::Relaxed);
        result
    }
}

impl Deref for InUse<'_> {
    type Target = Kernel;

    #[inline(always)]
    fn deref(&self) -> &Kernel {
        self.kernel
    }
}

impl Drop for InUse<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.kernel.open_to.store(self.level, Ordering::Relaxed);
    }
}

/// The executor that runs the caller, or that the caller has interrupted.
#[inline(always)]
fn entered<'a>() -> Option<&'a Kernel> {
    // SAFETY: the first invariant, and the callers below drop the reference before they return.
    // From an interrupt they read only `shared`, which never changes, and the atomic `open_to`.
    unsafe { platform::current().cast::<Kernel>().as_ref() }
}

/// The executor of this very context, unless it is in use.
#[inline(always)]
fn own<'a>() -> Option<&'a Kernel> {
    entered().filter(|it| it.open_to.load(Ordering::Relaxed) == cpu::level())
}

/// Lends the shared part of the executor that runs the caller, or that the caller has interrupted.
#[inline]
pub(crate) fn with_shared<R>(call: impl FnOnce(&Shared) -> R) -> Option<R> {
    entered().map(|it| call(it.shared))
}

/// Lends the current executor's kernel, with preemption held off.
///
/// `None` outside an executor, in an interrupt, and while the kernel is in use, as in a hook.
#[inline]
pub(crate) fn try_with<R>(call: impl FnOnce(&Kernel) -> R) -> Option<R> {
    let kernel = own()?;
    let _held_off = HeldOff::new(kernel.shared);
    Some(call(&InUse::new(kernel)))
}

/// As [`try_with`], for a `call` that runs no foreign code, and so need not mark the kernel as in use.
/// The caller holds preemption off.
#[inline(always)]
pub(crate) fn glance<R>(call: impl FnOnce(&Kernel) -> Option<R>) -> Option<R> {
    call(own()?)
}

/// As [`try_with`], for calls that make sense only in a task.
#[inline]
pub(crate) fn with<R>(call: impl FnOnce(&Kernel) -> R) -> R {
    try_with(call).unwrap_or_else(|| outside())
}

/// The current executor's simulation, to be called with the kernel free.
#[inline]
pub(crate) fn simulation() -> Option<Simulated> {
    SIMULATES.then(|| try_with(|kernel| kernel.simulation().cloned())?)?
}

/// Runs `call` with preemption held off, and interrupts left on.
#[inline]
pub(crate) fn unpreempted<R>(call: impl FnOnce() -> R) -> R {
    let _held_off = CAN_SWITCH.then(|| own().map(|it| HeldOff::new(it.shared)));
    call()
}

/// Holds off the preemption of the running task, if it is preemptible.
struct HeldOff<'a>(Option<&'a Shared>);

impl<'a> HeldOff<'a> {
    #[inline]
    fn new(shared: &'a Shared) -> Self {
        let was_allowed = CAN_SWITCH && shared.may_preempt.load(Ordering::Relaxed);
        if was_allowed {
            shared.may_preempt.store(false, Ordering::Relaxed);
            compiler_fence(Ordering::SeqCst);
        }
        Self(was_allowed.then_some(shared))
    }
}

impl Drop for HeldOff<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(shared) = self.0 {
            compiler_fence(Ordering::SeqCst);
            shared.may_preempt.store(true, Ordering::Relaxed);
            compiler_fence(Ordering::SeqCst);
            if !shared.all_clear.load(Ordering::Relaxed) {
                shared.preempt_if_allowed();
            }
        }
    }
}

#[cold]
pub(crate) fn outside() -> ! {
    panic!("call this in an adm task, not in an interrupt, a hook or another thread")
}
