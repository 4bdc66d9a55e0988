//! An executor in static memory, as a firmware's own or as one future inside another executor.
//!
//! # Invariants
//! The memory is started at most once: only by the caller who sets `started`, in a critical section.

use core::cell::Cell;
use core::fmt;
use core::future::{Future, poll_fn};
use core::pin::pin;

use adm_timer::Port;
use critical_section::Mutex;

use super::memory::{Reserved, Started};
use crate::kernel::{clock, run};
use crate::set::TaskSet;
use crate::sync::section;
use crate::task::shared::Shared;

/// The memory of one executor for a [`TaskSet<N>`], to be put in a `static`. It runs once.
///
/// ```no_run
/// use adm::{Executor, Task, TaskSet, ms};
///
/// const BLINK: Task = Task::periodic("blink", ms(500)).wcet(ms(1));
/// static TASKS: TaskSet<1> = TaskSet::isolated([BLINK]);
/// static EXECUTOR: Executor<1> = Executor::new();
///
/// async fn blink() {
///     loop {
///         adm::next_job().await;
///     }
/// }
///
/// fn main() -> ! {
///     EXECUTOR.run(&TASKS, &adm::port::Embassy, async {
///         adm::spawn_static!(BLINK, blink()).unwrap();
///         core::future::pending().await
///     })
/// }
/// ```
pub struct Executor<const N: usize> {
    memory: Reserved<N>,
    started: Mutex<Cell<bool>>,
}

impl<const N: usize> Executor<N> {
    /// An executor that has not run. It is all zero, so it takes no flash.
    pub const fn new() -> Self {
        Self {
            memory: Reserved::new(),
            started: Mutex::new(Cell::new(false)),
        }
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    fn start(&'static self, tasks: &'static TaskSet<N>, port: &'static dyn Port) -> Started {
        const {
            assert!(
                cfg!(any(
                    feature = "std",
                    feature = "single-core",
                    all(feature = "dual-core", target_os = "none"),
                    all(feature = "rp2040", target_os = "none")
                )),
                "adm must know your cores: enable its `single-core` or `rp2040` feature, or `dual-core`"
            );
        }
        #[cfg(target_os = "none")]
        const {
            // The integrated queue is one pointer, to entries that an executor must provide.
            let generic = size_of::<embassy_time_queue_utils::Queue>() > size_of::<usize>();
            assert!(
                generic || cfg!(feature = "timer-queue"),
                "adm needs a timer queue: enable its `timer-queue` feature or, \
                 if the program has embassy-executor, embassy-time's `generic-queue-N`"
            );
        }
        super::require_real_cpu(tasks.plan());
        let started = section::with(|cs| self.started.borrow(cs).replace(true));
        assert!(!started, "an Executor runs once: declare another");
        // SAFETY: this is the first call, by the flag.
        unsafe { self.memory.start(tasks, port) }
    }

    /// Runs `main`, and the tasks that it spawns, and sleeps while nothing is ready.
    ///
    /// `main` is a background task. When it ends, the other tasks are dropped. Call this in thread
    /// mode, not in an interrupt.
    ///
    /// # Panics
    /// If it has run before, if the set is for an [`ideal_cpu`](crate::Config::ideal_cpu), or if
    /// `port` is an `Rp2040Alarm` that another executor or the other core has.
    #[inline(always)]
    pub fn run<F: Future>(
        &'static self,
        tasks: &'static TaskSet<N>,
        port: &'static dyn Port,
        main: F,
    ) -> F::Output {
        let kernel = self.start(tasks, port);
        clock::start(&kernel);
        run::block_on(&kernel, port, main)
    }

    /// As [`run`](Self::run), as one future in another executor, such as Embassy's thread or
    /// interrupt executor.
    ///
    /// It keeps the CPU while any guaranteed task is ready, but for a service beyond its budget.
    /// Declare the longest poll of the
    /// outer executor's other tasks as a [`critical_section`](crate::Config::critical_section).
    /// Cancelling it drops every task. It needs one of embassy-time's `generic-queue-N` features.
    ///
    /// # Panics
    /// As `run` does.
    #[inline(always)]
    pub fn run_nested<F: Future>(
        &'static self,
        tasks: &'static TaskSet<N>,
        port: &'static dyn Port,
        main: F,
    ) -> impl Future<Output = F::Output> {
        const {
            assert!(
                !cfg!(all(feature = "timer-queue", target_os = "none")),
                "inside another executor, enable embassy-time's `generic-queue-N` \
                 in place of adm's `timer-queue`"
            );
        }
        async move {
            let kernel = self.start(tasks, port);
            let _nesting = Nesting(kernel.shared());
            clock::start(&kernel);
            run::start_main(&kernel);
            let mut main = pin!(main);
            poll_fn(|cx| run::poll_nested(&kernel, main.as_mut(), cx)).await
        }
    }
}

/// Lets go of the outer executor's waker when the nested one ends.
struct Nesting(&'static Shared);

impl Drop for Nesting {
    fn drop(&mut self) {
        self.0.nest(None);
    }
}

/// [`Executor::run`] for a `main` that starts the HAL. Until then the chip's timer may be held in
/// reset, or still count for a boot loader and be about to jump back, so it is not read.
#[cfg(feature = "macros")]
#[inline(always)]
pub fn run_before_clock<const N: usize, F: Future>(
    executor: &'static Executor<N>,
    tasks: &'static TaskSet<N>,
    port: &'static dyn Port,
    main: F,
) -> F::Output {
    run::block_on(&executor.start(tasks, port), port, main)
}

impl<const N: usize> Default for Executor<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> fmt::Debug for Executor<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor").finish_non_exhaustive()
    }
}
