//! Tasks on the heap, for processors with no compare-and-swap, such as the Cortex-M0.
//!
//! There async-task needs portable-atomic, whose way of making atomics is the application's to
//! choose. None is needed: only the executor's context ever touches a task or its handle.
//!
//! # Invariants
//! The header's body owns the boxed frame. The future stays in that box until it is dropped there,
//! once, and the handle shares only the `Exit`.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use alloc::rc::Rc;
use core::future::Future;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Context, Poll};

use super::exit::{Exit, JoinError, step_future};
use super::join::{JoinHandle, Output};
use super::request::{Request, SpawnError, launch};
use crate::model::task::Task;
use crate::task::header::{Body, Life, Order, TaskHeader};

/// Starts `future` as `task` on the current executor. It need not be `Send`.
///
/// The code before the future's first await runs ahead of all jobs with open windows, so that
/// tasks spawned together start in phase. Keep it short. Only the spawn itself allocates.
///
/// From an interrupt or another core it gives an error.
#[inline]
pub fn spawn<F>(task: Task, future: F) -> Result<JoinHandle<F::Output>, SpawnError>
where
    F: Future + 'static,
{
    let header = Request::new(task, false).admit(None)?;
    let exit = Rc::new(Exit::new());
    let frame = Box::leak(Box::new(Frame {
        future,
        exit: Rc::clone(&exit),
    }));
    // SAFETY: the pointer is a boxed `Frame<F>`'s, as `step` needs.
    launch(header, unsafe {
        Body::new(NonNull::from(frame).cast(), step::<F>)
    });
    Ok(JoinHandle::new(header, Output::Heap(HeapOutput(exit))))
}

struct Frame<F: Future> {
    future: F,
    exit: Rc<Exit<F::Output>>,
}

/// # Safety
/// `raw` is a leaked `Box<Frame<F>>`, and no earlier call on it returned `Ended`.
unsafe fn step<F: Future>(raw: NonNull<()>, header: &'static TaskHeader, order: Order) -> Life {
    let frame = raw.cast::<Frame<F>>().as_ptr();
    // SAFETY: the caller's promise. The future stays in its box until it is dropped there.
    let future = unsafe { Pin::new_unchecked(&mut (*frame).future) };
    let Poll::Ready(output) = step_future(header, future, order) else {
        return Life::Alive;
    };
    // SAFETY: the caller's promise, and this call returns `Ended`.
    let frame = unsafe { Box::from_raw(frame) };
    let exit = Rc::clone(&frame.exit);
    drop(frame);
    let tell_joiner = exit.deliver(header, output, Rc::strong_count(&exit) == 1);
    drop(exit);
    tell_joiner();
    Life::Ended
}

/// The handle's share of the exit. The task holds the only other, until it ends.
pub(crate) struct HeapOutput<T>(Rc<Exit<T>>);

impl<T> HeapOutput<T> {
    pub(super) fn is_finished(&self) -> bool {
        Rc::strong_count(&self.0) == 1
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, JoinError>> {
        self.0.poll(cx)
    }
}

impl<T> Drop for HeapOutput<T> {
    /// A detached task wakes no one as it ends.
    fn drop(&mut self) {
        drop(self.0.take());
    }
}
