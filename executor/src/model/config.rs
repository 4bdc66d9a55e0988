//! The choices and costs that apply to a whole task set.

use embassy_time::Duration;

use super::costs::{Costs, PackedCosts};
use super::time::{MAX_SPAN, MAX_TICKS, ROUNDS_MICROS, Span, Ticks, at_most, duration, min, span};

/// The most interrupt sources that a [`Config`] holds itself. It can point to any number more.
pub(crate) const MAX_INTERRUPTS: usize = 8;

/// How the next job is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Policy {
    /// Adaptive Deadline-Monotonic: as `Dms` until a job's window closes, then by its cost.
    /// That is the paper's rule, and the policy of [`Config::new`]. The late job is often the
    /// faulty one, which then goes ahead of healthy jobs, so prefer `Isolated`.
    Adm,
    /// Deadline-monotonic: the shortest relative deadline.
    Dms,
    /// Naive value-based scheduling: the largest benefit.
    Vbs,
    /// The earliest absolute deadline.
    Edf,
    /// Deadline-monotonic, with a budget for each task. A job over its budget can borrow what
    /// others have to spare, and once its window has closed, take the budgets of cheaper tasks.
    /// It ignores the [`Escalation`].
    Isolated,
}

impl Policy {
    /// Whether rank orders the jobs while there is no fault.
    pub(crate) const fn goes_by_rank(self) -> bool {
        match self {
            Self::Adm | Self::Isolated | Self::Dms => true,
            Self::Vbs | Self::Edf => false,
        }
    }
}

/// How long a job may be held up before it is keyed by its value.
///
/// `R` is the task's demand, `S` its spare capacity, `V` its escalated demand and `slide` the CPU
/// time that the job has had, up to its WCET. Times count from the job's arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Window {
    /// A protected task's closes at `min(R + S, d - V + slide)`, early enough to meet the deadline
    /// whatever less costly tasks do. Any other's is `Spare`, and so are all under isolation.
    /// The default.
    Guarded,
    /// Closes at `R`.
    Minimum,
    /// Closes at `max(R, d - C + slide)`.
    Maximum,
    /// Closes at `max(R, min(R + S, d - C) + slide)`.
    Spare,
    /// As `Spare`, with this width for `S`.
    Fixed(Duration),
}

/// The key of a job with cost `c` and tardiness `l`, a time `t` after its window closed.
/// The lowest key runs. With `l = 0` all give `-c`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Escalation {
    /// `-c` at once. The default, and the only one under which protection holds.
    Step,
    /// `max(-c, -c t / l)`.
    Ramp,
    /// `max(-c, c (1 - t / l))`, compared with deadlines in milliseconds: the paper's Equation 3
    /// as it is printed.
    Printed,
}

/// A [`Window`] in one word of flash: a fixed width, or one of the values that no deadline has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct PackedWindow(Span);

impl PackedWindow {
    const NAMED: [Window; 4] = [
        Window::Minimum,
        Window::Maximum,
        Window::Spare,
        Window::Guarded,
    ];

    /// A task's, until it takes the set's.
    pub(super) const UNSET: Self = Self(Span::MAX - 4);

    pub(super) const fn new(window: Window) -> Self {
        Self(match window {
            Window::Minimum => Span::MAX,
            Window::Maximum => Span::MAX - 1,
            Window::Spare => Span::MAX - 2,
            Window::Guarded => Span::MAX - 3,
            Window::Fixed(width) => span(min(width.as_ticks(), MAX_SPAN as Ticks)),
        })
    }

    /// This one, or if it is unset, `default`.
    pub(super) const fn or(self, default: Self) -> Self {
        if self.0 == Self::UNSET.0 {
            default
        } else {
            self
        }
    }

    #[inline]
    pub(crate) const fn is(self, window: Window) -> bool {
        self.0 == Self::new(window).0
    }

