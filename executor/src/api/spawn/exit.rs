//! How a task ends: its output or its panic, left for its handle in the executor's context.

use core::cell::Cell;
use core::fmt;
use core::future::Future;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use crate::kernel::tasks;
use crate::task::header::{Order, TaskHeader};

/// Why a task gave no output.
#[derive(Debug)]
#[non_exhaustive]
pub enum JoinError {
    /// It was cancelled, or its executor ended first.
    Cancelled,
    /// It panicked with this payload, which `std::panic::resume_unwind` takes.
    #[cfg(feature = "std")]
    Panicked(alloc::boxed::Box<dyn core::any::Any + Send>),
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => f.write_str("the task was cancelled"),
            #[cfg(feature = "std")]
            Self::Panicked(payload) => write!(f, "the task panicked: {}", panic_text(&**payload)),
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for JoinError {
    fn format(&self, f: defmt::Formatter<'_>) {
        let cancelled = matches!(self, Self::Cancelled);
        defmt::write!(
            f,
            "{=str}",
            if cancelled { "Cancelled" } else { "Panicked" }
        );
    }
}

impl core::error::Error for JoinError {}

#[cfg(feature = "std")]
fn panic_text(payload: &(dyn core::any::Any + Send)) -> &str {
    let owned = payload
        .downcast_ref::<alloc::string::String>()
        .map(|text| &**text);
    owned
        .or(payload.downcast_ref::<&str>().copied())
        .unwrap_or("(no message)")
}

/// Polls a task's future with the task's own waker, or cancels it. Once this is `Ready`, the future
/// must go to [`drop_future`].
#[inline]
pub(super) fn step_future<F: Future>(
    header: &TaskHeader,
    future: Pin<&mut F>,
    order: Order,
) -> Poll<Result<F::Output, JoinError>> {
    if order == Order::Drop {
        return Poll::Ready(Err(JoinError::Cancelled));
    }
    let poll = |waker: &_| future.poll(&mut Context::from_waker(waker));
    let output = match guarded(header, || header.with_waker(poll)) {
        Ok(polled) => Ok(ready!(polled)),
        Err(panic) => Err(panic),
    };
    tasks::expect_end(header);
    Poll::Ready(output)
}

/// Calls `drop`, and gives what the joiner is to hear: the first thing that went wrong, if any.
#[inline]
pub(super) fn drop_future<T>(
    header: &TaskHeader,
    output: Result<T, JoinError>,
    drop: impl FnOnce(),
) -> Result<T, JoinError> {
    let Err(panic) = guarded(header, drop) else {
        return output;
    };
    let (first, other) = match output {
        Ok(_) => (Err(panic), output),
        Err(_) => (output, Err(panic)),
    };
    discard(header, other);
    first
}

/// Runs some of a task's code, and catches its panic.
#[cfg(feature = "std")]
#[inline]
pub(super) fn guarded<R>(header: &TaskHeader, code: impl FnOnce() -> R) -> Result<R, JoinError> {
    crate::sync::unwind::catch(code).map_err(|payload| {
        header
            .local
            .flags
            .insert(crate::task::header::Is::Cancelled);
        crate::kernel::current::try_with(|kernel| {
            tasks::report_panic(kernel, panic_text(&*payload))
        });
        JoinError::Panicked(payload)
    })
}

#[cfg(not(feature = "std"))]
#[inline]
pub(super) fn guarded<R>(_header: &TaskHeader, code: impl FnOnce() -> R) -> Result<R, JoinError> {
    Ok(code())
}

/// Drops something of a task's that no one wants. A panic in its destructor is the task's.
#[inline]
#[allow(
    clippy::drop_non_drop,
    clippy::forget_non_drop,
    reason = "only `std` has payloads"
)]
pub(super) fn discard<T>(header: &TaskHeader, unwanted: T) {
    if let Err(panic) = guarded(header, || drop(unwanted)) {
        // The payload's destructor can panic too, and so on without end.
        core::mem::forget(guarded(header, || drop(panic)));
    }
}

/// Where the output waits.
pub(super) struct Exit<T> {
    joiner: Cell<Option<Waker>>,
    output: Cell<Option<Result<T, JoinError>>>,
}

impl<T> Exit<T> {
    pub(super) const fn new() -> Self {
        Self {
            joiner: Cell::new(None),
            output: Cell::new(None),
        }
    }

    /// Leaves the output of the task of `header`, which has ended.
    ///
    /// Call what this returns once the task's memory has been given up. It drops an output that no
    /// one awaits and wakes the joiner, and either may run any code, such as another spawn.
    #[inline]
    pub(super) fn deliver(
        &self,
        header: &'static TaskHeader,
        output: Result<T, JoinError>,
        is_detached: bool,
    ) -> impl FnOnce() + use<T> {
        let unwanted = if is_detached {
            Some(output)
        } else {
            self.output.replace(Some(output))
        };
        let joiner = self.joiner.take();
        move || {
            discard(header, unwanted);
            if let Some(joiner) = joiner {
                discard(header, guarded(header, || joiner.wake()));
            }
        }
    }

    pub(super) fn poll(&self, cx: &mut Context<'_>) -> Poll<Result<T, JoinError>> {
        let Some(output) = self.output.take() else {
            self.joiner.set(Some(cx.waker().clone()));
            return Poll::Pending;
        };
        Poll::Ready(output)
    }

    /// Takes out what is left, for a handle that is going.
    pub(super) fn take(&self) -> (Option<Waker>, Option<Result<T, JoinError>>) {
        (self.joiner.take(), self.output.take())
    }
}
