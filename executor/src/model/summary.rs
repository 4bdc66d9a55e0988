//! The analysis as the user reads it.

use core::fmt;

use embassy_time::Duration;

use super::analysis::{Entry, Plan};
use super::set::TaskSet;
use super::task::{Kind, Task};
use super::time::{duration, micros};
use super::value::Value;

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

    /// Whether guarded windows and step keys keep it on time whatever less costly tasks do.
    pub const fn is_protected(&self) -> bool {
        self.entry.escalated > 0
    }

    /// `V`: the most time that a protected task needs once its window has closed.
    pub const fn escalated_demand(&self) -> Option<Duration> {
        if self.is_protected() {
            Some(duration(self.entry.escalated))
        } else {
            None
        }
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

    /// The analysis of each task that has a deadline, in the order of declaration.
    pub fn iter(&self) -> impl Iterator<Item = Analysis> + '_ {
        self.plan().analyses()
    }
}

impl<const N: usize> fmt::Display for TaskSet<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const TITLE: &str = "task (ms)";
        let names = self.iter().map(|row| row.task().name.chars().count());
        let width = names.fold(TITLE.len(), usize::max);
        write!(f, "{TITLE:width$}")?;
        for heading in ["WCET", "deadline", "period", "blocking", "demand", "spare"] {
            write!(f, " {heading:>9}")?;
        }
        write!(f, "  cost  protected")?;
        for row in self.iter() {
            write!(f, "\n{:width$}", row.task().name)?;
            let (wcet, deadline, period) = (row.wcet(), row.deadline(), row.period());
            for time in [
                wcet,
                deadline,
                period,
                row.blocking(),
                row.demand(),
                row.spare(),
            ] {
                write!(f, " {:5}.{:03}", micros(time) / 1000, micros(time) % 1000)?;
            }
            match row.value().cost {
                Value::INFINITE => write!(f, "  hard")?,
                cost => write!(f, " {cost:5}")?,
            }
            f.write_str(if row.is_protected() { "  yes" } else { "  no" })?;
        }
        Ok(())
    }
}
