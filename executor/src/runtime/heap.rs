//! Tasks on the heap, built on async-task, which owns the allocation and hands over the output.
//!
//! The future sees the node's waker, never async-task's. So no waker that reaches an interrupt can
//! free memory, and only the executor's context ever holds a reference to the allocation. To
//! async-task the task is always scheduled, and its `Runnable` rests in the node between polls.

#![allow(unsafe_code)]

use core::future::Future;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Context, Poll};

use async_task::{FallibleTask, Runnable};
use pin_project_lite::pin_project;

use super::join::{JoinError, JoinHandle, Output, Supervised};
use super::spawn::{Request, SpawnError, launch};
use super::task::{Body, Life, Step};
use super::wake::Node;
use crate::model::task::Task;

/// Starts `future` as `task` on the current executor. It need not be `Send`.
///
/// The code before the future's first await runs ahead of all jobs with open windows, so that
/// tasks spawned together start in phase. Keep it short. Only the spawn itself allocates.
///
/// From an interrupt or another thread it gives an error.
///
/// ```
/// use adm::{Task, TaskSet};
///
/// let sum = adm::run(&TaskSet::new([]), async {
///     adm::spawn(Task::background("sum"), async { 1 + 2 }).unwrap().await
/// });
/// assert_eq!(sum.unwrap(), 3);
/// ```
#[inline]
pub fn spawn<F>(task: Task, future: F) -> Result<JoinHandle<F::Output>, SpawnError>
where
    F: Future + 'static,
{
    Ok(start(Request::new(task, false).admit()?, future))
}

/// Puts `future` on the heap as the task of a node that has just been admitted.
pub(crate) fn start<F: Future + 'static>(node: &'static Node, future: F) -> JoinHandle<F::Output> {
    let future = AlwaysScheduled {
        future: Supervised::new(node, future),
    };
    // The node already holds this pointer, and owns the `Runnable` again when the poll returns.
    let schedule = |runnable: Runnable| {
        runnable.into_raw();
    };
    // SAFETY: the future is `'static`. It need not be `Send`: the `Runnable` stays in the node, the
    // handle is `!Send`, and async-task's waker is used only within `AlwaysScheduled::poll`.
    let (runnable, task) = unsafe { async_task::spawn_unchecked(future, schedule) };
    // SAFETY: the pointer is a `Runnable`'s, as `step` needs.
    launch(node, unsafe { Body::new(runnable.into_raw(), step) });
    JoinHandle::new(node, Output::Heap(HeapOutput(Some(task.fallible()))))
}

/// # Safety
/// `raw` came from `Runnable::into_raw`, and no earlier call on it returned `Ended`.
unsafe fn step(raw: NonNull<()>, step: Step) -> Life {
    // SAFETY: the caller's promise. `Alive` below means that `schedule` gave the pointer up again.
    let runnable = unsafe { Runnable::<()>::from_raw(raw) };
    if step == Step::Poll && runnable.run() {
        Life::Alive
    } else {
        Life::Ended
    }
}

pin_project! {
    struct AlwaysScheduled<F> {
        #[pin]
        future: Supervised<F>,
    }
}

impl<F: Future> Future for AlwaysScheduled<F> {
    type Output = Result<F::Output, JoinError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let polled = self.project().future.poll();
        if polled.is_pending() {
            cx.waker().wake_by_ref();
        }
        polled
    }
}

/// async-task's handle, made to detach when it is dropped.
pub(crate) struct HeapOutput<T>(Option<FallibleTask<Result<T, JoinError>>>);

impl<T> HeapOutput<T> {
    pub(super) fn is_finished(&self) -> bool {
        self.0.as_ref().is_none_or(FallibleTask::is_finished)
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, JoinError>> {
        let polled = self
            .0
            .as_mut()
            .map_or(Poll::Ready(None), |task| Pin::new(task).poll(cx));
        polled.map(|output| output.unwrap_or(Err(JoinError::Cancelled)))
    }
}

impl<T> Drop for HeapOutput<T> {
    fn drop(&mut self) {
        if let Some(task) = self.0.take() {
            task.detach();
        }
    }
}
