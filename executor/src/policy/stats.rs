//! What is counted for each task.

use core::fmt;

use embassy_time::Duration;

use crate::model::time::{Span, Ticks, duration, micros};
use crate::model::value::{FRACTION_BITS, Value, Worth};

/// One task's record since its executor started, or since `reset_stats`. `Display` prints it on one line.
///
/// Nothing wraps. A 32-bit count stops at its largest value, and so do all times but the CPU time,
/// which hold a machine word of ticks. No one stretch adds more than that to the CPU time.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Stats {
    counts: Counts,
    loans: Loans,
    pub(crate) peaks: IfMeasured<Peaks>,
}

/// Whether this build has the `measure` feature.
pub(crate) const MEASURES: bool = cfg!(feature = "measure");

/// One `T` if it has. Otherwise there is none, and a loop over it is no code.
pub(crate) type IfMeasured<T> = [T; MEASURES as usize];

/// What the scheduler measures of a task, and where the counts that never go back stood at a reset.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) longest_job: Span,
    pub(super) early: u32,
    unknown_arrivals: u32,
    jobs: u64,
    cpu: Ticks,
}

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

/// What is counted under every policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct Counts {
    /// Without the `recent` ones, as is the `value`.
    jobs: u64,
    pub(crate) cpu: Ticks,
    value: Worth,
    /// The jobs that have ended since the value was last worked out, all on time.
    recent: u32,
    pub(crate) late: u32,
    pub(crate) shed: u32,
    pub(crate) skipped: u32,
    pub(crate) overruns: u32,
    pub(crate) unknown_arrivals: u32,
    pub(crate) worst_response: Span,
    pub(crate) longest_stretch: Span,
}

/// What is counted under isolation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(super) struct Loans {
    pub(super) over_budget: u32,
    pub(super) runaways: u32,
    pub(super) borrowed: Span,
    pub(super) taken: Span,
    pub(super) lost: Span,
}

impl Loans {
    pub(super) const NONE: Self = Self {
        over_budget: 0,
        runaways: 0,
        borrowed: 0,
        taken: 0,
        lost: 0,
    };
}

impl Stats {
    /// The value of the `counts` must be up to date.
    pub(super) fn new(mut counts: Counts, loans: Loans, tally: IfMeasured<Tally>) -> Self {
        let peaks = tally.map(|tally| {
            counts.jobs -= tally.jobs;
            counts.cpu -= tally.cpu;
            counts.unknown_arrivals -= tally.unknown_arrivals;
            Peaks {
                job: tally.longest_job,
                has_come_early: tally.early > 0,
                ..Peaks::NONE
            }
        });
        Self {
            counts,
            loans,
            peaks,
        }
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
        self.counts.jobs()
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

    /// Jobs that took more CPU time than their WCET and overhead, and periods in which the task did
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

    /// The most CPU time of one job, or of a service in one period. It includes what
    /// [`cpu_time`](Self::cpu_time) does.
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
        self.loans.over_budget
    }

    /// Under isolation, how often the task has used up its [allowance](crate::Task::allowance).
    pub const fn runaways(&self) -> u32 {
        self.loans.runaways
    }

    /// Under isolation, the CPU time that its jobs have had with no budget, from others' slack or
    /// when no one needed it.
    pub const fn borrowed(&self) -> Duration {
        duration(self.loans.borrowed)
    }

    /// Under isolation, the CPU time that it has taken from other tasks' budgets.
    pub const fn taken(&self) -> Duration {
        duration(self.loans.taken)
    }

    /// Under isolation, how much other tasks have taken from its budgets.
    pub const fn taken_from(&self) -> Duration {
        duration(self.loans.lost)
    }
}

impl Counts {
    #[inline]
    pub(super) const fn jobs(&self) -> u64 {
        self.jobs + self.recent as u64
    }

    #[inline]
    pub(super) fn respond(&mut self, response: Span) {
        if response > self.worst_response {
            self.worst_response = response;
        }
    }

    /// Counts a job that was on time. Its value is added later, with that of all others like it.
    #[inline]
    pub(super) fn end_on_time(&mut self, value: &Value) {
        self.recent += 1;
        if self.recent > i32::MAX as u32 {
            self.count_value(value);
        }
    }

    pub(super) fn end_late(&mut self, value: &Value, late: Span) {
        self.count_value(value);
        self.earn(value.late_by(late));
        self.jobs += 1;
    }

    /// Counts this many skipped jobs.
    pub(super) fn skip(&mut self, value: &Value, jobs: u32) {
        self.late = self.late.saturating_add(jobs);
        self.skipped = self.skipped.saturating_add(jobs);
        self.jobs += u64::from(jobs);
        self.earn(value.late_by(Span::MAX).saturating_mul(jobs.into()));
    }

    /// Starts afresh. Job numbers, the CPU clock and the handling of events rest on three of the
    /// counts, which go on from where the tally says.
    #[cfg(feature = "measure")]
    pub(super) fn reset(&mut self) -> Tally {
        let (jobs, cpu, unknown_arrivals) = (self.jobs(), self.cpu, self.unknown_arrivals);
        *self = Self {
            jobs,
            cpu,
            unknown_arrivals,
            ..Self::default()
        };
        Tally {
            jobs,
            cpu,
            unknown_arrivals,
            ..Tally::default()
        }
    }

    /// Adds the value of the jobs that have been on time since it was last added.
    #[cold]
    #[inline(never)]
    pub(super) fn count_value(&mut self, value: &Value) {
        let recent = core::mem::take(&mut self.recent);
        self.jobs += u64::from(recent);
        self.earn(value.on_time(recent));
    }

    #[inline(never)]
    fn earn(&mut self, worth: Worth) {
        if worth == Worth::MIN {
            self.value = Worth::MIN;
        } else if self.value != Worth::MIN {
            self.value = self.value.saturating_add(worth);
        }
    }
}

#[inline]
pub(super) fn count(counter: &mut u32) {
    *counter = counter.saturating_add(1);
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
