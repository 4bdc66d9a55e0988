//! The executor's own times on one chip, as the user declares them.

use core::time::Duration;

use embassy_time::TICK_HZ;

use super::time::Ticks;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// The longest that each step of the executor takes, for [`Config::costs`](crate::Config::costs).
///
/// The times are [`core::time::Duration`]s, since a tick is too coarse for them. Each can be up to
/// a second. The firmware `examples/rp2040/src/bin/costs` measures them.
///
/// ```
/// use adm::{Config, Costs, Task, TaskSet, ms, us};
///
/// // A board waits for its flash, which the emulator does not.
/// const CONFIG: Config = Config::new().costs(Costs::RP2040.scaled(3, 2));
/// const PID: Task = Task::periodic("pid", ms(1)).wcet(us(100));
/// static TASKS: TaskSet<1> = TaskSet::with_config(CONFIG, [PID]);
///
/// assert!(TASKS.analysis(PID).unwrap().demand() > us(100));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Costs {
    /// Beginning and ending one job.
    pub release: Duration,
    /// Choosing a task, polling it, and taking the CPU back.
    pub dispatch: Duration,
    /// What an event adds to a job that it releases or resumes, with the handler that wakes it.
    pub wake: Duration,
    /// A checkpoint at which the executor has to look, with the alarm's interrupt.
    pub checkpoint: Duration,
    /// What switching to a preemptible task's stack and back adds to a dispatch.
    pub preemption: Duration,
    /// What a dispatch or a checkpoint takes more in a fault, when rank alone does not decide.
    pub decision: Duration,
    /// What that takes more again, for each task with a deadline.
    pub decision_per_task: Duration,
}

impl Costs {
    /// An executor that takes no time. The default.
    pub const ZERO: Self = Self::from_nanos([0; 7]);

    /// For `port::Rp2040Alarm` at 125 MHz as emulated, built with `opt-level = 3` and fat LTO, and
    /// with at most a short hook on alerts. A wake includes embassy-rp's handler for a pin.
    ///
    /// A board is slower, so [scale](Self::scaled) these or measure your own.
    pub const RP2040: Self = Self::from_nanos([4_000, 6_200, 20_800, 6_200, 8_000, 7_200, 1_400]);

    /// Each time multiplied by `numerator / denominator`, and rounded up. For a chip at 48 MHz in
    /// place of 125, that is `scaled(125, 48)`.
    ///
    /// # Panics
    /// If `denominator` is zero.
    #[must_use]
    pub const fn scaled(self, numerator: u32, denominator: u32) -> Self {
        assert!(
            denominator > 0,
            "costs cannot be divided by zero: give a denominator of at least one"
        );
        let (mut times, mut index) = (self.nanos(), 0);
        while index < times.len() {
            let scaled = (times[index] as u128 * numerator as u128).div_ceil(denominator as u128);
            times[index] = saturated(scaled);
            index += 1;
        }
        Self::from_nanos(times)
    }

    const fn from_nanos(times: [u64; 7]) -> Self {
        Self {
            release: Duration::from_nanos(times[0]),
            dispatch: Duration::from_nanos(times[1]),
            wake: Duration::from_nanos(times[2]),
            checkpoint: Duration::from_nanos(times[3]),
            preemption: Duration::from_nanos(times[4]),
            decision: Duration::from_nanos(times[5]),
            decision_per_task: Duration::from_nanos(times[6]),
        }
    }

    const fn nanos(&self) -> [u64; 7] {
        [
            saturated(self.release.as_nanos()),
            saturated(self.dispatch.as_nanos()),
            saturated(self.wake.as_nanos()),
            saturated(self.checkpoint.as_nanos()),
            saturated(self.preemption.as_nanos()),
            saturated(self.decision.as_nanos()),
            saturated(self.decision_per_task.as_nanos()),
        ]
    }
}

const fn saturated(number: u128) -> u64 {
    if number > u64::MAX as u128 {
        u64::MAX
    } else {
        number as u64
    }
}

/// [`Costs`] in nanoseconds.
pub(super) struct Nanos {
    pub(super) release: u64,
    pub(super) dispatch: u64,
    pub(super) wake: u64,
    pub(super) checkpoint: u64,
    pub(super) preemption: u64,
    pub(super) decision: u64,
    pub(super) decision_per_task: u64,
}

/// [`Costs`] in 16 bytes, since every set keeps them in flash. They are exact up to 65 µs, and
/// beyond that are rounded up by at most 1/32767 of the longest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct PackedCosts {
    /// In units of `1 << shift` nanoseconds.
    times: [u16; 7],
    shift: u8,
    /// A bit for each time that is over a second, for the set to refuse.
    too_long: u8,
}

impl PackedCosts {
    pub(super) const ZERO: Self = Self {
        times: [0; 7],
        shift: 0,
        too_long: 0,
    };

    pub(super) const fn new(costs: Costs) -> Self {
        let (nanos, mut packed, mut index) = (costs.nanos(), Self::ZERO, 0);
        while index < nanos.len() {
            let units = nanos[index].div_ceil(1 << packed.shift);
            if nanos[index] > NANOS_PER_SECOND {
                packed.too_long |= 1 << index;
            } else if units > u16::MAX as u64 {
                (packed.shift, index) = (packed.shift + 1, 0);
                continue;
            }
            packed.times[index] = units as u16;
            index += 1;
        }
        packed
    }

    pub(super) const fn unpack(&self) -> Nanos {
        let (times, unit) = (&self.times, 1u32 << self.shift);
        Nanos {
            release: (times[0] as u32 * unit) as u64,
            dispatch: (times[1] as u32 * unit) as u64,
            wake: (times[2] as u32 * unit) as u64,
            checkpoint: (times[3] as u32 * unit) as u64,
            preemption: (times[4] as u32 * unit) as u64,
            decision: (times[5] as u32 * unit) as u64,
            decision_per_task: (times[6] as u32 * unit) as u64,
        }
    }

    pub(super) const fn are_zero(&self) -> bool {
        matches!(self.times, [0, 0, 0, 0, 0, 0, 0])
    }

    /// The name of a time that is over a second.
    pub(super) const fn too_long(&self) -> Option<&'static str> {
        const NAMES: [&str; 7] = [
            "cost of a release",
            "cost of a dispatch",
            "cost of a wake",
            "cost of a checkpoint",
            "cost of a preemption",
            "cost of a decision",
            "cost of a decision per task",
        ];
        match self.too_long {
            0 => None,
            bits => Some(NAMES[bits.trailing_zeros() as usize]),
        }
    }
}

/// Nanoseconds as ticks, rounded up.
pub(super) const fn ticks(nanos: u64) -> Ticks {
    let (seconds, rest) = (nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND);
    (seconds.saturating_mul(TICK_HZ)).saturating_add((rest * TICK_HZ).div_ceil(NANOS_PER_SECOND))
}
