//! The rate at which a periodic task's jobs come, and changing it.
//!
//! No change brings two jobs closer than the declared period, so the analysis covers them all.

use embassy_time::TICK_HZ;

use crate::model::task::Task;
use crate::model::time::{Span, Ticks};

/// A rate that a task can be set to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rate {
    Every(Span),
    Hertz(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unit {
    /// The task's declared period, which can be more than a `Span` holds.
    Declared,
    Ticks,
    Hertz,
}

/// A rate, and where the next job stands between two ticks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    amount: Span,
    /// For a rate in hertz, the next job's exact time is this many `1 / hertz` of a tick after it.
    carry: u32,
    unit: Unit,
    pub(crate) is_paused: bool,
}

impl Pace {
    #[inline]
    pub(crate) fn declared(task: &Task) -> Self {
        Self {
            amount: task.hertz as Span,
            carry: 0,
            unit: match task.hertz {
                0 => Unit::Declared,
                _ => Unit::Hertz,
            },
            is_paused: false,
        }
    }

    /// The period, as so many ticks for so many jobs.
    #[inline]
    fn ratio(&self, task: &Task) -> (Ticks, Ticks) {
        match self.unit {
            Unit::Declared => (task.period, 1),
            Unit::Ticks => (self.amount as Ticks, 1),
            Unit::Hertz => (TICK_HZ, self.amount as Ticks),
        }
    }

    pub(crate) fn is_at_rate_of(&self, other: &Self, task: &Task) -> bool {
        self.ratio(task) == other.ratio(task)
    }

    /// Passes these `periods`, and gives how many ticks they take.
    pub(crate) fn advance(&mut self, task: &Task, periods: u32) -> Ticks {
        let (ticks, jobs) = self.ratio(task);
        if self.unit != Unit::Hertz {
            return ticks * Ticks::from(periods);
        }
        let exact = ticks * Ticks::from(periods) + Ticks::from(self.carry);
        // A small core divides one word much faster than two.
        let whole =
            u32::try_from(exact).map_or_else(|_| exact / jobs, |it| (it / jobs as u32).into());
        self.carry = (exact - whole * jobs) as u32;
        whole
    }

    /// How many jobs arrive within `time` of the next, counting that one, up to `u32::MAX`.
    pub(crate) fn count(&self, task: &Task, time: Ticks) -> u32 {
        let (ticks, jobs) = self.ratio(task);
        let exact = (time + 1).saturating_mul(jobs) - Ticks::from(self.carry);
        u32::try_from(exact.div_ceil(ticks)).unwrap_or(u32::MAX)
    }

    /// Changes to `rate`, and gives when the next job is due, if that was `next` and it counts
    /// from the last.
    pub(crate) fn change(&mut self, task: &Task, rate: Rate, next: Ticks) -> Ticks {
        let (ticks, jobs) = self.ratio(task);
        let back = (ticks - Ticks::from(self.carry)).div_ceil(jobs);
        let carry = back * jobs + Ticks::from(self.carry) - ticks;
        (self.unit, self.amount) = match rate {
            Rate::Every(period) => (Unit::Ticks, period),
            Rate::Hertz(hertz) => (Unit::Hertz, hertz as Span),
        };
        self.carry = (carry * self.ratio(task).1 / jobs) as u32;
        (next + self.advance(task, 1)).saturating_sub(back)
    }
}
