//! An analysed task set, as the analysis and the executor read it.

use super::config::{Config, Policy};
use super::error::misuse;
use super::limit::{MOST_LOCKS, MOST_MUTEXES};
use super::task::{Kind, OnBacklog, OnLate, Task};
use super::time::{Span, Ticks};
use crate::sync::keep_rolled;

/// A task and what the analysis found for it. What each job needs comes first, where a small core
/// reaches it with its shortest loads.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Entry {
    /// How many polls in a period the analysis counts. The task pays for any more.
    pub(crate) turns: u8,
    /// Its place in the order of declaration.
    pub(crate) position: u8,
    /// The time of its own that one job may have. More is an overrun.
    pub(crate) cpu_limit: Span,
    /// The longest that the task keeps the executor out, with the decision that began the stretch.
    pub(crate) stretch_limit: Span,
    /// What the task is granted in each period.
    pub(crate) budget: Span,
    /// `R`.
    pub(crate) demand: Span,
    /// The most of the executor's time that lands inside one poll, or zero if no costs are declared.
    pub(crate) slop: Span,
    pub(crate) task: Task,
    /// Its window closes at this plus the slide, after the job's arrival, but not before the
    /// [`Guard`]'s floor or after the deadline.
    pub(crate) edge: isize,
    /// `S`.
    pub(crate) spare: Span,
    /// Under the declared values.
    pub(crate) guard: Guard,
    pub(crate) onwards: Onwards,
    /// `C`: the WCET, the executor's time with no fault, and the declared suspension.
    pub(crate) execution: Span,
    /// The executor's time for one job in a fault, and `C` with that in place of its time with none.
    pub(super) fault_time: Span,
    pub(super) in_fault: Span,
    /// `B`.
    pub(crate) blocking: Span,
    /// Which of the set's mutexes it names.
    pub(super) mutexes: MutexNumbers,
}

/// The least values among a guaranteed task and all that are less urgent, under the declared values.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Onwards {
    pub(crate) least_cost: u32,
    pub(crate) least_tolerance: Span,
}

impl Onwards {
    pub(super) const NONE: Self = Self {
        least_cost: u32::MAX,
        least_tolerance: Span::MAX,
    };
}

/// The number within its set of each mutex in a task's `locks`, in five bits each.
#[derive(Clone, Copy, Debug)]
pub(super) struct MutexNumbers(u32);

impl MutexNumbers {
    const BITS: usize = MOST_MUTEXES.ilog2() as usize;

    pub(super) const fn get(self, lock: usize) -> usize {
        (self.0 >> (lock * Self::BITS)) as usize % MOST_MUTEXES
    }

    pub(super) const fn set(&mut self, lock: usize, number: usize) {
        const { assert!(MOST_LOCKS * Self::BITS <= u32::BITS as usize) };
        self.0 |= (number as u32) << (lock * Self::BITS);
    }
}

/// The part of a task's analysis that depends on the costs, and so can change at run time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Guard {
    /// `V`, or under isolation `G`, if the task is protected, or else zero.
    pub(crate) demand: Span,
    /// How long after a job's arrival its window can close, at the earliest.
    pub(crate) floor: Span,
    /// Under isolation, how much the task can lend without its window closing.
    pub(crate) tolerance: Span,
    /// The closing of its window can change the choice even while it has budget.
    pub(crate) is_contender: bool,
}

impl Guard {
    pub(super) const NONE: Self = Self {
        demand: 0,
        floor: 0,
        tolerance: 0,
        is_contender: false,
    };

    pub(crate) const fn is_protected(&self) -> bool {
        self.demand > 0
    }
}

impl Entry {
    pub(super) const fn new(mut task: Task, position: usize, config: &Config) -> Self {
        if task.is_best_effort {
            task.on_backlog = OnBacklog::Skip;
        }
        if matches!(task.kind, Kind::Sporadic) && task.deadline as Ticks == task.period {
            task.deadline = task.deadline.saturating_sub(task.jitter);
        }
        let cpu_limit = task.wcet.saturating_add(config.overhead);
        Self {
            task,
            cpu_limit,
            stretch_limit: task.longest_stretch().saturating_add(config.overhead),
            execution: cpu_limit.saturating_add(Self::off_cpu(&task)),
            fault_time: 0,
            in_fault: cpu_limit.saturating_add(Self::off_cpu(&task)),
            blocking: 0,
            demand: 0,
            spare: 0,
            budget: 0,
            edge: 0,
            guard: Guard::NONE,
            mutexes: MutexNumbers(0),
            position: position as u8,
            turns: 1,
            slop: 0,
            onwards: Onwards::NONE,
        }
    }

