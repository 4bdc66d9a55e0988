//! A preemptible task on the host: a coroutine, which `busy` suspends.
//!
//! # Invariants
//! - `RUNNING` is empty unless a coroutine is running on this thread, and then points into its stack.
//! - Only its own task suspends a coroutine. An executor that runs inside one never does, so none
//!   is left half way while it is the current executor.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use core::cell::Cell;
use core::future::{Future, poll_fn};
use core::ptr;
use core::task::{Context, Poll};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::stack::conclude;
use crate::api::spawn::heap;
use crate::api::spawn::join::JoinHandle;
use crate::api::spawn::request::{Request, SpawnError, SpawnErrorKind};
use crate::kernel::checkpoint::{Stop, burn};
use crate::kernel::current;
use crate::model::time::Ticks;
use crate::task::header::TaskHeader;

pub(super) const IS_SUPPORTED: bool = true;

/// The guard page ends the process, and no handler of the program's runs.
#[cfg(feature = "stack-guard")]
pub(super) fn report_overflow() {}

/// As for a Rust thread. Pages that are not used cost nothing.
const STACK_BYTES: usize = 2 << 20;

/// Why the coroutine left its stack.
enum Pause {
    Pending,
    Preempted,
}

/// A coroutine's task, and its way out.
type Running = Option<(*const TaskHeader, *const Yielder<(), Pause>)>;

std::thread_local! {
    static RUNNING: Cell<Running> = const { Cell::new(None) };
}

/// Puts `RUNNING` back when the coroutine has left, even by a panic.
struct Restore(Running);

impl Drop for Restore {
    fn drop(&mut self) {
        RUNNING.set(self.0);
    }
}

fn pause(yielder: &Yielder<(), Pause>, why: Pause) {
    let running = RUNNING.get();
    yielder.suspend(why);
    RUNNING.set(running);
}

pub(super) struct Memory<const BYTES: usize>;

impl<const BYTES: usize> Memory<BYTES> {
    pub(super) const fn new() -> Self {
        Self
    }

    #[cfg(feature = "macros")]
    pub(super) fn is_free(&self) -> bool {
        true
    }

    pub(super) fn high_water(&self) -> Option<usize> {
        None
    }

    pub(super) fn spawn<F: Future + 'static>(
        &self,
        request: Request,
        future: F,
    ) -> Result<JoinHandle<F::Output>, SpawnError> {
        let stack =
            DefaultStack::new(STACK_BYTES).map_err(|_| request.error(SpawnErrorKind::NoRoom))?;
        // A coroutine can start with no more than a kilobyte.
        let mut future = Box::pin(future);
        let header = request.admit(None)?;
        // Dropping it unwinds its stack, which drops the future even from the middle of a poll.
        let mut coroutine = Coroutine::with_stack(stack, move |yielder, ()| {
            RUNNING.set(Some((header, yielder)));
            loop {
                match header
                    .with_waker(|waker| future.as_mut().poll(&mut Context::from_waker(waker)))
                {
                    Poll::Ready(output) => return output,
                    Poll::Pending => pause(yielder, Pause::Pending),
                }
            }
        });
        let on_own_stack = poll_fn(move |_| {
            let _restore = Restore(RUNNING.get());
            let polled = match coroutine.resume(()) {
                CoroutineResult::Return(output) => Some(Poll::Ready(output)),
                CoroutineResult::Yield(Pause::Pending) => Some(Poll::Pending),
                CoroutineResult::Yield(Pause::Preempted) => None,
            };
            conclude(header, polled)
        });
        Ok(heap::start(header, on_own_stack))
    }
}

/// With no way out of the coroutine, `busy` runs to its end.
pub(super) fn unpreempted<R>(call: impl FnOnce() -> R) -> R {
    let _restore = Restore(RUNNING.take());
    call()
}

/// If the running task is preemptible, burns `time` and suspends it whenever it should give way.
pub(crate) fn busy(mut time: Ticks) -> bool {
    let is_current = |task| current::with(|kernel| ptr::eq(kernel.current(), task));
    let Some((_, yielder)) = RUNNING.get().filter(|&(task, _)| is_current(task)) else {
        return false;
    };
    // SAFETY: it is set only while its coroutine runs, and lives on that coroutine's stack.
    let yielder = unsafe { &*yielder };
    loop {
        time = burn(time, Some(Stop::Busy));
        if time == 0 {
            return true;
        }
        pause(yielder, Pause::Preempted);
    }
}
