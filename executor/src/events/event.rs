//! What an event says.

use core::fmt;

use embassy_time::{Duration, Instant};

use crate::model::time::micros;

/// Whether the executor is coping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Mode {
    /// Every window is open, so the order is deadline-monotonic.
    Normal,
    /// Some job's window is closed.
    Overload,
}

/// A sign that more is being asked of the CPU than was declared. It changes no priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Surge {
    /// The job is unfinished past its demand `R`. The cause may lie in another task.
    PastDemand,
    /// The job has had more CPU time than its WCET and overhead. Between jobs, the task has had
    /// more than that within one period.
    Overrun,
    /// The job arrived sooner than its least gap and its jitter allow.
    EarlyArrival,
    /// The job failed, and runs again.
    ReExecution,
    /// The job failed, and its backup runs.
    Backup,
    /// The task kept the executor out for longer than its stretch.
    LongStretch,
    /// The event of a [`job_on`](crate::job_on) was already waiting. The job counts from now, so
    /// it may be late without that being seen.
    UnknownArrival,
    /// The task has locked a [`Mutex`](crate::Mutex) for which it declares no hold time.
    UndeclaredLock,
    /// The task has unlocked a [`Mutex`](crate::Mutex) after longer than its hold time.
    LongHold,
}

/// What happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum EventKind {
    /// A job arrived. One that queues behind another is reported when its turn comes.
    Arrived,
    /// The job is void: the wake that released it was spurious, or its task was cancelled.
    Withdrawn,
    /// The task got the CPU.
    Running,
    /// The task gave up the CPU.
    Paused,
    /// The job ended.
    Finished,
    /// The job or task shows a surge.
    Surge(Surge),
    /// The job's window closed, and it is now keyed by its cost.
    WindowClosed,
    /// The job's deadline passed. The event's time is the deadline.
    Missed,
    /// The job was dropped, as [`OnLate::Shed`](crate::OnLate::Shed) asks.
    Shed,
    /// The job never ran, as [`OnBacklog::Skip`](crate::OnBacklog::Skip) asks.
    Skipped,
    /// The executor changed mode. The event's task is the one whose window caused that.
    Mode(Mode),
    /// The task and another keep waking each other. They may be queueing for one `embassy_sync`
    /// mutex or channel, or Embassy's generic timer queue may be full.
    Contention,
    /// The task panicked, and has ended.
    Panicked,
    /// The job has used up its budget, or has come too early to have one. This and the rest are
    /// events of [`Policy::Isolated`](crate::Policy::Isolated).
    OverBudget,
    /// The task has used up its [allowance](crate::Task::allowance).
    Runaway,
    /// The task that has just got the CPU has no budget, and runs on time that others can spare.
    Borrowing,
    /// The task that has just got the CPU runs on another's budget.
    Taking,
    /// That budget is this job's. It is reported once for each job.
    TakenFrom,
}

/// Which events a hook is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Detail {
    /// Those for which [`EventKind::is_alert`] holds. With no fault there are none.
    Alerts,
    /// Every event.
    All,
}

impl EventKind {
    /// Whether it is out of the ordinary: a surge, a closing, a miss, a mode change or the like.
    #[inline]
    pub const fn is_alert(self) -> bool {
        !matches!(
            self,
            Self::Arrived
                | Self::Withdrawn
                | Self::Running
                | Self::Paused
                | Self::Finished
                | Self::Borrowing
                | Self::Taking
        )
    }
}

/// One thing that happened to one task.
///
/// Events come in the order in which they are noticed, and carry the time at which they happened,
/// so their times are not always in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub at: Instant,
    /// What.
    pub kind: EventKind,
    /// The task's name.
    pub task: &'static str,
    /// The task's rank, or `None` for a background task.
    pub rank: Option<u8>,
    /// The [number](crate::Job::number) of the task's job, or between jobs that of the next.
    pub job: u64,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = micros(Duration::from_ticks(self.at.as_ticks()));
        write!(
            f,
            "{at} us: {}, job {}: {:?}",
            self.task, self.job, self.kind
        )
    }
}