    /// The part of `C` in which a job does not have the CPU.
    pub(super) const fn off_cpu(task: &Task) -> Span {
        // A job that has yet to be polled at its deadline is shed, however little it has left to do.
        let to_end = task.may_end_after_waiting() && matches!(task.on_late, OnLate::Shed);
        task.suspended.saturating_add(to_end as Span)
    }

    /// The time that a job may have and be suspended for.
    pub(super) const fn charged(&self) -> Ticks {
        self.cpu_limit as Ticks + Self::off_cpu(&self.task) as Ticks
    }
}

/// A task set: first the tasks with deadlines in rank order, then the background.
/// The last of the ranks are the best-effort tasks'.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub(crate) config: &'a Config,
    pub(crate) entries: &'a [Entry],
    /// How many have deadlines.
    pub(crate) ranked: usize,
    /// How many of those the analysis covers.
    pub(crate) guaranteed: usize,
    pub(crate) digest: &'a Digest,
}

/// What an executor needs to know of the whole set. Working it out early keeps the code out of flash.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digest {
    /// The longest stretch that a background task can take without being reported.
    pub(crate) background_stretch: Span,
    /// The most that a wake costs the job that gives way for it, and one that does not.
    pub(crate) switch: Span,
    pub(crate) wake: Span,
    pub(crate) goes_by_rank: bool,
    pub(crate) drops_jobs: bool,
    pub(crate) has_services: bool,
    /// A task has a period that is not a whole number of ticks.
    pub(crate) has_uneven_rates: bool,
    pub(super) names_mutexes: bool,
    /// How the executor decides while there is no fault.
    pub(super) path: Path,
}

/// The ways in which the executor decides, from the cheapest to the dearest.
#[derive(Clone, Copy, Debug)]
pub(super) enum Path {
    /// By rank alone.
    Routine,
    /// By the policy's contest, since a task waits for a mutex or is best-effort.
    Contested,
    /// By the same, which may go over every task.
    Fault,
}

/// Why a task gets the CPU.
#[cfg(feature = "std")]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Polled {
    ForJob,
    ForWake,
    /// It has had to give way to another.
    ToGoOn,
}

impl Plan<'_> {
    /// The rank of the task with this name, or its place among the background tasks after them.
    pub(crate) fn find(&self, name: &str) -> Option<usize> {
        let is_same = |(a, b)| {
            keep_rolled();
            a == b
        };
        // `==` would link `memcmp`.
        let mut names = self.entries.iter().map(|entry| entry.task.name);
        names.position(|own| own.len() == name.len() && own.bytes().zip(name.bytes()).all(is_same))
    }

    /// The rank of the task with this name, which must have one.
    pub(crate) fn rank_of(&self, name: &str) -> usize {
        let rank = self.find(name).filter(|&rank| rank < self.ranked);
        rank.unwrap_or_else(|| misuse(name, "has no deadline in this TaskSet: list it there"))
    }

    /// The longest that a task's own code may run between two checkpoints.
    #[cfg(feature = "std")]
    pub(crate) const fn stretch(&self, task: &Task) -> Span {
        match task.yields {
            super::task::Yields::Undeclared => task.wcet.saturating_add(self.config.overhead),
            _ => task.stretch,
        }
    }

    pub(crate) const fn is_isolated(&self) -> bool {
        matches!(self.config.policy, Policy::Isolated)
    }

    /// Its digest, with what the declarations alone tell.
    pub(super) const fn surveyed(&self) -> Digest {
        let (mut digest, mut entries) = (*self.digest, self.entries);
        while let [Entry { task, .. }, rest @ ..] = entries {
            digest.drops_jobs |= task.drops_jobs() && !task.is_background();
            digest.has_services |= task.is_service();
            digest.has_uneven_rates |= task.hertz > 0;
            digest.names_mutexes |= !task.locks.is_empty();
            entries = rest;
        }
        digest
    }
}
