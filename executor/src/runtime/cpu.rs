//! Giving up the CPU, and using it: checkpoints, yields and burnt time.

use core::future::Future;
use core::pin::Pin;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, Waker};

use embassy_time::Duration;

use super::current;
use super::state::{Again, State};
use super::wake::Node;
use crate::model::time::Ticks;
use crate::policy::ranks::RankSet;

/// Yields if another job should run now, or if this task has been woken or its job shed.
///
/// Put one in each long computation, and declare the longest time between two as the task's
/// [`stretch`](crate::Task::stretch). Outside an executor it does nothing. It is safe to cancel.
#[inline(always)]
pub fn checkpoint() -> impl Future<Output = ()> + Send + Unpin {
    Checkpoint { yielded: false }
}

struct Checkpoint {
    yielded: bool,
}

impl Future for Checkpoint {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // With `std` no alarm interrupts the task, so only the clock can tell that all is calm.
        let calm = || {
            cfg!(not(feature = "std"))
                && current::with_hub(|hub| hub.calm.load(Relaxed)) == Some(true)
        };
        if self.yielded || calm() || !gives_way(cx.waker()) {
            return Poll::Ready(());
        }
        self.yielded = true;
        Poll::Pending
    }
}

#[inline(never)]
fn gives_way(waker: &Waker) -> bool {
    let gives_way = current::try_with(State::let_in) == Some(true);
    if gives_way {
        come_back(waker, Again::Interrupted);
    }
    gives_way
}

/// Has the task polled again. A waker that is not the task's own must be told as well.
#[inline]
pub(crate) fn come_back(waker: &Waker, why: Again) {
    let own = current::try_with(|state| {
        state.again = why;
        state.is_own(waker)
    });
    if own != Some(true) {
        waker.wake_by_ref();
    }
}

/// Returns to the executor once. A background task goes to the back of its queue; a job carries on
/// at once unless another has a lower key. It is safe to cancel.
#[inline]
pub fn yield_now() -> impl Future<Output = ()> + Send + Unpin {
    let mut yielded = false;
    core::future::poll_fn(move |cx| {
        if core::mem::replace(&mut yielded, true) {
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
    Work {
        left: time.as_ticks(),
    }
}

#[derive(Default)]
pub(super) struct Work {
    pub(super) left: Ticks,
}

impl Future for Work {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.left = burn(self.left, true);
        if self.left == 0 {
            return Poll::Ready(());
        }
        come_back(cx.waker(), Again::Interrupted);
        Poll::Pending
    }
}

/// Burns this much CPU time with no checkpoint, as a plain loop or a library call would.
///
/// Only a preemptible task is suspended meanwhile. Unlike a plain loop, it lets virtual time pass.
///
/// # Panics
/// Outside a task.
pub fn busy(time: Duration) {
    #[cfg(all(feature = "preempt", feature = "std"))]
    if super::preempt::busy(time.as_ticks()) {
        return;
    }
    burn(time.as_ticks(), false);
}

/// Burns CPU time, and gives what is left if the task should give way first.
pub(crate) fn burn(time: Ticks, checkpoints: bool) -> Ticks {
    let end = current::with(|state| state.cpu_time()).saturating_add(time);
    let mut left = time;
    while left > 0 {
        if checkpoints && current::with(State::should_give_way) {
            break;
        }
        #[cfg(feature = "std")]
        super::script::spend(left, checkpoints);
        left = end.saturating_sub(current::with(|state| state.cpu_time()));
    }
    left
}

impl State {
    #[inline(always)]
    pub(super) fn is_own(&self, waker: &Waker) -> bool {
        Node::of(waker).is_some_and(|node| core::ptr::eq(node, self.current))
    }

    /// A clock that runs only while the running task does. Background tasks share one.
    fn cpu_time(&self) -> Ticks {
        let charged = match self.current.task.rank() {
            Some(rank) => self.scheduler.slots[rank].stats.cpu,
            None => self.background_cpu,
        };
        charged + (self.clock() - self.now())
    }

    /// A checkpoint, for callers that already hold the state.
    pub(super) fn should_give_way(&mut self) -> bool {
        (cfg!(feature = "std") || !self.hub.calm.load(Relaxed)) && self.let_in()
    }

    /// Lets the executor look, in the middle of a poll. True if the task should give way.
    fn let_in(&mut self) -> bool {
        let node = self.current;
        if !self.is_running(node) {
            return false;
        }
        #[cfg(not(feature = "std"))]
        self.hub.settle();
        self.end_stretch(self.clock());
        self.checked_in = true;
        self.hub.probed.store(false, Relaxed);
        if self.hub.is_pending() {
            self.contention.aside = RankSet::EMPTY;
        }
        let mut own = RankSet::EMPTY;
        if let Some(rank) = node.task.rank() {
            own.insert(rank);
            // The task has got past its set-up code.
            self.fresh.remove(rank);
        }
        #[cfg(feature = "std")]
        if self.script_is_due() {
            return true;
        }
        self.catch_up();
        let woken = !(self.scheduler.ready & own).is_empty() || node.task.in_queue.get();
        if woken
            || self
                .choose(own)
                .is_some_and(|chosen| !core::ptr::eq(chosen, node))
        {
            self.unsettle();
            return true;
        }
        self.arm(self.port);
        false
    }
}
