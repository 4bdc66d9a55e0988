//! Jobs that a period releases, and the future that also serves a trigger's.

use core::future::Future;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use futures_core::Stream;

use super::delay::Delay;
use super::job::Job;
use crate::kernel::{current, jobs as kernel_jobs};
use crate::sched::slot::Slot;

/// Ends the current job, and waits for a periodic task's next.
///
/// The first job arrives at the task's [`offset`](crate::Task::offset) after the first call. In a
/// simulation a sporadic task may call it too, and waits to be released by the test.
///
/// Cancelling it loses no job: the next one arrives, and its deadline runs, regardless.
///
/// # Panics
/// Outside a periodic task, and inside a combinator with wakers of its own, such as
/// `FuturesUnordered`.
#[inline]
pub fn next_job() -> impl Future<Output = Job> + Send + Unpin {
    NextJob::new(ByPeriod)
}

/// [`next_job`], over and over, as a stream that never ends.
pub fn jobs() -> impl Stream<Item = Job> + Send + Unpin {
    NextJob::new(ByPeriod)
}

/// What releases the jobs that a [`NextJob`] waits for.
pub(super) trait Releases: Unpin {
    /// Takes the job that has arrived, or else ends the one in hand.
    fn take(&self, waker: &Waker) -> Option<Job>;
}

pub(super) struct NextJob<T> {
    releases: T,
    delay: Delay,
}

impl<T> NextJob<T> {
    #[inline]
    pub(super) fn new(releases: T) -> Self {
        Self {
            releases,
            delay: Delay::default(),
        }
    }
}

impl<T: Releases> Future for NextJob<T> {
    type Output = Job;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Job> {
        if ready!(self.delay.resume(cx.waker()))
            && let Some(job) = Job::current()
        {
            return Poll::Ready(job);
        }
        let Some(job) = self.releases.take(cx.waker()) else {
            return Poll::Pending;
        };
        self.delay.begin(cx.waker()).map(|_| job)
    }
}

impl<T: Releases> Stream for NextJob<T> {
    type Item = Job;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Job>> {
        self.poll(cx).map(Some)
    }
}

struct ByPeriod;

impl Releases for ByPeriod {
    #[inline]
    fn take(&self, waker: &Waker) -> Option<Job> {
        current::unpreempted(|| take_periodic(waker).map(Job::of))
    }
}

#[inline]
fn take_periodic(waker: &Waker) -> Option<&'static Slot> {
    let taken = current::glance(|kernel| {
        Some(kernel_jobs::next_job(
            kernel,
            kernel_jobs::periodic_subscriber(kernel, waker)?,
        ))
    });
    taken.unwrap_or_else(|| subscribe(waker))
}

#[cold]
#[inline(never)]
fn subscribe(waker: &Waker) -> Option<&'static Slot> {
    current::with(|kernel| {
        kernel_jobs::next_job(kernel, kernel_jobs::subscribe_to_period(kernel, waker))
    })
}
