//! A running job's view of itself, and the ways to run its code so that it can be cut short.

use core::convert::Infallible;
use core::fmt;
use core::future::{Future, poll_fn};
use core::pin::pin;
use core::task::Poll;

use embassy_time::{Duration, Instant};

use crate::events::Surge;
use crate::kernel::checkpoint::{Checkpoint, Stop};
use crate::kernel::{clock, current, jobs};
use crate::model::time::Ticks;
use crate::rules::dropping::shed_at;
use crate::sched::slot::Slot;

/// One job of a periodic or sporadic task. Its methods are for that task, not for interrupts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Job {
    number: u64,
    arrival: Instant,
    deadline: Instant,
    skipped: u8,
}

/// Why a job's code gave no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum JobError<E = Infallible> {
    /// The job was shed, and its future dropped.
    Shed,
    /// Every attempt failed, the last with this.
    Failed(E),
}

impl<E: fmt::Display> fmt::Display for JobError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shed => f.write_str("the job was shed"),
            Self::Failed(error) => write!(f, "the job failed: {error}"),
        }
    }
}

impl<E: core::error::Error> core::error::Error for JobError<E> {}

impl Job {
    /// The calling task's job. `None` between jobs, in the background and outside a task.
    pub fn current() -> Option<Self> {
        current::try_with(|kernel| jobs::job_in_hand(kernel).map(Self::of))?
    }

    #[inline]
    pub(super) fn of(slot: &Slot) -> Self {
        Self {
            number: slot.job_number(),
            arrival: Instant::from_ticks(slot.arrival.get()),
            deadline: Instant::from_ticks(slot.deadline()),
            skipped: slot.skipped.get(),
        }
    }

    /// How many of the task's jobs came before it, counting those shed or skipped.
    pub const fn number(&self) -> u64 {
        self.number
    }

    /// When it arrived, however late that was noticed.
    pub const fn arrival(&self) -> Instant {
        self.arrival
    }

    /// When it must end.
    pub const fn deadline(&self) -> Instant {
        self.deadline
    }

    /// How many jobs were skipped just before it, up to 255.
    pub fn skipped(&self) -> u32 {
        u32::from(self.skipped)
    }

    /// The time until its deadline, less what is left of its WCET. Zero if there is none.
    pub fn slack(&self) -> Duration {
        let slack = current::try_with(|kernel| {
            let now = kernel.clock();
            let slot = kernel
                .running_slot()
                .filter(|slot| slot.job_number() == self.number)?;
            let used = slot.used.get() as Ticks + clock::uncharged(kernel) as Ticks;
            let left = (slot.entry.task.wcet as Ticks).saturating_sub(used);
            self.deadline.as_ticks().checked_sub(now + left)
        });
        Duration::from_ticks(slack.flatten().unwrap_or(0))
    }

    fn is_over(&self) -> bool {
        Self::current().is_none_or(|job| job.number != self.number)
    }

    /// Runs the job's code, and drops it at its next await if the job is shed.
    /// Cancelling this drops it too.
    ///
    /// ```
    /// # use adm::{JobError, OnLate, Task, TaskSet, ms, testing::Sim};
    /// const PID: Task = Task::periodic("pid", ms(10)).wcet(ms(1)).on_late(OnLate::Shed);
    /// # let mut sim = Sim::new(&TaskSet::isolated([PID]));
    /// # sim.spawn(PID, async {
    /// let job = adm::next_job().await;
    /// assert_eq!(job.run(adm::work(ms(25))).await, Err(JobError::Shed));
    /// # });
    /// # sim.run_for(ms(20));
    /// ```
    pub async fn run<F: IntoFuture>(self, code: F) -> Result<F::Output, JobError> {
        self.unless_shed(code.into_future())
            .await
            .ok_or(JobError::Shed)
    }

    /// As [`run`](Self::run), and re-executes `attempt` up to `retries` times while it fails.
    ///
    /// Re-executions keep the job's key and count against its WCET. Each is reported as a surge.
    pub async fn retry<T, E>(
        self,
        retries: u32,
        mut attempt: impl AsyncFnMut() -> Result<T, E>,
    ) -> Result<T, JobError<E>> {
        for _ in 0..retries {
            if let Ok(output) = self.unless_shed(attempt()).await.ok_or(JobError::Shed)? {
                return Ok(output);
            }
            report(Surge::ReExecution);
            Checkpoint(Stop::Reached).await;
        }
        self.unless_shed(attempt())
            .await
            .ok_or(JobError::Shed)?
            .map_err(JobError::Failed)
    }

    /// As [`run`](Self::run), for code that stands in after the job has failed.
    /// It is reported as a surge.
    pub async fn backup<F: IntoFuture>(self, code: F) -> Result<F::Output, JobError> {
        report(Surge::Backup);
        self.run(code).await
    }

    async fn unless_shed<F: Future>(self, code: F) -> Option<F::Output> {
        let mut code = pin!(code);
        poll_fn(|cx| {
            if self.is_over() {
                return Poll::Ready(None);
            }
            // Shedding wakes the task, which a combinator with wakers of its own would not pass on.
            let alarm = current::with(|kernel| {
                let slot = kernel.running_slot().filter(|_| !kernel.is_own(cx.waker()));
                slot.and_then(shed_at).map(|at| (kernel.port(), at))
            });
            if let Some((port, at)) = alarm {
                port.wake_at(Instant::from_ticks(at), cx.waker());
            }
            code.as_mut().poll(cx).map(Some)
        })
        .await
    }
}

fn report(surge: Surge) {
    current::try_with(|kernel| jobs::report(kernel, surge));
}
