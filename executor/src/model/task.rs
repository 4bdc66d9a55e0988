//! The declaration of one task. Nothing is checked until it joins a set.

use embassy_time::{Duration, TICK_HZ};

use super::config::{PackedWindow, Window};
use super::time::{Span, Ticks, at_most, max, min, span};
use super::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) enum Kind {
    Periodic,
    Sporadic,
    Service,
    Background,
}

/// How long a task can keep the executor out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) enum Yields {
    /// For its whole WCET.
    Undeclared,
    /// For its `stretch`.
    Declared,
    /// Not at all.
    Preemptible,
}

/// What becomes of a job that misses its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum OnLate {
    /// It runs on. The default.
    Finish,
    /// It is dropped when its value reaches `-c`, twice its tardiness after the deadline, and the
    /// task goes on to its next job. Only code inside [`Job::run`](crate::Job::run) and its
    /// relatives is cut short.
    Shed,
}

/// What a periodic task does when a job ends whole periods behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum OnBacklog {
    /// It runs every job, in order. The default.
    CatchUp,
    /// It runs only the latest. The others count as late and skipped.
    Skip,
}

/// A task's timing and value. Declare it as a `const`, list it in a [`TaskSet`](crate::TaskSet),
/// and spawn a future for it.
///
/// A task is known by its name: where a call takes a `Task`, the set's entry of that name counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
// What the executor reads comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub struct Task {
    pub(crate) kind: Kind,
    pub(crate) is_best_effort: bool,
    pub(crate) on_late: OnLate,
    pub(crate) on_backlog: OnBacklog,
    pub(crate) yields: Yields,
    pub(crate) suspensions: u8,
    /// Its hold is declared without saying of which mutex.
    pub(crate) locks_any: bool,
    pub(crate) follows_two: bool,
    /// With a rate in hertz, the shortest gap between two of its jobs.
    pub(crate) period: Ticks,
    /// By how much its work can bunch up. For a service, that follows from its budget.
    pub(crate) jitter: Span,
    pub(crate) deadline: Span,
    pub(crate) wcet: Span,
    /// `Span::MAX` stands for the deadline.
    pub(crate) allowance: Span,
    /// The longest of any mutex.
    pub(crate) hold: Span,
    pub(crate) window: PackedWindow,
    pub(crate) name: &'static str,
    pub(crate) offset: Ticks,
    pub(crate) value: Value,
    /// Its rate, if that is not a whole number of ticks, or else zero.
    pub(crate) hertz: u32,
    pub(crate) stretch: Span,
    pub(crate) suspended: Span,
    pub(crate) locks: &'static [(&'static str, Duration)],
    pub(crate) after: Option<&'static str>,
}

impl Task {
    const fn new(name: &'static str, kind: Kind, period: Duration) -> Self {
        Self {
            name,
            kind,
            period: period.as_ticks(),
            hertz: 0,
            jitter: 0,
            offset: 0,
            deadline: span(period.as_ticks()),
            wcet: 0,
            yields: Yields::Undeclared,
            stretch: 0,
            suspensions: 0,
            suspended: 0,
            hold: 0,
            locks_any: false,
            locks: &[],
            after: None,
            follows_two: false,
            is_best_effort: false,
            allowance: Span::MAX,
            value: Value::firm(1),
            window: PackedWindow::UNSET,
            on_late: OnLate::Finish,
            on_backlog: OnBacklog::CatchUp,
        }
    }

    /// A task whose jobs arrive every `period`, however late they are noticed.
    /// It needs a [`wcet`](Self::wcet).
    pub const fn periodic(name: &'static str, period: Duration) -> Self {
        Self::new(name, Kind::Periodic, period)
    }

    /// A periodic task with exactly `hertz` jobs in each second, at any tick rate.
    ///
    /// Each job arrives at the last tick before its exact time. The analysis and the default
    /// deadline go by the shortest gap that this gives.
    pub const fn periodic_hz(name: &'static str, hertz: u32) -> Self {
        let period = match TICK_HZ.checked_div(hertz as Ticks) {
            Some(ticks) => ticks,
            None => 0,
        };
        let mut task = Self::periodic(name, Duration::from_ticks(period));
        task.hertz = hertz * (period * hertz as Ticks != TICK_HZ) as u32;
        task
    }

