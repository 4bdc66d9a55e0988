//! The handle through which an interrupt or another thread releases a sporadic task's jobs.
//!
//! Each critical section here takes a few steps whatever the capacity, and calls no foreign code:
//! the only waker is our own, and the clock is read outside.

use core::cell::RefCell;
use core::fmt;
use core::future::Future;
use core::task::Waker;

use critical_section::Mutex;
use heapless::Deque;

use super::job::Job;
use super::release::{NextJob, Releases};
use super::twins;
use crate::kernel::{Kernel, current, jobs};
use crate::model::time::Ticks;
use crate::sched::backlog::Backlog;
use crate::sync::{keep_rolled, section};
use crate::task::header::TaskHeader;

/// The trigger's backlog was full, so this arrival was counted and dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct BacklogFull;

impl fmt::Display for BacklogFull {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the trigger's backlog is full: give it more room, or fire it less often")
    }
}

impl core::error::Error for BacklogFull {}

/// Releases one sporadic task's jobs from an interrupt, another thread or the other core.
///
/// Each arrival keeps its true time, and up to `N` wait behind the job in hand.
///
/// ```
/// use adm::{Task, TaskSet, Trigger, ms};
///
/// const STOP: Task = Task::sporadic("stop", ms(100)).deadline(ms(5)).wcet(ms(1));
/// static BUTTON: Trigger<4> = Trigger::new();
///
/// adm::run(&TaskSet::isolated([STOP]), async {
///     let stop = adm::spawn(STOP, BUTTON.next_job()).unwrap();
///     std::thread::spawn(|| BUTTON.fire());
///     assert_eq!(stop.await.unwrap().number(), 0);
/// });
/// ```
pub struct Trigger<const N: usize> {
    queue: Mutex<RefCell<Queue<N>>>,
    #[cfg_attr(not(feature = "std"), expect(dead_code))]
    pub(super) key: twins::Key,
}

struct Queue<const N: usize> {
    arrivals: Deque<Ticks, N>,
    /// The time of the latest arrival.
    latest: Ticks,
    dropped: u32,
    task: Option<Waker>,
}

impl<const N: usize> Trigger<N> {
    /// A trigger with an empty backlog.
    pub const fn new() -> Self {
        Self {
            queue: Mutex::new(RefCell::new(Queue {
                arrivals: Deque::new(),
                latest: 0,
                dropped: 0,
                task: None,
            })),
            key: twins::Key::new(),
        }
    }

    fn with<R>(&self, call: impl FnOnce(&mut Queue<N>) -> R) -> R {
        section::with(|cs| call(&mut self.queue.borrow_ref_mut(cs)))
    }

    /// Releases one job. Interrupts may call it.
    ///
    /// A job released before the task first awaits the trigger arrives at that await.
    pub fn fire(&self) -> Result<(), BacklogFull> {
        twins::for_caller(self, Self::push)
    }

    pub(super) fn push(&self) -> Result<(), BacklogFull> {
        loop {
            let task = self.with(|queue| queue.task.clone());
            // With no task there is no clock, and `bind` gives the arrival its time.
            let header = task.as_ref().and_then(TaskHeader::of);
            let now = header.map_or(0, |header| header.shared().platform.now());
            let pushed = self.with(|queue| {
                // Another task may have come meanwhile, with another clock.
                let is_same =
                    queue.task.as_ref().map(Waker::data) == task.as_ref().map(Waker::data);
                is_same.then(|| queue.push(now))
            });
            if let Some(pushed) = pushed {
                return pushed.map(|()| header.map_or((), TaskHeader::wake_for_arrival));
            }
        }
    }

    /// How many arrivals found the backlog full, up to `u32::MAX`. Interrupts may call it.
    pub fn dropped(&self) -> u32 {
        self.overflows().saturating_add(twins::dropped(self))
    }

    pub(super) fn overflows(&self) -> u32 {
        self.with(|queue| queue.dropped)
    }

    /// Ends the current job, and waits for the next one that this trigger releases.
    /// Cancelling it loses no job.
    ///
    /// # Panics
    /// Outside a sporadic task, if another task awaits this trigger, or if this task awaits another.
    pub fn next_job(&'static self) -> impl Future<Output = Job> + Send + Unpin {
        NextJob::new(self)
    }
}

impl<const N: usize> Queue<N> {
    fn push(&mut self, now: Ticks) -> Result<(), BacklogFull> {
        // A caller can be overtaken after it has read the clock, and arrivals must stay in order.
        self.latest = self.latest.max(now);
        self.arrivals.push_back(self.latest).map_err(|_| {
            self.dropped = self.dropped.saturating_add(1);
            BacklogFull
        })
    }
}

impl<const N: usize> Backlog for Trigger<N> {
    fn peek(&self, older: usize) -> Option<Ticks> {
        self.with(|queue| queue.arrivals.get(older).copied())
    }

    fn take(&self) -> Option<Ticks> {
        self.with(|queue| queue.arrivals.pop_front())
    }

    fn unbind(&self, task: &Waker) {
        drop(self.with(|queue| queue.task.take_if(|bound| bound.data() == task.data())));
    }

    #[cfg(feature = "std")]
    fn release(&self) {
        // An overflow is counted.
        let _ = self.push();
    }
}

impl<const N: usize> Releases for &'static Trigger<N> {
    fn take(&self, waker: &Waker) -> Option<Job> {
        current::with(|kernel| {
            let slot = jobs::trigger_subscriber(kernel, waker);
            let trigger = twins::for_task(self, kernel);
            match jobs::trigger(kernel, slot) {
                Some(bound) if core::ptr::addr_eq(bound, trigger) => {}
                Some(_) => kernel.misuse("awaits two triggers: fire one from both places"),
                None => trigger.bind(kernel),
            }
            jobs::next_job(kernel, slot).map(Job::of)
        })
    }
}

impl<const N: usize> Trigger<N> {
    /// Makes it the source of the running task's jobs.
    #[cold]
    fn bind(&'static self, kernel: &Kernel) {
        let (task, now) = (kernel.current(), kernel.clock());
        let waiting = self.with(|queue| {
            queue.task.is_none().then(|| {
                (queue.task, queue.latest) = (Some(task.with_waker(Waker::clone)), now);
                queue.arrivals.len()
            })
        });
        let Some(waiting) = waiting else {
            kernel.misuse("awaits another task's trigger: give each task its own");
        };
        // Only this task takes arrivals out, so they keep their places between the sections.
        for older in 0..waiting {
            keep_rolled();
            self.with(|queue| queue.arrivals.get_mut(older).map(|at| *at = now));
        }
        jobs::subscribe_to_backlog(kernel, kernel.slot_with_jobs(), self);
    }
}

#[cfg(feature = "std")]
impl<const N: usize> Trigger<N> {
    pub(super) fn is_bound(&self) -> bool {
        self.with(|queue| queue.task.is_some())
    }

    pub(super) fn take_unbound(&self) -> Option<Ticks> {
        self.with(|queue| queue.task.is_none().then(|| queue.arrivals.pop_front())?)
    }
}

impl<const N: usize> Default for Trigger<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> fmt::Debug for Trigger<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trigger")
            .field("dropped", &self.dropped())
            .finish_non_exhaustive()
    }
}
