//! Preemptible tasks: futures that are polled on a stack of their own.
//!
//! To the run loop such a task is an ordinary future. When anything happens, its poll is suspended
//! and returns `Pending`; the scheduler decides as usual; and the next poll carries on from there.

#![allow(unsafe_code)]

#[cfg_attr(feature = "std", path = "coroutine.rs")]
#[cfg_attr(not(feature = "std"), path = "cortex_m.rs")]
mod context;
#[cfg(not(feature = "std"))]
mod pendsv;

use core::fmt;
use core::future::Future;
use core::task::Poll;

#[cfg(feature = "std")]
pub(crate) use context::busy;

use crate::model::task::Task;
use crate::runtime::current;
use crate::runtime::join::JoinHandle;
use crate::runtime::spawn::{Request, SpawnError};
use crate::runtime::state::State;
use crate::runtime::wake::Node;

/// The memory of one preemptible task, to be put in a `static`: its future, and its stack.
///
/// With `std` the task runs on a large stack with a guard page instead, and this holds nothing.
pub struct Stack<const BYTES: usize>(context::Memory<BYTES>);

impl<const BYTES: usize> Stack<BYTES> {
    /// Unused memory. It takes no flash.
    pub const fn new() -> Self {
        Self(context::Memory::new())
    }

    /// The most bytes that its task has used since it was spawned, including its future.
    ///
    /// `None` with `std`, and before the first spawn. It reads the unused part, a word at a time.
    /// Interrupts may call it.
    pub fn high_water(&self) -> Option<usize> {
        self.0.high_water()
    }
}

impl<const BYTES: usize> Default for Stack<BYTES> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const BYTES: usize> fmt::Debug for Stack<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stack")
            .field("bytes", &BYTES)
            .field("high_water", &self.high_water())
            .finish()
    }
}

/// Starts `future` as a task that can be suspended anywhere, on `stack`. It needs no allocator.
///
/// The task must be declared [`preemptible`](Task::preemptible). On ARMv6-M and ARMv7-M it is
/// suspended at any instruction outside a critical section; this takes over the PendSV exception,
/// and the executor must run in thread mode. With `std` it is suspended only inside
/// [`busy`](crate::busy): that is exact in virtual time, while on the real clock a plain loop keeps
/// the thread.
///
/// A future cannot be dropped in the middle of a poll. Cancelling and shedding take effect when
/// that poll ends, and if the executor ends first, the future and `stack` are leaked. With `std` an
/// unfinished task is dropped by unwinding its stack, which needs `panic = "unwind"`.
///
/// # Safety
/// The task runs in thread mode as other tasks do, yet interleaves with them as a thread would.
/// `Send` covers what its future holds. The caller must see to the rest:
///
/// - It shares nothing that is guarded only by being in thread mode or on one executor, such as a
///   thread-local, or a `static` under embassy-sync's `ThreadModeRawMutex`.
///   `CriticalSectionRawMutex` is fine.
/// - The program's critical section masks PendSV. One that masks only the NVIC's interrupts, as
///   under a Nordic SoftDevice, does not.
/// - On an RP2040 the `rp2040` feature is on, which saves the divider for it. If it uses the
///   interpolators, no other task uses them.
/// - `stack` is large enough. An overflow is found at the next switch and stops the program with
///   the task's name, but by then it may have overwritten the memory below.
/// - With `std`, it does not call `busy` inside a critical section, which there excludes other
///   threads only.
#[inline]
pub unsafe fn spawn_preemptible<F, const BYTES: usize>(
    task: Task,
    stack: &'static Stack<BYTES>,
    future: F,
) -> Result<JoinHandle<F::Output>, SpawnError>
where
    F: Future<Output: Send> + Send + 'static,
{
    stack.0.spawn(Request::new(task, true), future)
}

/// What a poll on the task's own stack came to, as a poll on the executor's. `None` if preempted.
#[inline(always)]
fn conclude<T>(node: &Node, polled: Option<Poll<T>>) -> Poll<T> {
    let was_preempted = node.task.mid_poll.replace(polled.is_none());
    if polled
        .as_ref()
        .is_none_or(|polled| was_preempted && polled.is_pending())
    {
        current::with(State::poll_again);
    }
    polled.unwrap_or(Poll::Pending)
}