    /// A task whose jobs arrive with an event, at least `least_gap` apart.
    /// It needs a [`wcet`](Self::wcet).
    pub const fn sporadic(name: &'static str, least_gap: Duration) -> Self {
        Self::new(
            name,
            Kind::Sporadic,
            Duration::from_ticks(at_most(least_gap)),
        )
    }

    /// A task that asks for no jobs, such as a driver's `run()`. Its [`wcet`](Self::wcet) is its
    /// budget: the CPU time that it may have in each `period`, over any number of wakes.
    ///
    /// Its [`deadline`](Self::deadline) is its urgency. While it has budget, it is back asleep
    /// within that time of each wake. Beyond its budget it is blamed, is not counted late, and
    /// under isolation runs only when nothing else wants the CPU.
    pub const fn service(name: &'static str, period: Duration) -> Self {
        Self::new(name, Kind::Service, period).allowance(Duration::MIN)
    }

    /// A task with no deadline. Such tasks share the time left over, first in first out.
    ///
    /// Any number can be spawned, under one name or many. List one in the set, with its
    /// [`stretch`](Self::stretch), for the analysis to count the blocking that it causes.
    pub const fn background(name: &'static str) -> Self {
        Self::new(name, Kind::Background, Duration::MIN)
    }

    /// The most CPU time that one job needs, or a service in one period.
    pub const fn wcet(mut self, wcet: Duration) -> Self {
        self.wcet = span(wcet.as_ticks());
        if self.is_service() {
            self.jitter = self.longest_deferral();
        }
        self
    }

    /// A sporadic task's events keep their least gap on average, but each can come up to `jitter`
    /// after its due time. So two can be that much closer. For ±5 µs, declare 10.
    ///
    /// The deadline is then at most the least gap less the jitter, which is also its default.
    pub const fn jitter(mut self, jitter: Duration) -> Self {
        self.jitter = span(jitter.as_ticks());
        self
    }

    /// A periodic task with no guarantee, which runs in the time that the others leave.
    ///
    /// The analysis counts only the blocking that it causes. It skips the periods that it misses.
    pub const fn best_effort(mut self) -> Self {
        self.is_best_effort = true;
        self
    }

    /// It ranks after `earlier`, whatever their values. So when both have a job, that one's runs
    /// first, unless there is a fault. `earlier` must not have a longer deadline, or suspend.
    pub const fn after(mut self, earlier: Task) -> Self {
        self.follows_two = self.after.is_some();
        self.after = Some(earlier.name);
        self
    }

    /// How long after its arrival a job must end. The default is the period or least gap.
    pub const fn deadline(mut self, deadline: Duration) -> Self {
        self.deadline = span(at_most(deadline));
        self
    }

    /// How long after the task starts its first periodic job arrives. The default is zero.
    pub const fn offset(mut self, offset: Duration) -> Self {
        self.offset = offset.as_ticks();
        self
    }

    /// The longest that it runs without suspending or reaching a [`checkpoint`](crate::checkpoint).
    /// More urgent tasks can be blocked for that long. The default is the whole WCET.
    pub const fn stretch(mut self, stretch: Duration) -> Self {
        self.yields = Yields::Declared;
        self.stretch = span(stretch.as_ticks());
        self
    }

    /// It has a stack of its own and can be suspended anywhere, so it blocks no one.
    /// Start it with `spawn_preemptible`, from the `preempt` feature.
    pub const fn preemptible(mut self) -> Self {
        self.yields = Yields::Preemptible;
        self.stretch = 0;
        self
    }

    /// A job awaits I/O or a timer up to `times` times, for at most `total` in all. Waiting for a
    /// [`Mutex`](crate::Mutex) does not count. A background task declares what it awaits in one hold.
    ///
    /// The analysis counts `total` as execution, and blocking again after each wait.
    pub const fn suspends(mut self, times: u8, total: Duration) -> Self {
        self.suspensions = times;
        self.suspended = span(total.as_ticks());
        self
    }

    /// The longest that it holds any [`Mutex`](crate::Mutex), from the first lock until it holds none.
    /// Count its CPU time and what it awaits meanwhile, and declare that with
    /// [`suspends`](Self::suspends) too.
    ///
    /// The analysis adds one stretch, since the task runs on from the unlock to its next checkpoint.
    pub const fn holds(mut self, hold: Duration) -> Self {
        self.hold = span(hold.as_ticks());
        self.locks_any = self.hold > 0;
        if !self.locks_any {
            return self.locks(self.locks);
        }
        self
    }

