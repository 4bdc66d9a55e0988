//! Tasks on the heap, built on async-task, which owns the allocation.
//!
//! # Invariants
//! The future sees the header's waker, never async-task's. So no waker that reaches an interrupt can
//! free memory, and only the executor's context ever holds a reference to the allocation. To
//! async-task the task is always scheduled, and its `Runnable` rests in the header between polls.
//! So only the first poll, which pins the future, goes through async-task. The others would gain
//! nothing from its three atomic operations.
//!
//! async-task aborts the process if an output's destructor or a joiner's waker panics, so it is given
//! neither. They are kept in its metadata, which lasts as long as the allocation.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::future::Future;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Context, Poll};

use async_task::{Builder, Runnable};
use pin_project_lite::pin_project;

use super::exit::{Exit, JoinError, discard, drop_future, step_future};
use super::join::{JoinHandle, Output};
use super::request::{Request, SpawnError, launch};
use crate::model::task::Task;
use crate::task::header::{Body, Life, Order, TaskHeader};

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
/// let sum = adm::run(&TaskSet::isolated([]), async {
///     adm::spawn(Task::background("sum"), async { 1 + 2 }).unwrap().await
/// });
/// assert_eq!(sum.unwrap(), 3);
/// ```
#[inline]
pub fn spawn<F>(task: Task, future: F) -> Result<JoinHandle<F::Output>, SpawnError>
where
    F: Future + 'static,
{
    Ok(start(Request::new(task, false).admit(None)?, future))
}

/// Puts `future` on the heap as the task of a header that has just been admitted.
pub(crate) fn start<F: Future + 'static>(
    header: &'static TaskHeader,
    future: F,
) -> JoinHandle<F::Output> {
    let link = Link {
        exit: Exit::new(),
        one_has_gone: Cell::new(false),
        pinned: Cell::new(None),
    };
    let future = |link| AlwaysScheduled {
        future: Some(future),
        ending: Ending {
            header,
            link: Some(link),
        },
    };
    // The header already holds this pointer, and owns the `Runnable` again when the poll returns.
    let schedule = |runnable: Runnable<_>| {
        runnable.into_raw();
    };
    let builder = Builder::new().metadata(link);
    // SAFETY: the future borrows only the metadata. It need not be `Send`: the `Runnable` stays in the
    // header, the handle is `!Send`, and async-task's waker is used only within `AlwaysScheduled::poll`.
    let (runnable, task) = unsafe { builder.spawn_unchecked(future, schedule) };
    // SAFETY: the pointer is a `Runnable`'s, as `step` needs.
    launch(header, unsafe { Body::new(runnable.into_raw(), step::<F>) });
    JoinHandle::new(header, Output::Heap(HeapOutput(Some(task))))
}

/// # Safety
/// `raw` is the `Runnable` that `start::<F>` made, and no earlier call on it returned `Ended`.
unsafe fn step<F: Future>(raw: NonNull<()>, _: &'static TaskHeader, order: Order) -> Life {
    // SAFETY: the caller's promise. `Alive` below means that the pointer has been given up again.
    let runnable = unsafe { Runnable::<Link<F::Output>>::from_raw(raw) };
    match (order, runnable.metadata().pinned.get()) {
        (Order::Poll, None) => {
            if runnable.run() {
                return Life::Alive;
            }
        }
        (Order::Poll, Some(task)) => {
            // SAFETY: it is where async-task has pinned this future, which that does not touch
            // again until `runnable` is dropped.
            let task = unsafe { Pin::new_unchecked(task.cast::<AlwaysScheduled<F>>().as_mut()) };
            if task.advance().is_pending() {
                runnable.into_raw();
                return Life::Alive;
            }
        }
        (Order::Drop, _) => {}
    }
    Life::Ended
}

/// What a task's future and its handle share.
struct Link<T> {
    exit: Exit<T>,
    one_has_gone: Cell<bool>,
    /// The task's `AlwaysScheduled`, once that has been polled.
    pinned: Cell<Option<NonNull<()>>>,
}

/// Hands over the task's output, once.
struct Ending<'a, T> {
    header: &'static TaskHeader,
    link: Option<&'a Link<T>>,
}

impl<T> Ending<'_, T> {
    fn deliver(&mut self, output: Result<T, JoinError>) {
        if let Some(link) = self.link.take() {
            let is_detached = link.one_has_gone.replace(true);
            link.exit.deliver(self.header, output, is_detached)();
        }
    }
}

pin_project! {
    struct AlwaysScheduled<'a, F: Future> {
        #[pin]
        future: Option<F>,
        ending: Ending<'a, F::Output>,
    }

    impl<F: Future> PinnedDrop for AlwaysScheduled<'_, F> {
        /// async-task drops a task that is cancelled, and would abort on a destructor's panic.
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            let header = this.ending.header;
            discard(header, drop_future(header, Ok(()), || this.future.set(None)));
            this.ending.deliver(Err(JoinError::Cancelled));
        }
    }
}

impl<F: Future> AlwaysScheduled<'_, F> {
    /// Polls the future, and hands over its output.
    fn advance(self: Pin<&mut Self>) -> Poll<()> {
        let mut this = self.project();
        let (header, future) = (this.ending.header, this.future.as_mut().as_pin_mut());
        let Some(Poll::Ready(output)) = future.map(|it| step_future(header, it, Order::Poll))
        else {
            return Poll::Pending;
        };
        (this.ending).deliver(drop_future(header, output, || this.future.set(None)));
        Poll::Ready(())
    }
}

impl<F: Future> Future for AlwaysScheduled<'_, F> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let polled = self.as_mut().advance();
        // A shared reference to all of it would void the future's borrows from itself.
        if let (Poll::Pending, Some(link)) = (polled, self.as_mut().project().ending.link) {
            // SAFETY: `step` uses the pointer only to pin it again.
            let task = NonNull::from(unsafe { self.get_unchecked_mut() });
            link.pinned.set(Some(task.cast()));
            cx.waker().wake_by_ref();
        }
        polled
    }
}

/// async-task's handle, made to detach when it is dropped.
pub(crate) struct HeapOutput<T>(Option<async_task::Task<(), Link<T>>>);

impl<T> HeapOutput<T> {
    pub(super) fn is_finished(&self) -> bool {
        (self.0.as_ref()).is_none_or(|task| task.metadata().one_has_gone.get())
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, JoinError>> {
        (self.0.as_ref()).map_or(Poll::Pending, |task| task.metadata().exit.poll(cx))
    }
}

impl<T> Drop for HeapOutput<T> {
    fn drop(&mut self) {
        if let Some(task) = self.0.take() {
            task.metadata().one_has_gone.set(true);
            let _left = task.metadata().exit.take();
            task.detach();
        }
    }
}
