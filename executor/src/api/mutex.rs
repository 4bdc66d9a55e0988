//! An async mutex with priority inheritance.
//!
//! Unlocking wakes every waiter, and the scheduler runs the one with the lowest key first. Nothing
//! is handed to a waiter, so cancelling one loses nothing.
//!
//! A waiter's waker may be foreign code that takes locks of its own, so none is cloned, woken or
//! dropped in a critical section.
//!
//! # Invariants
//! The value is reached only through a guard, and there is one exactly while there is a holder.

#![allow(unsafe_code)]

use core::cell::{RefCell, UnsafeCell};
use core::fmt;
use core::future::poll_fn;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::pin::{Pin, pin};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::task::{Poll, Waker};

use super::checkpoint::checkpoint;
use crate::kernel::measure::holds::{self, Hold};
use crate::kernel::{current, inherit};
use crate::sync::waiters::{Waiter, Waiters};
use crate::sync::{section, unwind};
use crate::task::header::TaskHeader;

/// An async mutex whose holder runs with the key of its best waiter.
///
/// That includes escalated keys, and passes through chains of mutexes. Waiters are served by key,
/// and background tasks in turn. Declare hold times with [`Task::locks`](crate::Task::locks) for a
/// [named](Self::named) mutex, or [`Task::holds`](crate::Task::holds) for any. A lock that is not
/// declared, or is held for longer, is reported as a [`Surge`](crate::Surge).
///
/// Between executors it still excludes, without inheritance. A task that waits for two at once
/// lends its key to the holder of the one polled last.
///
/// ```
/// static BUS: adm::Mutex<u32> = adm::Mutex::new(0);
/// # adm::run(&adm::TaskSet::isolated([]), async {
/// *BUS.lock().await += 1;
/// # });
/// ```
pub struct Mutex<T: ?Sized> {
    raw: RawMutex,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one guard at a time, in whichever context.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

struct RawMutex {
    name: Option<&'static str>,
    /// The waker of the task that locked it, which also keeps that task's header alive.
    holder: critical_section::Mutex<RefCell<Option<Waker>>>,
    waiters: Waiters,
    /// The last unlock woke a waiter.
    was_wanted: AtomicBool,
}

/// The running task's waker, or one that does nothing outside a task.
fn identity() -> Waker {
    current::try_with(|kernel| kernel.current().with_waker(Waker::clone))
        .unwrap_or(Waker::noop().clone())
}

/// Ends the lending of a key when the wait ends, in whatever way.
struct Lending;

impl Lending {
    fn start() -> Self {
        current::try_with(inherit::begin_wait);
        Self
    }
}

impl Drop for Lending {
    fn drop(&mut self) {
        current::try_with(inherit::end_wait);
    }
}

impl RawMutex {
    /// Takes the lock, or else joins the waiters if asked to and gives the holder.
    fn acquire(&self, mut wait: Option<(Pin<&Waiter<'_>>, Waker)>) -> Result<(), Waker> {
        let mut me = Some(identity());
        let (result, _replaced) = section::with(|cs| match &mut *self.holder.borrow_ref_mut(cs) {
            // The holder's waker is our own, and cloning it only counts a reference.
            Some(holder) => (
                Err(holder.clone()),
                (wait.take()).and_then(|(waiter, waker)| waiter.join(cs, waker)),
            ),
            free => (Ok(()), core::mem::replace(free, me.take())),
        });
        result
    }

    async fn lock(&self) {
        // A more urgent task that the last unlock woke goes first.
        checkpoint().await;
        let waiter = pin!(self.waiters.waiter());
        let mut lending = None;
        poll_fn(|cx| {
            let Err(holder) = self.acquire(Some((waiter.as_ref(), cx.waker().clone()))) else {
                return Poll::Ready(());
            };
            lending.get_or_insert_with(Lending::start);
            current::try_with(|kernel| {
                if let Some(header) = TaskHeader::of(&holder)
                    .filter(|header| core::ptr::eq(header.shared(), kernel.shared()))
                {
                    // SAFETY: it is one of this executor's headers, which outlast its kernel.
                    inherit::wait_for(kernel, unsafe { &*core::ptr::from_ref(header) }, cx.waker());
                }
            });
            Poll::Pending
        })
        .await;
    }

    fn unlock(&self) {
        // Waiters in another executor lend this task no key. If it were preempted before it had
        // woken them, they would sleep beside a free lock for as long as it starved.
        current::unpreempted(|| self.release());
    }

    fn release(&self) {
        let (_holder, waiting) = section::with(|cs| (self.holder.take(cs), self.waiters.len(cs)));
        self.was_wanted.store(waiting > 0, Relaxed);
        // Counting keeps the loop short even if those that it wakes come back and wait again.
        let wakers = (0..waiting).map_while(|_| section::with(|cs| self.waiters.pop(cs)));
        let mut outcome = Ok(());
        for waker in wakers {
            outcome = outcome.and(unwind::catch(|| waker.wake()));
        }
        outcome.unwrap_or_else(unwind::resume);
    }
}

impl<T> Mutex<T> {
    /// An unlocked mutex.
    pub const fn new(value: T) -> Self {
        Self::with_name(None, value)
    }

    /// An unlocked mutex that tasks declare by this name, in [`Task::locks`](crate::Task::locks).
    /// Give each mutex a name of its own.
    pub const fn named(name: &'static str, value: T) -> Self {
        Self::with_name(Some(name), value)
    }

    const fn with_name(name: Option<&'static str>, value: T) -> Self {
        let holder = critical_section::Mutex::new(RefCell::new(None));
        Self {
            raw: RawMutex {
                name,
                holder,
                waiters: Waiters::new(),
                was_wanted: AtomicBool::new(false),
            },
            value: UnsafeCell::new(value),
        }
    }

    /// The value.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock. It is also a [`checkpoint`](crate::checkpoint).
    ///
    /// Cancelling it takes back the key that it lent, and leaves the other waiters as they were.
    pub async fn lock(&self) -> MutexGuard<'_, T> {
        self.raw.lock().await;
        self.guard()
    }

    /// The caller has just taken the lock.
    fn guard(&self) -> MutexGuard<'_, T> {
        let mut guard = MutexGuard {
            mutex: self,
            hold: None,
            value: PhantomData,
        };
        // If a hook panics here, the guard unlocks.
        guard.hold = current::try_with(|kernel| holds::begin_hold(kernel, self.raw.name)).flatten();
        guard
    }

    /// Takes the lock if it is free. Interrupts may call it.
    ///
    /// A task that has just unlocked it cannot take it back ahead of a more urgent waiter.
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        if self.raw.was_wanted.load(Relaxed)
            && current::try_with(inherit::has_woken_a_waiter) == Some(true)
        {
            return None;
        }
        self.raw.acquire(None).ok().map(|()| self.guard())
    }

    /// The value, with no locking.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mutex").finish_non_exhaustive()
    }
}

/// The lock on a [`Mutex`], until it is dropped. Keys are lent to the task that took it.
#[must_use = "the mutex is unlocked as soon as this is dropped"]
pub struct MutexGuard<'a, T: ?Sized> {
    mutex: &'a Mutex<T>,
    hold: Option<Hold>,
    /// Makes the guard `Sync` only if `T` is.
    value: PhantomData<&'a mut T>,
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.mutex.value.get() }
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock, and is borrowed uniquely.
        unsafe { &mut *self.mutex.value.get() }
    }
}

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        self.mutex.raw.unlock();
        if let Some(hold) = &self.hold {
            current::try_with(|kernel| holds::end_hold(kernel, hold));
        }
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for MutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
