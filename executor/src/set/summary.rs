//! The analysis as the user reads it.

use core::fmt;

use embassy_time::Duration;

use super::TaskSet;
use crate::model::error::SetError;
use crate::model::plan::{Entry, Plan};
use crate::model::task::{Kind, Task};
use crate::model::time::{duration, micros};
use crate::model::value::Value;

/// What the analysis found for one task, with the declaration that it was found for.
#[derive(Clone, Copy, Debug)]
pub struct Analysis {
    pub(crate) entry: Entry,
    pub(crate) rank: usize,
}

impl Analysis {
    /// The task.
    pub const fn task(&self) -> Task {
        self.entry.task
    }

    /// Its place in deadline-monotonic order. Zero is the most urgent.
    pub const fn rank(&self) -> usize {
        self.rank
    }

    /// Whether its jobs arrive by period rather than by event.
    pub const fn is_periodic(&self) -> bool {
        matches!(self.entry.task.kind, Kind::Periodic)
    }

    /// Whether it is a [`service`](Task::service).
    pub const fn is_service(&self) -> bool {
        self.entry.task.is_service()
    }

    /// Whether it is [`best_effort`](Task::best_effort). Nothing is then promised: its demand is
    /// given as its deadline, and it is not protected.
    pub const fn is_best_effort(&self) -> bool {
        self.entry.task.is_best_effort
    }

    /// The declared WCET, without suspension or overhead.
    pub const fn wcet(&self) -> Duration {
        duration(self.entry.task.wcet)
    }

    /// The relative deadline `d`.
    pub const fn deadline(&self) -> Duration {
        duration(self.entry.task.deadline)
    }

    /// The period or least gap `T`.
    pub const fn period(&self) -> Duration {
        Duration::from_ticks(self.entry.task.period)
    }

    /// The declared value function.
    pub const fn value(&self) -> Value {
        self.entry.task.value
    }

    /// `B`: how long less urgent tasks can hold up one job.
    pub const fn blocking(&self) -> Duration {
        duration(self.entry.blocking)
    }

    /// `R`: the worst response with no fault, also called the pseudo-deadline.
    pub const fn demand(&self) -> Duration {
        duration(self.entry.demand)
    }

    /// `S`: the most that can be added to the WCET with the whole set still feasible.
    pub const fn spare(&self) -> Duration {
        duration(self.entry.spare)
    }

    /// Whether it stays on time whatever cheaper tasks do. Under isolation that includes tasks of
    /// the same cost, and under the paper's rule it needs guarded windows and step keys.
    ///
    /// [`TaskSet::why_unprotected`] says what to change.
    pub const fn is_protected(&self) -> bool {
        self.entry.guard.is_protected()
    }

    /// For a protected task, `V`: the most time that it needs once its window has closed.
    /// Under isolation it is `G`: its worst response beside faulty tasks, if it lends nothing.
    pub const fn escalated_demand(&self) -> Option<Duration> {
        if self.is_protected() {
            Some(duration(self.entry.guard.demand))
        } else {
            None
        }
    }

    /// Under isolation, how long it lets jobs that are over budget and cost no more hold it up.
    /// Zero under any other policy.
    pub const fn tolerance(&self) -> Duration {
        duration(self.entry.guard.tolerance)
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Analysis {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(
            f,
            "{=str}: demand {}, spare {}, protected {=bool}",
            self.entry.task.name,
            self.demand(),
            self.spare(),
            self.is_protected()
        );
    }
}

impl<'a> Plan<'a> {
    /// The tasks with deadlines, in the order of declaration.
    pub(crate) fn analyses(self) -> impl Iterator<Item = Analysis> + 'a {
        (0..self.entries.len()).filter_map(move |position| {
            let mut ranked = self.entries.iter().take(self.ranked);
            let rank = ranked.position(|entry| usize::from(entry.position) == position)?;
            Some(Analysis {
                entry: self.entries[rank],
                rank,
            })
        })
    }
}

impl<const N: usize> TaskSet<N> {
    /// The analysis of one task, or `None` if it is not in the set or has no deadline.
    pub fn analysis(&self, task: Task) -> Option<Analysis> {
        self.iter()
            .find(|analysis| analysis.entry.task.name == task.name)
    }

    /// Why a task is not protected, and what to change, as a [`SetError::Unprotected`].
    /// `None` if it is protected, is not in the set, is best-effort or has no deadline.
    pub fn why_unprotected(&self, task: Task) -> Option<SetError> {
        self.plan().why_unprotected(self.analysis(task)?.rank)
    }

    /// The analysis of each task that has a deadline, in the order of declaration.
    pub fn iter(&self) -> impl Iterator<Item = Analysis> + '_ {
        self.plan().analyses()
    }
}

impl<const N: usize> fmt::Display for TaskSet<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const TITLE: &str = "task (ms)";
        const HEADINGS: [&str; 7] = [
            "WCET",
            "deadline",
            "period",
            "blocking",
            "demand",
            "spare",
            "tolerance",
        ];
        let names = self.iter().map(|row| row.task().name.chars().count());
        let width = names.fold(TITLE.len(), usize::max);
        write!(f, "{TITLE:width$}")?;
        let isolated = self.plan().is_isolated();
        let columns = HEADINGS.len() - usize::from(!isolated);
        for heading in &HEADINGS[..columns] {
            write!(f, " {heading:>9}")?;
        }
        write!(f, "  cost  protected")?;
        for row in self.iter() {
            write!(f, "\n{:width$}", row.task().name)?;
            let (wcet, deadline, period) = (row.wcet(), row.deadline(), row.period());
            let times = [
                wcet,
                deadline,
                period,
                row.blocking(),
                row.demand(),
                row.spare(),
                row.tolerance(),
            ];
            let known = if row.is_best_effort() { 3 } else { columns };
            for &time in &times[..known] {
                write!(f, " {:5}.{:03}", micros(time) / 1000, micros(time) % 1000)?;
            }
            (known..columns).try_for_each(|_| write!(f, " {:>9}", "-"))?;
            match row.value().cost {
                Value::INFINITE => write!(f, "  hard")?,
                cost => write!(f, " {cost:5}")?,
            }
            f.write_str(match row.is_protected() {
                true => "  yes",
                false if row.is_best_effort() => "  best effort",
                false => "  no",
            })?;
        }
        // Under the paper's rule most tasks are unprotected by design.
        let rows = self.iter().filter(|_| isolated);
        rows.filter_map(|row| self.plan().why_unprotected(row.rank))
            .try_for_each(|reason| write!(f, "\n{reason}"))
    }
}
