//! The handle through which a task is joined or cancelled.

use core::fmt;
use core::future::Future;
use core::marker::PhantomData;
use core::pin::Pin;
use core::task::{Context, Poll, Waker};

use futures_core::FusedFuture;

use super::exit::JoinError;
use super::statics::StaticOutput;
use crate::kernel::tasks;
use crate::task::header::{Is, TaskHeader};

/// Where a task leaves its output.
pub(crate) enum Output<T: 'static> {
    #[cfg(feature = "alloc")]
    Heap(super::heap::HeapOutput<T>),
    Static(StaticOutput<T>),
}

/// A spawned task. Await it for the task's output.
///
/// Dropping the handle detaches the task, which runs on. The handle stays with the executor that
/// spawned the task, so it is not `Send`:
///
/// ```compile_fail,E0277
/// let handle = adm::spawn(adm::Task::background("chore"), async {}).unwrap();
/// std::thread::spawn(move || handle.cancel());
/// ```
pub struct JoinHandle<T: 'static> {
    /// Empty once the output has been given.
    output: Option<Output<T>>,
    /// Keeps the task's header alive.
    waker: Waker,
    this_context: PhantomData<*const ()>,
}

impl<T> JoinHandle<T> {
    #[inline]
    pub(crate) fn new(header: &TaskHeader, output: Output<T>) -> Self {
        Self {
            output: Some(output),
            waker: header.with_waker(Waker::clone),
            this_context: PhantomData,
        }
    }

    /// Whether the task has ended, so that awaiting the handle would not wait.
    pub fn is_finished(&self) -> bool {
        match &self.output {
            #[cfg(feature = "alloc")]
            Some(Output::Heap(output)) => output.is_finished(),
            Some(Output::Static(output)) => output.is_finished(),
            None => true,
        }
    }

    /// Asks for the task to be dropped, at its next turn and at its own priority. Its job is withdrawn.
    ///
    /// Await the handle to know that it has gone, and that the task can be spawned again. A task
    /// that has ended keeps its output, and one that was preempted first ends the poll it is in.
    pub fn cancel(&self) {
        // The header of a task that has ended may be serving another.
        if let Some(header) = TaskHeader::of(&self.waker).filter(|_| !self.is_finished()) {
            tasks::expect_end(header);
            header.local.flags.insert(Is::Cancelled);
            header.wake();
        }
    }

    /// Lets the task run on, and drops its output when it ends. Dropping the handle does the same.
    pub fn detach(self) {}
}

impl<T> Unpin for JoinHandle<T> {}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    /// After it has given the output once, it stays pending.
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let polled = match &mut self.output {
            #[cfg(feature = "alloc")]
            Some(Output::Heap(output)) => output.poll(cx),
            Some(Output::Static(output)) => output.poll(cx),
            None => Poll::Pending,
        };
        if polled.is_ready() {
            self.output = None;
        }
        polled
    }
}

impl<T> FusedFuture for JoinHandle<T> {
    fn is_terminated(&self) -> bool {
        self.output.is_none()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle")
            .field("finished", &self.is_finished())
            .finish()
    }
}
