//! Where the executor's own time falls: in jobs, in stretches, and on the jobs that it interrupts.
//!
//! No task is charged for that time, so each bound counts it, once for each release and wake. With no
//! fault the prices of the set's [`Path`] give the bound `R`. The prices in a fault give the bounds beside
//! faulty tasks. Those also count what a faulty task could gain by using all that it is pardoned.
//! Sums are in nanoseconds, and are rounded up to ticks once.

use super::Ranks;
use super::prices::{Prices, is_woken, yields};
use super::response::Recurrence;
use crate::model::costs::ticks;
#[cfg(feature = "std")]
use crate::model::plan::Polled;
use crate::model::plan::{Entry, Path, Plan};
use crate::model::task::{Kind, Task, Yields};
use crate::model::time::{MAX_SPAN, MAX_TICKS, Span, Ticks, max, min, span};

/// How often a job in trouble has the executor look at it: when it passes its demand, when its
/// window closes, and at its deadline or next grant.
const CHECKS_PER_JOB: u64 = 3;

/// A tick, rounded up.
const TICK_NANOS: u64 = 1_000_000_000u64.div_ceil(embassy_time::TICK_HZ);

/// What each job of another task costs the jobs that it interrupts, in nanoseconds.
#[derive(Clone, Copy)]
pub(in crate::model) struct Tolls {
    /// The tasks that may have a toll.
    payers: Ranks,
    /// For each time that a job of a task ahead takes the CPU.
    switch: u64,
    /// For each wake of any other task.
    wake: u64,
    /// For letting the executor in with no switch, and for one check with that.
    look: u64,
    check: u64,
    /// What each job of a task ahead takes more in a fault.
    in_fault: u64,
    holders: u64,
    /// Whether any of the jobs can be made to give way to another.
    pub(super) has_switches: bool,
    /// The `switch` in ticks, for each job of a task ahead that neither suspends nor locks. Those
    /// are not among the `payers`, which keeps a large set within the compiler's limit.
    pub(super) plain: Ticks,
}

/// How often a job goes on after a wait: for each suspension, and in each gap for each other of the
/// `holders` of a mutex.
const fn resumptions(task: &Task, holders: u64) -> u64 {
    let rivals = if task.hold > 0 { holders - 1 } else { 0 };
    task.suspensions as u64 + (1 + task.suspensions as u64) * rivals
}

/// `nanos` in ticks, or if that is longer than any deadline, a time that is too.
const fn capped_ticks(nanos: u64) -> Ticks {
    if nanos == u64::MAX {
        MAX_TICKS + 1
    } else {
        min(ticks(nanos), MAX_TICKS + 1)
    }
}