    /// Each [named mutex](crate::Mutex::named) that it locks, with its longest hold. Unlike
    /// [`holds`](Self::holds), this lets the analysis leave out mutexes that cannot block a task.
    ///
    /// A hold lasts until the task has unlocked that mutex and any that it has locked since. Outside
    /// a `const` or `static`, write `const { &[..] }`.
    ///
    /// ```
    /// # use adm::{Task, ms, us};
    /// const BARO: Task = Task::periodic("baro", ms(20)).wcet(us(300)).locks(&[("bus", us(80))]);
    /// ```
    pub const fn locks(mut self, mut mutexes: &'static [(&'static str, Duration)]) -> Self {
        (self.locks, self.hold) = (mutexes, self.hold * self.locks_any as Span);
        while let [(_, hold), rest @ ..] = mutexes {
            self.hold = span(max(self.hold as Ticks, hold.as_ticks()));
            mutexes = rest;
        }
        self
    }

    /// Under isolation, by how much it may overrun before it counts as a runaway. Until then it
    /// can take time from cheaper tasks, and after that it gets only its budget and what no one
    /// needs. Finishing a job gives the allowance back. The default is the deadline.
    ///
    /// With zero, its faults harm no protected task, however little that costs.
    pub const fn allowance(mut self, allowance: Duration) -> Self {
        self.allowance = span(min(allowance.as_ticks(), Span::MAX as Ticks - 1));
        self
    }

    /// Its value function. The default is `Value::firm(1)`.
    pub const fn value(mut self, value: Value) -> Self {
        self.value = value;
        self
    }

    /// A window for this task, in place of the set's.
    pub const fn window(mut self, window: Window) -> Self {
        self.window = PackedWindow::new(window);
        self
    }

    /// What becomes of its late jobs.
    pub const fn on_late(mut self, on_late: OnLate) -> Self {
        self.on_late = on_late;
        self
    }

    /// What it does after missed periods.
    pub const fn on_backlog(mut self, on_backlog: OnBacklog) -> Self {
        self.on_backlog = on_backlog;
        self
    }

    /// Its name.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    pub(crate) const fn allowed_excess(&self) -> Span {
        match self.allowance {
            Span::MAX => self.deadline,
            declared => declared,
        }
    }

    /// The time beyond its WCET from which it may no longer borrow.
    pub(crate) const fn contained_after(&self) -> Span {
        match self.allowed_excess() {
            0 => self.deadline,
            allowance => allowance,
        }
    }

    /// Whether it sheds or skips jobs.
    pub(crate) const fn drops_jobs(&self) -> bool {
        !matches!(
            (self.on_late, self.on_backlog),
            (OnLate::Finish, OnBacklog::CatchUp)
        )
    }

    /// Whether a job that has had all its CPU time may need the CPU back, only to end.
    /// A service's job ends only with a poll that leaves it asleep.
    #[inline]
    pub(crate) const fn may_end_after_waiting(&self) -> bool {
        self.suspensions > 0 || self.hold > 0 || self.is_service()
    }

    /// The longest that its own code keeps the executor out.
    pub(crate) const fn longest_stretch(&self) -> Span {
        match self.yields {
            Yields::Undeclared => self.wcet,
            Yields::Declared | Yields::Preemptible => self.stretch,
        }
    }

    pub(crate) const fn is_background(&self) -> bool {
        matches!(self.kind, Kind::Background)
    }

    #[inline]
    pub(crate) const fn is_service(&self) -> bool {
        matches!(self.kind, Kind::Service)
    }

    /// A service can spend one budget at the very end of its period, and the next straight after.
    pub(super) const fn longest_deferral(&self) -> Span {
        span(self.period).saturating_sub(self.wcet)
    }

    pub(crate) const fn is_preemptible(&self) -> bool {
        matches!(self.yields, Yields::Preemptible)
    }

    pub(crate) const fn is_named(&self, name: &str) -> bool {
        is_same(self.name, name)
    }
}

/// `==` on strings is not `const`.
pub(crate) const fn is_same(one: &str, other: &str) -> bool {
    let (mut a, mut b) = (one.as_bytes(), other.as_bytes());
    // From the end, where numbered names differ.
    while let ([a_rest @ .., x], [b_rest @ .., y]) = (a, b) {
        if *x != *y {
            return false;
        }
        (a, b) = (a_rest, b_rest);
    }
    matches!((a, b), ([], []))
}
