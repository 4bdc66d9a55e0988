//! A reading of what has been counted for one task.

use core::fmt;

use embassy_time::Duration;

use crate::model::time::{Span, Ticks, duration, micros};
use crate::model::value::{FRACTION_BITS, Worth};

/// One task's record since its executor started, or since `reset_stats`. `Display` prints it on one line.
///
/// Nothing wraps. A 32-bit count stops at its largest value, and so do all times but the CPU time,
/// which hold a machine word of ticks. No one stretch adds more than that to the CPU time.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Stats {
    counts: Counts,
    pub(crate) peaks: IfMeasured<Peaks>,
}

/// Whether this build has the `measure` feature.
pub(crate) const MEASURES: bool = cfg!(feature = "measure");

/// One `T` if it has. Otherwise there is none, and a loop over it is no code.
pub(crate) type IfMeasured<T> = [T; MEASURES as usize];

/// What is measured of a task only to compare it with its declaration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct Peaks {
    pub(crate) job: Span,
    pub(crate) hold: Span,
    /// In one job, the most time suspended, and the most suspensions.
    pub(crate) suspended: Span,
    pub(crate) suspensions: u8,
    pub(crate) has_come_early: bool,
    pub(crate) has_held_too_long: bool,
    pub(crate) has_undeclared_lock: bool,
}

impl Peaks {
    pub(crate) const NONE: Self = Self {
        job: 0,
        hold: 0,
        suspended: 0,
        suspensions: 0,
        has_come_early: false,
        has_held_too_long: false,
        has_undeclared_lock: false,
    };

    /// The worse of each.
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            job: self.job.max(other.job),
            hold: self.hold.max(other.hold),
            suspended: self.suspended.max(other.suspended),
            suspensions: self.suspensions.max(other.suspensions),
            has_come_early: self.has_come_early || other.has_come_early,
            has_held_too_long: self.has_held_too_long || other.has_held_too_long,
            has_undeclared_lock: self.has_undeclared_lock || other.has_undeclared_lock,
        }
    }
}

/// The numbers in a [`Stats`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(super) struct Counts {
    pub(super) jobs: u64,
    pub(super) cpu: Ticks,
    pub(super) value: Worth,
    pub(super) late: u32,
    pub(super) shed: u32,
    pub(super) skipped: u32,
    pub(super) overruns: u32,
    pub(super) unknown_arrivals: u32,
    pub(super) over_budget: u32,
    pub(super) runaways: u32,
    pub(super) worst_response: Span,
    pub(super) longest_stretch: Span,
    pub(super) borrowed: Span,
    pub(super) taken: Span,
    pub(super) taken_from: Span,
}

impl Stats {
    pub(super) fn new(counts: Counts, peaks: IfMeasured<Peaks>) -> Self {
        Self { counts, peaks }
    }

    /// A background task's, which has no jobs.
    #[cfg(feature = "measure")]
    pub(crate) fn in_background(cpu: Ticks, longest_stretch: Span, peaks: Peaks) -> Self {
        let mut stats = Self::default();
        (stats.counts.cpu, stats.counts.longest_stretch) = (cpu, longest_stretch);
        stats.peaks = [peaks];
        stats
    }

    /// Jobs that have ended: finished, shed or skipped.
    pub const fn jobs(&self) -> u64 {
        self.counts.jobs
    }

    /// Jobs that missed their deadline, including those shed or skipped, one still running, and
    /// those that wait behind it.
    pub const fn late(&self) -> u32 {
        self.counts.late
    }

    /// Jobs that were shed.
    pub const fn shed(&self) -> u32 {
        self.counts.shed
    }

    /// Jobs that were skipped.
    pub const fn skipped(&self) -> u32 {
        self.counts.skipped
    }

    /// Jobs that took more time of their own than their WCET and overhead, and periods in which the task did
    /// so between jobs.
    pub const fn overruns(&self) -> u32 {
        self.counts.overruns
    }

    /// The longest time from a job's arrival until it finished or was shed.
    pub const fn worst_response(&self) -> Duration {
        duration(self.counts.worst_response)
    }