impl Plan<'_> {
    /// How many tasks lock a mutex.
    const fn holders(&self) -> u64 {
        let (mut holders, mut entries) = (0, self.entries);
        while let [entry, rest @ ..] = entries {
            (holders, entries) = (holders + (entry.task.hold > 0) as u64, rest);
        }
        holders
    }

    /// Taking in and skipping the jobs of the best-effort tasks, which waits until one could run.
    const fn best_effort_due(&self, prices: &Prices) -> u64 {
        2 * (self.ranked - self.guaranteed) as u64
            * (prices.release + self.prices(Path::Routine).dispatch)
    }

    /// How many wakes of its own a job has: one for each resumption, and one if an event brings it.
    const fn own_wakes(&self, task: &Task) -> u64 {
        resumptions(task, self.holders()) + !matches!(task.kind, Kind::Periodic) as u64
    }

    /// The executor's time for one job that nothing interrupts, in nanoseconds.
    const fn nanos_in_job(&self, rank: usize, prices: &Prices) -> u64 {
        let task = &self.entries[rank].task;
        let polls = 1 + resumptions(task, self.holders());
        let mut nanos =
            prices.release + polls * prices.poll(task) + self.own_wakes(task) * prices.wake;
        if task.is_best_effort {
            nanos += polls * self.best_effort_due(prices);
        }
        if self.is_polled_between_jobs(rank) {
            nanos += prices.poll(task) + prices.between_jobs;
        }
        nanos
    }

    /// The same with no fault, in ticks.
    pub(in crate::model) const fn time_in_job(&self, rank: usize) -> Ticks {
        capped_ticks(self.nanos_in_job(rank, &self.prices(self.digest.path)))
    }

    /// The same in a fault. The job may then use every turn that it has, and all that it is pardoned in
    /// each. The executor also has to stop it at the end of its budget.
    pub(in crate::model) const fn time_in_fault(&self, rank: usize) -> Ticks {
        let (
            Entry {
                task, turns, slop, ..
            },
            prices,
        ) = (&self.entries[rank], self.prices(Path::Fault));
        let counted =
            1 + resumptions(task, self.holders()) + self.is_polled_between_jobs(rank) as u64;
        let more = (*turns as u64).saturating_sub(counted);
        let nanos = self.nanos_in_job(rank, &prices) + more * prices.poll(task) + prices.look(task);
        min(
            capped_ticks(nanos) + *turns as Ticks * *slop as Ticks,
            MAX_TICKS + 1,
        )
    }

    /// How many polls in a period a task may have before it pays for them: its job's first, one for each
    /// resumption, one to ask for its next event, and one for a timer that has been left behind.
    pub(in crate::model) const fn turns(&self, rank: usize) -> u8 {
        let task = &self.entries[rank].task;
        let turns =
            2 + resumptions(task, self.holders()) + matches!(task.kind, Kind::Sporadic) as u64;
        min(turns, u8::MAX as u64 - 1) as u8
    }

    /// The most of the executor's time that lands inside one poll, with the clock's rounding.
    pub(in crate::model) const fn slop(&self, index: usize) -> Span {
        let prices = self.prices(Path::Routine);
        let way_in = prices.poll(&self.entries[index].task) - prices.dispatch;
        span(capped_ticks(max(prices.dispatch, way_in)) + 1)
    }

    /// What a job's own wakes add to its time. Awaiting an event is part of the price of a wake, and is
    /// done by the task's own code.
    pub(in crate::model) const fn time_in_waits(&self, rank: usize) -> Span {
        let wakes = self.own_wakes(&self.entries[rank].task);
        span(capped_ticks(wakes * self.config.costs.unpack().wake))
    }

    /// The longest that the task at this index keeps the executor out, from the reading of the
    /// clock before it is chosen to the one after it has given way.
    pub(in crate::model) const fn stretch_at(&self, index: usize, prices: &Prices) -> Ticks {
        let task = &self.entries[index].task;
        let mut nanos = prices.release + prices.poll(task);
        if matches!(yields(task), Yields::Declared) {
            nanos += prices.checkpoint;
        }
        if matches!(task.kind, Kind::Sporadic) {
            // The rest of its wake is a toll, but its last poll also asks for the next event.
            nanos += prices.checkpoint + prices.between_jobs / 2;
        }
        if index >= self.guaranteed {
            nanos += self.best_effort_due(prices);
        }
        task.longest_stretch() as Ticks + self.config.overhead as Ticks + capped_ticks(nanos)
    }

    /// The longest that the executor is busy for itself, in going to sleep and waking at once.
    pub(super) const fn own_stretch(&self, prices: &Prices) -> Ticks {
        capped_ticks(prices.dispatch)
    }

    /// What a stretch may be charged before it is too long: also one wake of each task.
    pub(in crate::model) const fn stretch_limit(&self, index: usize) -> Span {
        let prices = self.prices(Path::Fault);
        let own = is_woken(&self.entries[index].task) as u64;
        let wakes = capped_ticks((self.woken_beside(index) + own) * prices.wake);
        // The clock can tick once more than the time that passes.
        span(min(
            self.stretch_at(index, &prices) + wakes + 1,
            MAX_SPAN as Ticks,
        ))
    }

    /// The tolls on a job of `rank` and on those `ahead` and the `takers`, any of which may be the one interrupted.
    /// The most urgent task may be known to give way to no other, if it `leads`.
    const fn tolls(
        &self,
        rank: usize,
        ahead: Ranks,
        takers: Ranks,
        leads: bool,
        prices: &Prices,
    ) -> Tolls {
        let (mut switch, mut look, mut woken, mut waiters, mut index) = (0, 0, 0, 0, 0);
        // Tasks that let the executor in alike are priced once, since the compiler counts calls.
        let (mut is_priced, count) = ([[false; 2]; 3], self.entries.len());
        let (inside, mut has_waiter) = (ahead | takers | 1 << rank, false);
        while index < self.ranked {
            has_waiter |= inside >> index & 1 == 1 && self.entries[index].task.hold > 0;
            index += 1;
        }
        index = 0;
        while index < count {
            let task = &self.entries[index].task;
            // A holder may run for any of them that locks.
            let is_inside =
                index < self.ranked && inside >> index & 1 == 1 || has_waiter && task.hold > 0;
            let is_priced = &mut is_priced[task.yields as usize][(task.hold > 0) as usize];
            if is_inside && index == 0 && leads {
                look = prices.look(task);
            } else if is_inside && !*is_priced {
                switch = max(switch, prices.switch(task));
                look = max(look, prices.look(task));
                *is_priced = true;
            }
            let is_plain = matches!(task.kind, Kind::Periodic) && task.suspensions == 0;
            if index < self.ranked && !(is_plain && task.hold == 0) {
                woken |= (is_woken(task) as Ranks) << index;
                waiters |= ((task.suspensions > 0 || task.hold > 0) as Ranks) << index;
            }
            index += 1;
        }
        Tolls {
            payers: (woken & !ahead | waiters & ahead) & !(1 << rank),
            switch,
            wake: prices.wake + look,
            look,
            has_switches: switch > 0,
            check: 0,
            in_fault: 0,
            holders: self.holders(),
            plain: capped_ticks(switch),
        }
    }

    /// The toll of each job of `other`, and the part of that which can come late in its period.
    const fn toll(&self, tolls: &Tolls, ahead: Ranks, other: usize) -> (u64, u64) {
        let task = &self.entries[other].task;
        let (arrival, resumptions) = if ahead >> other & 1 == 1 {
            (
                tolls.switch + tolls.in_fault,
                resumptions(task, tolls.holders) * tolls.switch,
            )
        } else {
            let wakes = !matches!(task.kind, Kind::Periodic) as u64;
            let checks = CHECKS_PER_JOB * tolls.check * task.drops_jobs() as u64;
            (
                wakes * tolls.wake + checks,
                task.suspensions as u64 * tolls.wake,
            )
        };
        (arrival + resumptions, resumptions)
    }

    /// All tolls within `window`.
    pub(super) const fn tolls_within(&self, tolls: &Tolls, ahead: Ranks, window: Ticks) -> Ticks {
        if tolls.payers == 0 {
            return 0;
        }
        let (mut nanos, mut other) = (0u128, 0);
        while other < Ranks::BITS as usize && tolls.payers >> other != 0 {
            let task = &self.entries[other].task;
            // Most tasks take no call here, since the compiler counts calls.
            let (each, late) = match tolls.payers >> other & 1 {
                0 => (0, 0),
                _ => self.toll(tolls, ahead, other),
            };
            let jobs = (window - 1 + task.jitter as Ticks) / task.period + 1;
            nanos += jobs as u128 * each as u128 + late as u128;
            other += 1;
        }
        capped_ticks(if nanos > u64::MAX as u128 {
            u64::MAX
        } else {
            nanos as u64
        })
    }

    /// The whole ticks of the toll of each job of `other`.
    pub(super) const fn least_toll(&self, of: &Recurrence, other: usize) -> Ticks {
        match &of.tolls {
            Some(tolls) if tolls.payers >> other & 1 == 1 => {
                capped_ticks(self.toll(tolls, of.ahead, other).0).saturating_sub(1)
            }
            Some(tolls) if of.ahead >> other & 1 == 1 => tolls.plain,
            _ => 0,
        }
    }

    /// The tolls of the fault-free recurrence, unless there are none to pay.
    pub(super) const fn fault_free_tolls(&self, rank: usize, ahead: Ranks) -> Option<Tolls> {
        if self.config.costs.are_zero() {
            return None;
        }
        let tolls = self.tolls(rank, ahead, 0, false, &self.prices(self.digest.path));
        if tolls.payers == 0 && tolls.plain == 0 {
            None
        } else {
            Some(tolls)
        }
    }

    /// The tolls beside faulty tasks, on a job of `rank` that goes after those `ahead`. The `takers` may
    /// run on the budgets of those.
    pub(super) const fn tolls_in_fault(
        &self,
        rank: usize,
        ahead: Ranks,
        takers: Ranks,
    ) -> Option<Tolls> {
        if self.config.costs.are_zero() {
            return None;
        }
        let prices = self.prices(Path::Fault);
        // The job itself takes nothing until its window has closed, which is after its bound.
        let leads = self.is_isolated() && takers & !(1 << rank) == 0 && self.holders() == 0;
        let mut tolls = self.tolls(rank, ahead, takers, leads, &prices);
        let (mut slop, mut other) = (0, 0);
        while other < self.guaranteed {
            let entry = &self.entries[other];
            if entry.slop > slop && tolls.look > 0 {
                slop = entry.slop;
            }
            // A task that drops its jobs has checks for each of them, though it never runs.
            let drops = entry.task.drops_jobs() && other != rank && ahead >> other & 1 == 0;
            tolls.payers |= (drops as Ranks) << other;
            other += 1;
        }
        let pardon = (slop as u64).saturating_mul(TICK_NANOS);
        tolls.check = prices.check + tolls.look + pardon;
        (tolls.switch, tolls.wake) = (tolls.switch + 2 * pardon, tolls.wake + pardon);
        // Its spare turn can interrupt a job too, and its checks can.
        tolls.in_fault = prices.wake + tolls.switch + CHECKS_PER_JOB * tolls.check;
        tolls.plain = capped_ticks(tolls.switch + tolls.in_fault);
        Some(tolls)
    }

    /// The time for the checks of the one job that each task can have when a job of `rank` arrives.
    /// A job that nothing can come before or interrupt meets only those that are due at its start.
    pub(super) const fn checks_in_fault(&self, rank: usize, of: &Recurrence) -> Ticks {
        let Some(tolls) = &of.tolls else {
            return 0;
        };
        let is_one_stretch =
            of.ahead == 0 && tolls.look == 0 && self.entries[rank].task.suspensions == 0;
        let (deadline, mut checks, mut other) = (self.entries[rank].task.deadline as Ticks, 0, 0);
        while other < self.guaranteed {
            // If only one job of a task ahead can have checks meanwhile, its toll has counted them. All
            // the checks of an older job, which is late, are served as one.
            let task = &self.entries[other].task;
            let is_counted = of.ahead >> other & 1 == 1
                && matches!(task.kind, Kind::Periodic)
                && deadline + task.deadline as Ticks <= task.period;
            checks += match is_one_stretch || is_counted {
                true => 1,
                // A job that is on time has no check at its deadline.
                false => CHECKS_PER_JOB - (other == rank) as u64,
            };
            other += 1;
        }
        capped_ticks(checks.saturating_mul(tolls.check))
    }

    /// The most that a job with no fault can be pardoned, and so can seem to have waited more than it has.
    pub(super) const fn pardoned(&self, rank: usize) -> Ticks {
        let entry = &self.entries[rank];
        if entry.slop == 0 {
            return 0;
        }
        let (mut pardons, mut wakes, mut other) = (entry.turns as Ticks, 0, 0);
        while other < self.ranked {
            let Entry { task, turns, .. } = &self.entries[other];
            if other < rank || is_woken(task) {
                let jobs = (entry.demand as Ticks + task.jitter as Ticks) / task.period + 1;
                let turns = jobs.saturating_mul(*turns as Ticks - 1);
                pardons = pardons.saturating_add(turns.saturating_mul(2));
                wakes = turns
                    .saturating_mul(is_woken(task) as Ticks)
                    .saturating_add(wakes);
            }
            other += 1;
        }
        let in_wakes = wakes.saturating_mul(self.digest.wake as Ticks);
        pardons
            .saturating_mul(entry.slop as Ticks)
            .saturating_add(in_wakes)
    }

    /// The most that a wake costs a guaranteed job that gives way for it, and one that does not.
    pub(in crate::model) const fn prices_of_wake(&self) -> (Span, Span) {
        let (prices, mut dearest, mut rank) = (self.prices(Path::Fault), 0, 0);
        let wake = capped_ticks(prices.wake);
        while rank < self.guaranteed {
            let entry = &self.entries[rank];
            if !matches!(yields(&entry.task), Yields::Undeclared) {
                let switch = capped_ticks(prices.switch(&entry.task)) + 2 * entry.slop as Ticks;
                dearest = max(dearest, wake + switch);
            }
            rank += 1;
        }
        (span(dearest), span(wake))
    }

    /// What a simulation charges for one poll of a task, in nanoseconds.
    #[cfg(feature = "std")]
    pub(crate) fn cost_of_poll(&self, task: &Task, why: Polled, in_fault: bool) -> u64 {
        let prices = self.prices(if in_fault {
            Path::Fault
        } else {
            self.digest.path
        });
        let wake = prices.wake * u64::from(is_woken(task));
        match why {
            Polled::ForJob if task.kind == Kind::Periodic => prices.release + prices.poll(task),
            Polled::ForJob => prices.release + prices.poll(task) + wake,
            Polled::ForWake => prices.poll(task) + wake,
            Polled::ToGoOn => prices.switch(task),
        }
    }

    /// How much longer than declared a job's suspensions can seem: its budget drains until the
    /// stretch in which it is woken has ended.
    pub(in crate::model) const fn unnoticed(&self, rank: usize) -> Ticks {
        match self.entries[rank].task.suspensions {
            0 => 0,
            times => {
                let wake = capped_ticks(self.config.costs.unpack().wake);
                times as Ticks * (self.longest_other_stretch(rank) + wake)
            }
        }
    }
}