    pub(super) const fn unpack(self) -> Window {
        if self.0 > MAX_SPAN {
            Self::NAMED[Span::MAX - self.0]
        } else {
            Window::Fixed(duration(self.0))
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct InterruptLoad {
    pub(crate) wcet: Span,
    pub(crate) gap: Span,
}

/// The scheduling choices of a [`TaskSet`](crate::TaskSet), and the costs that its analysis counts
/// beside the tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Config {
    pub(crate) policy: Policy,
    pub(super) window: PackedWindow,
    pub(crate) escalation: Escalation,
    pub(crate) costs: PackedCosts,
    pub(crate) overhead: Span,
    pub(crate) critical_section: Span,
    pub(crate) ideal_cpu: bool,
    /// How many were declared, which can be more than fit.
    pub(super) interrupt_count: u8,
    interrupts: [InterruptLoad; MAX_INTERRUPTS],
    listed_interrupts: &'static [(Duration, Duration)],
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

impl Config {
    /// ADM with guarded windows and step keys, no costs, no overhead and no interrupt load.
    pub const fn new() -> Self {
        Self {
            policy: Policy::Adm,
            window: PackedWindow::new(Window::Guarded),
            escalation: Escalation::Step,
            costs: PackedCosts::ZERO,
            overhead: 0,
            critical_section: 0,
            ideal_cpu: false,
            interrupt_count: 0,
            interrupts: [InterruptLoad { wcet: 0, gap: 0 }; MAX_INTERRUPTS],
            listed_interrupts: &[],
        }
    }

    /// How the next job is chosen. The analysis is deadline-monotonic under every policy.
    pub const fn policy(mut self, policy: Policy) -> Self {
        self.policy = policy;
        self
    }

    /// The window of every task that names none of its own.
    pub const fn window(mut self, window: Window) -> Self {
        self.window = PackedWindow::new(window);
        self
    }

    /// How a closed window changes a job's key.
    pub const fn escalation(mut self, escalation: Escalation) -> Self {
        self.escalation = escalation;
        self
    }

    /// The executor's own times. The analysis counts each where it falls, and no task is charged
    /// for them.
    pub const fn costs(mut self, costs: Costs) -> Self {
        self.costs = PackedCosts::new(costs);
        self
    }

    /// A time that is added to every WCET and stretch, beside any [`costs`](Self::costs), such as
    /// an event hook's.
    pub const fn overhead(mut self, per_job: Duration) -> Self {
        self.overhead = span(per_job.as_ticks());
        self
    }

    /// The longest that anything else keeps the executor out: a critical section, a flash write,
    /// or a poll of a task in the Embassy executor around this one.
    pub const fn critical_section(mut self, longest: Duration) -> Self {
        self.critical_section = span(longest.as_ticks());
        self
    }

    /// Adds an interrupt whose handler takes `wcet`, at most once in `least_gap`.
    /// There is room for eight, and [`interrupts`](Self::interrupts) takes any number.
    pub const fn interrupt(mut self, wcet: Duration, least_gap: Duration) -> Self {
        if (self.interrupt_count as usize) < MAX_INTERRUPTS {
            self.interrupts[self.interrupt_count as usize] = InterruptLoad {
                wcet: span(wcet.as_ticks()),
                gap: span(at_most(least_gap)),
            };
        }
        self.interrupt_count = self.interrupt_count.saturating_add(1);
        self
    }

    /// A list of `(wcet, least_gap)`, each as for [`interrupt`](Self::interrupt) and beside any
    /// given there. Outside a `const` or `static`, write `const { &[..] }`.
    pub const fn interrupts(mut self, sources: &'static [(Duration, Duration)]) -> Self {
        self.listed_interrupts = sources;
        self
    }

    /// Analyses the set for the paper's CPU, on which no task's stretch blocks another.
    ///
    /// That is true of [`work`](crate::work) in virtual time, and only a simulation accepts such a set.
    pub const fn ideal_cpu(mut self) -> Self {
        self.ideal_cpu = true;
        self
    }

    /// How many interrupt sources there are, if those that it holds itself fit.
    pub(crate) const fn interrupt_sources(&self) -> usize {
        self.interrupt_count as usize + self.listed_interrupts.len()
    }

    pub(crate) const fn interrupt_source(&self, index: usize) -> InterruptLoad {
        if index < self.interrupt_count as usize {
            return self.interrupts[index];
        }
        let (wcet, least_gap) = self.listed_interrupts[index - self.interrupt_count as usize];
        InterruptLoad {
            wcet: span(wcet.as_ticks()),
            gap: span(at_most(least_gap)),
        }
    }

    /// The CPU time that interrupts can take within `window`.
    #[expect(clippy::manual_div_ceil)]
    pub(crate) const fn interrupt_load(&self, window: Ticks) -> Ticks {
        // Written with few calls, since the compiler limits those of a `const`.
        let (mut load, mut index, mut listed) = (0, 0, self.listed_interrupts);
        while index < self.interrupt_count as usize {
            let InterruptLoad { wcet, gap } = self.interrupts[index];
            load += (window + gap as Ticks - 1) / gap as Ticks * wcet as Ticks;
            index += 1;
        }
        // Beyond that it is longer than any deadline already.
        while let ([(wcet, gap), rest @ ..], ..=MAX_TICKS) = (listed, load) {
            let gap = if ROUNDS_MICROS {
                at_most(*gap)
            } else {
                gap.as_ticks()
            };
            load += (window + gap - 1) / gap * wcet.as_ticks();
            listed = rest;
        }
        load
    }
}
