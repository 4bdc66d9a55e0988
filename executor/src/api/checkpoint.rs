//! Giving up the CPU, and using it: checkpoints, yields and burnt time.

use core::future::{Future, poll_fn};
use core::task::Poll;

use embassy_time::Duration;

use crate::kernel::checkpoint::{Checkpoint, Stop, burn, come_back, gives_way};
use crate::kernel::{Again, current};

/// Yields if another job should run now, or if this task has been woken or its job shed.
///
/// Put one in each long computation, and declare the longest time between two as the task's
/// [`stretch`](crate::Task::stretch). Outside an executor it does nothing. It is safe to cancel.
///
/// In a `join` or `select` it holds up only its own branch. The others are held at their next
/// checkpoints, and what they compute until then adds to the stretch.
#[inline]
pub fn checkpoint() -> impl Future<Output = ()> + Send + Unpin {
    Checkpoint(Stop::Reached)
}

/// Returns to the executor once. A background task goes to the back of its queue; a job carries on
/// at once unless another has a lower key. It is safe to cancel.
#[inline]
pub fn yield_now() -> impl Future<Output = ()> + Send + Unpin {
    let mut yielded = false;
    poll_fn(move |cx| {
        if core::mem::replace(&mut yielded, true) {
            // Another branch of the task may have had a stretch in this poll.
            let is_second = current::try_with(|kernel| kernel.has_given_way()) == Some(true);
            if is_second && gives_way(cx.waker(), Stop::Resumed) {
                return Poll::Pending;
            }
            return Poll::Ready(());
        }
        come_back(cx.waker(), Again::Yielded);
        Poll::Pending
    })
}

/// Burns this much CPU time, giving way whenever another job should run.
///
/// In virtual time it is exact, and gives way at any instant. On a real clock it spins on
/// checkpoints. Cancelling it leaves the rest unburnt.
///
/// # Panics
/// Outside a task.
pub fn work(time: Duration) -> impl Future<Output = ()> + Send + Unpin {
    let mut left = time.as_ticks();
    poll_fn(move |cx| {
        left = burn(left, Some(Stop::Burning));
        if left == 0 {
            return Poll::Ready(());
        }
        come_back(cx.waker(), Again::Interrupted);
        Poll::Pending
    })
}
