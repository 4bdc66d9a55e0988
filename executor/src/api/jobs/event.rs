//! Jobs that any future releases.

use core::future::Future;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use pin_project_lite::pin_project;

use super::delay::Delay;
use crate::kernel::checkpoint::come_back;
use crate::kernel::jobs::{self, Listening};
use crate::kernel::simulation::SIMULATES;
use crate::kernel::{Again, Kernel, current};

/// Ends the current job, and makes the completion of `event` a sporadic task's next.
///
/// The job arrives when `event` wakes the task, and its window runs from then even if the task gets
/// no turn. If the wake proves spurious the job is withdrawn. An event that is ready at once, such
/// as a message that came during the last job, arrives at that moment. Its true time is not known,
/// which is reported as [`Surge::UnknownArrival`](crate::Surge::UnknownArrival); a
/// [`Trigger`](crate::Trigger) records true times.
///
/// On a chip the polls of `event` are not preempted, so keep them short.
///
/// If the task must give way as its job ends, it does so before it polls an `event` that gives data,
/// so cancelling loses no message. One with an empty output, such as a pin's edge, may not remember
/// what it has missed, and is polled at once. If that proves to have been waiting, it is treated as a
/// message from then on; this first one is lost if the wait is cancelled while its job gives way.
///
/// # Panics
/// Outside a sporadic task, or in one that a `Trigger` releases.
pub fn job_on<F: IntoFuture>(event: F) -> impl Future<Output = F::Output> {
    JobOn {
        event: event.into_future(),
        listener: Listener {
            state: State::New,
            must_compete: false,
        },
        output: None,
        delay: Delay::default(),
    }
}

pin_project! {
    struct JobOn<F: Future> {
        #[pin]
        event: F,
        listener: Listener,
        // It waits here while its job gives way, or through a simulation's delay.
        output: Option<F::Output>,
        delay: Delay,
    }
}

impl<F: Future> Future for JobOn<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let has_data = size_of::<F::Output>() > 0;
        if has_data && !SIMULATES || this.output.is_none() {
            // A task that was preempted between its last job's end and this poll would hear no event.
            let output = ready!(current::unpreempted(|| {
                if this.listener.state == State::New {
                    ready!(this.listener.start(cx.waker(), has_data));
                }
                let polled = this.event.poll(cx);
                match polled {
                    Poll::Ready(_) => this.listener.hear(),
                    Poll::Pending => this.listener.keep_listening(),
                }
                polled
            }));
            let must_compete = !has_data && this.listener.must_compete;
            if !(SIMULATES || must_compete) {
                return Poll::Ready(output);
            }
            *this.output = Some(output);
            ready!(this.delay.begin(cx.waker()));
            if must_compete {
                come_back(cx.waker(), Again::Yielded);
                return Poll::Pending;
            }
        }
        ready!(this.delay.resume(cx.waker()));
        this.output.take().map_or(Poll::Pending, Poll::Ready)
    }
}

/// From its start until its event happens, a wake of the task is a tentative arrival.
struct Listener {
    state: State,
    /// If the event is there at its first poll, its job has yet to compete for the CPU.
    must_compete: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// It has not started, or its event has happened.
    New,
    /// The event is having its first poll, straight after the start.
    Asking,
    Waiting,
}

impl Listener {
    #[inline(never)]
    fn start(&mut self, waker: &Waker, has_data: bool) -> Poll<()> {
        self.state = State::Asking;
        let goes_on = current::with(|kernel| match jobs::listen(kernel, has_data) {
            Listening::AfterGivingWay => Err(kernel.come_back(waker, Again::Yielded)),
            listening => Ok(listening == Listening::BeforeCompeting),
        });
        match goes_on {
            Ok(must_compete) => self.must_compete = must_compete,
            Err(is_own) => {
                self.state = State::Waiting;
                if !is_own {
                    waker.wake_by_ref();
                }
                return Poll::Pending;
            }
        }
        Poll::Ready(())
    }

    #[inline]
    fn hear(&mut self) {
        current::with(jobs::hear);
        self.state = State::New;
    }

    #[inline]
    fn keep_listening(&mut self) {
        self.must_compete = false;
        if core::mem::replace(&mut self.state, State::Waiting) == State::Waiting {
            lend_kernel(jobs::keep_listening);
        }
    }
}

impl Drop for Listener {
    #[inline]
    fn drop(&mut self) {
        if self.state != State::New {
            lend_kernel(jobs::stop_listening);
        }
    }
}

#[cold]
#[inline(never)]
fn lend_kernel(call: fn(&Kernel)) {
    current::try_with(call);
}