    /// The task's CPU time, including the decisions that chose it and the interrupts that hit it.
    pub const fn cpu_time(&self) -> Duration {
        Duration::from_ticks(self.counts.cpu)
    }

    /// The longest that the task was seen to keep the executor out.
    ///
    /// Without `measure`, a checkpoint with nothing to do reads no clock. There a stretch between two
    /// checkpoints is seen only from the moment at which it delays a timed event.
    pub const fn longest_stretch(&self) -> Duration {
        duration(self.counts.longest_stretch)
    }

    /// The most time that one job has had, or a service in one period. That is the time inside its
    /// polls, with the interrupts that hit them, and the price of any polls beyond those declared.
    #[cfg(feature = "measure")]
    pub const fn longest_job(&self) -> Duration {
        duration(self.peaks[0].job)
    }

    /// The longest that it has held a [`Mutex`](crate::Mutex): its CPU time and what it awaited
    /// meanwhile, without waits for the CPU or for another mutex.
    #[cfg(feature = "measure")]
    pub const fn longest_hold(&self) -> Duration {
        duration(self.peaks[0].hold)
    }

    /// The longest that one job has been suspended in all, each time up to its wake.
    #[cfg(feature = "measure")]
    pub const fn longest_suspension(&self) -> Duration {
        duration(self.peaks[0].suspended)
    }

    /// The sum of its jobs' values. It is minus infinity once a job has paid an infinite cost.
    pub fn value_earned(&self) -> f64 {
        match self.counts.value {
            Worth::MIN => f64::NEG_INFINITY,
            value => value as f64 / f64::from(1u32 << FRACTION_BITS),
        }
    }

    /// Jobs of a [`job_on`](crate::job_on) whose event was already waiting. Each is judged from
    /// when it was taken, so any of them may have been late.
    pub const fn unknown_arrivals(&self) -> u32 {
        self.counts.unknown_arrivals
    }

    /// Under isolation, jobs that used up their budget or came too early to have one.
    pub const fn over_budget(&self) -> u32 {
        self.counts.over_budget
    }

    /// Under isolation, how often the task has used up its [allowance](crate::Task::allowance).
    pub const fn runaways(&self) -> u32 {
        self.counts.runaways
    }

    /// Under isolation, the CPU time that its jobs have had with no budget, from others' slack or
    /// when no one needed it.
    pub const fn borrowed(&self) -> Duration {
        duration(self.counts.borrowed)
    }

    /// Under isolation, the CPU time that it has taken from other tasks' budgets.
    pub const fn taken(&self) -> Duration {
        duration(self.counts.taken)
    }

    /// Under isolation, how much other tasks have taken from its budgets.
    pub const fn taken_from(&self) -> Duration {
        duration(self.counts.taken_from)
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} jobs, {} late, {} shed, {} skipped, {} overruns, ",
            self.jobs(),
            self.counts.late,
            self.counts.shed,
            self.counts.skipped,
            self.counts.overruns
        )?;
        let times = [
            self.worst_response(),
            self.longest_stretch(),
            self.cpu_time(),
        ];
        let [response, stretch, cpu] = times.map(micros);
        write!(
            f,
            "worst response {response} us, longest stretch {stretch} us, CPU {cpu} us, value "
        )?;
        // Whole units keep the formatting of floats out of flash.
        match self.counts.value {
            Worth::MIN => f.write_str("-inf")?,
            value => write!(f, "{}", value / (1 << FRACTION_BITS))?,
        }
        let rare = [
            (self.unknown_arrivals().into(), "unknown arrivals"),
            (self.over_budget().into(), "over budget"),
            (self.runaways().into(), "runaways"),
            (micros(self.borrowed()), "us borrowed"),
            (micros(self.taken()), "us taken"),
            (micros(self.taken_from()), "us taken from it"),
        ];
        let mut rare = rare.iter().filter(|(number, _)| *number > 0);
        rare.try_for_each(|(number, what)| write!(f, ", {number} {what}"))
    }
}

/// As `Display`, since the fields are in internal units.
impl fmt::Debug for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Stats({self})")
    }
}
