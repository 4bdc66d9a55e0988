//! The time that the executor and the declared interrupts take, in a simulation that charges them.

use alloc::vec::Vec;

use embassy_time::TICK_HZ;

use crate::kernel::Kernel;
use crate::model::config::Config;
use crate::model::plan::Polled;
use crate::model::time::Ticks;
use crate::sched::pick;
use crate::sched::slot::Phase;
use crate::testing::fault::Dice;

/// Interrupt handlers that come as often as they may, and run one after another.
pub(in crate::testing) struct Handlers {
    /// Each one's next time, its gap and its length.
    sources: Vec<(Ticks, Ticks, Ticks)>,
    /// The sum of all that have come, and when the last of them ends.
    total: Ticks,
    busy_until: Ticks,
}

impl Handlers {
    /// They start at `now`, or with a `seed` other than zero at random within their gaps.
    pub(in crate::testing) fn new(config: &Config, now: Ticks, seed: u64) -> Self {
        let source = |index| {
            let source = config.interrupt_source(index);
            let (gap, roll) = (
                source.gap as Ticks,
                Dice::for_handlers(seed).roll(index as u64),
            );
            (
                now + roll % gap * Ticks::from(seed != 0),
                gap,
                source.wcet as Ticks,
            )
        };
        Self {
            sources: (0..config.interrupt_sources()).map(source).collect(),
            total: 0,
            busy_until: 0,
        }
    }

    /// How much time they have had by `now`, which never goes back.
    pub(in crate::testing) fn time_by(&mut self, now: Ticks) -> Ticks {
        while let Some((at, gap, length)) = self.sources.iter_mut().min().filter(|it| it.0 < now) {
            self.busy_until = self.busy_until.max(*at) + *length;
            (self.total, *at) = (self.total + *length, *at + *gap);
        }
        self.total - self.busy_until.saturating_sub(now)
    }
}

/// Works out what each poll costs, at the prices that the analysis has for it.
pub(in crate::testing) struct Polls {
    /// By rank, the last job that was charged for its start.
    jobs: Vec<Option<u64>>,
    /// By rank, whether the task's last poll left it wanting the CPU.
    was_interrupted: Vec<bool>,
    /// The address of the last header that was polled, and whether that wanted more.
    last: (usize, bool),
    /// What has yet to be charged, in billionths of a tick.
    unpaid: u128,
}

impl Polls {
    pub(in crate::testing) fn new(ranked: usize) -> Self {
        Self {
            jobs: alloc::vec![None; ranked],
            was_interrupted: alloc::vec![false; ranked],
            last: (0, false),
            unpaid: 0,
        }
    }

    /// The time that passes before the running task's poll: the executor's, and the overhead.
    pub(in crate::testing) fn before(&mut self, kernel: &Kernel) -> (Ticks, Ticks) {
        let (task, plan) = (kernel.current(), kernel.plan());
        // Only the simulation's own loop has come between.
        let goes_on = self.last == (core::ptr::from_ref(task).addr(), true);
        let Some(slot) = kernel.running_slot() else {
            let declared = plan.find(task.name()).map(|index| plan.entries[index].task);
            let cost = |it| plan.cost_of_poll(&it, Polled::ForWake, false);
            return (self.ticks(declared.filter(|_| !goes_on).map_or(0, cost)), 0);
        };
        let (rank, job) = (task.index(), Some(slot.job_number()));
        let why = match slot.phase() {
            // Set-up code is outside the analysis.
            Phase::Idle => return (0, 0),
            _ if core::mem::replace(&mut self.jobs[rank], job) != job => Polled::ForJob,
            _ if goes_on => return (0, 0),
            _ if self.was_interrupted[rank] => Polled::ToGoOn,
            _ => Polled::ForWake,
        };
        let in_fault = pick::is_strained(&kernel.scheduler);
        let overhead = plan.config.overhead as Ticks * Ticks::from(why == Polled::ForJob);
        (
            self.ticks(plan.cost_of_poll(&slot.entry.task, why, in_fault)),
            overhead,
        )
    }

    /// That poll has returned.
    pub(in crate::testing) fn after(&mut self, kernel: &Kernel) {
        let task = kernel.current();
        self.last = (core::ptr::from_ref(task).addr(), kernel.is_ready(task));
        if let Some(rank) = task.rank() {
            self.was_interrupted[rank] = self.last.1;
        }
    }

    fn ticks(&mut self, nanos: u64) -> Ticks {
        const BILLION: u128 = 1_000_000_000;
        let due = self.unpaid + u128::from(nanos) * u128::from(TICK_HZ);
        self.unpaid = due % BILLION;
        (due / BILLION) as Ticks
    }
}
