//! The paper's three faults, and the choice of the jobs that they strike.
//!
//! A random choice depends on the seed, the fault's place among those injected and the job's
//! number, and on nothing that the scheduler does. So every policy meets the same faults.

use core::ops::Range;

use embassy_time::{Duration, Instant};

use crate::model::task::Task;
use crate::model::time::Ticks;

#[derive(Clone, Copy, Debug)]
pub(super) enum Effect {
    Overrun(Ticks),
    ReExecution(u32),
    EarlyArrival(Ticks),
}

/// A fault for [`Sim::inject`](super::Sim::inject). It strikes every job of its task, until
/// [`job`](Self::job), [`during`](Self::during), [`bursts`](Self::bursts) or
/// [`chance`](Self::chance) narrows that down. A job must meet all that are given.
///
/// Added CPU time is burnt when the job begins, before its own code, and keeps to the task's
/// declared [`stretch`](Task::stretch). Cancelling the wait for a job in that time loses the job.
#[derive(Clone, Debug)]
#[must_use]
pub struct Fault {
    pub(super) task: &'static str,
    pub(super) effect: Effect,
    job: Option<u64>,
    during: Range<Ticks>,
    burst_length: Ticks,
    burst_period: Ticks,
    chance: f64,
}

impl Fault {
    fn new(task: Task, effect: Effect) -> Self {
        Self {
            task: task.name,
            effect,
            job: None,
            during: 0..Ticks::MAX,
            burst_length: Ticks::MAX,
            burst_period: Ticks::MAX,
            chance: 1.0,
        }
    }

    /// A job takes `extra` more CPU time. With `Duration::MAX` it never finishes.
    pub fn overrun(task: Task, extra: Duration) -> Self {
        Self::new(task, Effect::Overrun(extra.as_ticks()))
    }

    /// A job fails `times` times, and each failed attempt takes a whole WCET.
    /// Its code still runs once.
    pub fn re_execution(task: Task, times: u8) -> Self {
        Self::new(task, Effect::ReExecution(times.into()))
    }

    /// A job comes from the task's [`source`](super::Sim::source) as little as `gap` after the last.
    ///
    /// If that is before the fault's time or between its bursts, the job comes when the fault next
    /// begins, unless it is due sooner anyway.
    ///
    /// # Panics
    /// If `gap` is zero.
    #[track_caller]
    pub fn early_arrival(task: Task, gap: Duration) -> Self {
        let (name, gap) = (task.name, gap.as_ticks());
        assert!(gap > 0, "early arrivals of `{name}` need a gap above zero");
        Self::new(task, Effect::EarlyArrival(gap))
    }

    /// Only the job of this [number](crate::Job::number).
    pub fn job(mut self, number: u64) -> Self {
        self.job = Some(number);
        self
    }

    /// Only jobs that arrive in this time.
    ///
    /// # Panics
    /// If the time is empty.
    #[track_caller]
    pub fn during(mut self, time: Range<Instant>) -> Self {
        let name = self.task;
        assert!(
            !time.is_empty(),
            "a fault of `{name}` must end after it starts"
        );
        self.during = time.start.as_ticks()..time.end.as_ticks();
        self
    }

    /// Only jobs that arrive in the first `length` of each `period`. Periods count from the start
    /// of [`during`](Self::during), or else from zero.
    ///
    /// # Panics
    /// If `length` is zero or more than `period`.
    #[track_caller]
    pub fn bursts(mut self, length: Duration, period: Duration) -> Self {
        let name = self.task;
        assert!(
            Duration::MIN < length && length <= period,
            "bursts of `{name}` need a length above zero and within their period"
        );
        (self.burst_length, self.burst_period) = (length.as_ticks(), period.as_ticks());
        self
    }

    /// Each job with this probability, drawn from the simulation's seed.
    ///
    /// # Panics
    /// If it is not from 0 to 1.
    #[track_caller]
    pub fn chance(mut self, probability: f64) -> Self {
        let name = self.task;
        assert!(
            (0.0..=1.0).contains(&probability),
            "the chance of a fault of `{name}` is {probability}: give one from 0 to 1"
        );
        self.chance = probability;
        self
    }

    /// The first time from `earliest` on at which it would strike this job, if it arrived then.
    pub(super) fn strikes(&self, dice: Dice, job: u64, earliest: Ticks) -> Option<Ticks> {
        let mut at = earliest.max(self.during.start);
        let into_period = (at - self.during.start) % self.burst_period;
        if into_period >= self.burst_length {
            at = at.saturating_add(self.burst_period - into_period);
        }
        let chosen = self.job.is_none_or(|only| only == job) && dice.fraction(job) < self.chance;
        (chosen && at < self.during.end).then_some(at)
    }
}

/// Random numbers that are looked up by index rather than drawn in turn: SplitMix64.
///
/// It is written out here because a seed must give the same run in every release.
#[derive(Clone, Copy, Default)]
pub(super) struct Dice(u64);

impl Dice {
    /// For the fault that was injected after `index` others.
    pub(super) fn for_fault(seed: u64, index: usize) -> Self {
        Self(Self(seed).roll(index as u64 + 1))
    }

    pub(super) fn for_phases(seed: u64) -> Self {
        Self(Self(seed).roll(0))
    }

    pub(super) fn for_handlers(seed: u64) -> Self {
        Self(Self(seed).roll(u64::MAX))
    }

    /// For the lengths of the jobs of the task that was declared at this position.
    pub(super) fn for_lengths(seed: u64, position: u8) -> Self {
        Self(Self(Self(seed).roll(u64::MAX - 1)).roll(position.into()))
    }

    /// For its jitter.
    pub(super) fn for_jitter(seed: u64, position: u8) -> Self {
        Self(Self(Self(seed).roll(u64::MAX - 2)).roll(position.into()))
    }

    /// A time in the range. Its ends, which the worst cases are made of, each come one time in eight.
    pub(super) fn between(self, index: u64, (least, most): (Ticks, Ticks)) -> Ticks {
        match self.roll(index) {
            roll if roll % 8 == 0 => least,
            roll if roll % 8 == 1 => most,
            roll => least + roll / 8 % (most - least).saturating_add(1),
        }
    }

    pub(super) fn roll(self, index: u64) -> u64 {
        let step = index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0.wrapping_add(step);
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ bits >> 31
    }

    /// At least 0 and less than 1.
    fn fraction(self, index: u64) -> f64 {
        (self.roll(index) >> 11) as f64 / (1u64 << 53) as f64
    }
}
