//! Value functions: what a job earns, by when it ends.

use embassy_time::Duration;

use super::time::{Span, duration, span};
use crate::sync::keep_rolled;

/// Value in fixed point. The least number stands for minus infinity.
pub(crate) type Worth = i64;

/// The bits of a [`Worth`] that hold its fraction.
pub(crate) const FRACTION_BITS: u32 = 16;

/// What a task's jobs are worth: a benefit `b`, a cost `c` and a tardiness `l`.
///
/// A job that ends on time earns `b`. Late, its value falls in a straight line to zero at `l` after
/// the deadline, and on to `-c` at `2 l`. In an overload the larger cost wins the CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Value {
    pub(crate) benefit: u32,
    pub(crate) cost: u32,
    pub(crate) tardiness: Span,
}

impl Value {
    /// The cost of a miss that is a system failure.
    pub const INFINITE: u32 = u32::MAX;

    /// Any lateness is a system failure: the cost is [`INFINITE`](Self::INFINITE).
    pub const fn hard(benefit: u32) -> Self {
        Self::firm(benefit).with_cost(Self::INFINITE)
    }

    /// Any lateness costs as much as being on time earns.
    pub const fn firm(benefit: u32) -> Self {
        Self::soft(benefit, Duration::MIN)
    }

    /// A late job is still worth something until `tardiness` after its deadline.
    /// The cost equals the benefit.
    pub const fn soft(benefit: u32, tardiness: Duration) -> Self {
        Self {
            benefit,
            cost: benefit,
            tardiness: span(tardiness.as_ticks()),
        }
    }

    /// The same, with a cost that differs from the benefit.
    #[must_use]
    pub const fn with_cost(self, cost: u32) -> Self {
        Self { cost, ..self }
    }

    /// What a job earns on time.
    pub const fn benefit(&self) -> u32 {
        self.benefit
    }

    /// The most that a late job loses.
    pub const fn cost(&self) -> u32 {
        self.cost
    }

    /// The lateness at which a job is worth nothing.
    pub const fn tardiness(&self) -> Duration {
        duration(self.tardiness)
    }

    /// The value of this many jobs that are on time.
    pub(crate) fn on_time(&self, jobs: u64) -> Worth {
        let units = u64::from(self.benefit).saturating_mul(jobs);
        (units.min(Worth::MAX as u64 >> FRACTION_BITS) << FRACTION_BITS) as Worth
    }

    /// How much more than its benefit a job earns by ending this `late`, which is never above zero.
    pub(crate) fn loss_when_late(&self, late: Span) -> Worth {
        (self.late_by(late)).saturating_sub(Worth::from(self.benefit) << FRACTION_BITS)
    }

    /// The value of a job that ends `late` after its deadline, to 1/65536 of `b` or `c`.
    fn late_by(&self, late: Span) -> Worth {
        let tardiness = self.tardiness;
        let (scale, part) = if late <= tardiness && tardiness > 0 {
            (Worth::from(self.benefit), tardiness - late)
        } else if self.cost == Self::INFINITE {
            return Worth::MIN;
        } else {
            (-Worth::from(self.cost), late - tardiness)
        };
        scale * Worth::from(fraction(part, tardiness))
    }
}

/// `min(1, part / whole)` in fixed point. Long division by hand keeps a 64-bit divide out of flash.
fn fraction(mut part: Span, whole: Span) -> u32 {
    if part >= whole {
        return 1 << FRACTION_BITS;
    }
    // The leading one counts the rounds, so that the compiler does not unroll them.
    let mut quotient = 1;
    while quotient < 1 << FRACTION_BITS {
        keep_rolled();
        let rest = whole - part;
        let bit = part >= rest;
        part = if bit { part - rest } else { part * 2 };
        quotient = quotient << 1 | u32::from(bit);
    }
    quotient - (1 << FRACTION_BITS)
}
