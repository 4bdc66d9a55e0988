//! The executor's clock, and waiting on it. These need no `embassy_time` driver on the host.

use core::future::{Future, poll_fn};
use core::pin::pin;
use core::task::Poll;

use embassy_time::{Duration, Instant, TimeoutError};

use crate::kernel::current;
use crate::kernel::simulation::SIMULATES;

/// The current executor's time. Hooks may call it.
///
/// # Panics
/// Outside an executor. An interrupt should call `Instant::now`.
pub fn now() -> Instant {
    if SIMULATES {
        current::try_with(|kernel| kernel.simulation().map(|it| it.look(kernel.current())));
    }
    Instant::from_ticks(
        current::with_shared(|shared| shared.platform.now()).unwrap_or_else(|| current::outside()),
    )
}

/// Waits until `at`. It works with any waker that the port's timer queue takes.
///
/// Cancelling it is safe, and may leave one spurious wake.
///
/// # Panics
/// Outside a task.
pub fn sleep_until(at: Instant) -> impl Future<Output = ()> + Send + Unpin {
    poll_fn(move |cx| {
        // The port may wake other tasks here, so the kernel is not held meanwhile.
        let port = current::with(|kernel| kernel.port());
        if port.now() >= at {
            return Poll::Ready(());
        }
        port.wake_at(at, cx.waker());
        Poll::Pending
    })
}

/// Waits for `time`, counted from the first poll. In all else it is like [`sleep_until`].
pub async fn sleep(time: Duration) {
    sleep_until(now().saturating_add(time)).await;
}

/// Runs `future` for at most `time`, counted from the first poll, and then drops it.
/// Cancelling this drops it too.
///
/// Unlike `embassy_time::with_timeout`, it also stops a computation at its next checkpoint.
///
/// # Panics
/// Outside a task.
pub async fn timeout<F: IntoFuture>(time: Duration, future: F) -> Result<F::Output, TimeoutError> {
    let (mut future, mut timer) = (pin!(future.into_future()), pin!(sleep(time)));
    poll_fn(|cx| {
        // The timer is set first, so that it can interrupt `work` in the future's first poll.
        let expired = timer.as_mut().poll(cx);
        if expired.is_ready() {
            // The future gets a last poll, and this makes it give way at its first checkpoint.
            cx.waker().wake_by_ref();
        }
        match future.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => expired.map(|()| Err(TimeoutError)),
        }
    })
    .await
}
