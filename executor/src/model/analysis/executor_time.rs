//! Where the executor's own time falls: in jobs, in stretches, and on the jobs that it interrupts.
//!
//! Each is found at two prices. With no fault the prices of the set's [`Path`] give the bound `R`.
//! The prices in a fault give the limits by which the executor judges a task, and so the budgets
//! and the bounds beside faulty tasks. Sums are in nanoseconds, and are rounded up to ticks once.

use super::blocking::Blocking;
use super::prices::{Prices, is_woken, yields};
use super::response::{Recurrence, Weight};
use super::{Ranks, above};
use crate::model::costs::ticks;
#[cfg(feature = "std")]
use crate::model::plan::Polled;
use crate::model::plan::{Entry, Path, Plan};
use crate::model::task::{Kind, Task, Yields};
use crate::model::time::{MAX_SPAN, MAX_TICKS, Span, Ticks, max, min, span};

/// How often a job in trouble has the executor look at it: when it passes its demand, when its
/// window closes, and at its deadline or next grant.
const CHECKS_PER_JOB: u64 = 3;

/// What each job of another task costs the jobs that it interrupts, in nanoseconds.
#[derive(Clone, Copy)]
pub(in crate::model) struct Tolls {
    /// The tasks that may have a toll.
    payers: Ranks,
    /// For each time that a job of a task ahead takes the CPU.
    switch: u64,
    /// For each wake of any other task.
    wake: u64,
    /// For the checks of each job.
    checks: u64,
    holders: u64,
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

    /// The checks that can fall due before one decision: one for each task.
    const fn checks_due(&self, prices: &Prices) -> u64 {
        self.ranked as u64 * prices.check
    }

    /// Taking in and skipping the jobs of the best-effort tasks, which waits until one could run.
    const fn best_effort_due(&self, prices: &Prices) -> u64 {
        2 * (self.ranked - self.guaranteed) as u64 * prices.review
    }

    /// The executor's time for one job that nothing interrupts.
    pub(in crate::model) const fn time_in_job(&self, rank: usize, prices: &Prices) -> Ticks {
        let task = &self.entries[rank].task;
        let poll = prices.poll(task) + self.checks_due(prices);
        let piece =
            poll + prices.review + self.best_effort_due(prices) * task.is_best_effort as u64;
        // A poll that has been preempted, and then waits, is made once more.
        let again = prices.poll(task) * task.is_preemptible() as u64;
        let resumption = prices.wake + piece + again;
        let mut nanos = prices.release + piece + resumptions(task, self.holders()) * resumption;
        let is_sporadic = matches!(task.kind, Kind::Sporadic);
        if is_sporadic {
            // Before it asks for its next event, it looks for a task to give way to.
            let looks = rank > 0 || self.woken_beside(rank) > 0 || prices.review > 0;
            nanos += prices.wake + looks as u64 * prices.checkpoint + 2 * prices.review;
            // The beginning and the end of a `job_on`'s job each preempt it, and set its timers.
            nanos += 2 * (prices.poll(task) + prices.release) * task.is_preemptible() as u64;
        }
        if task.is_service() {
            nanos += prices.wake + again;
        }
        // Once its job has ended, even the most urgent task has no budget and no escalated key.
        if self.is_polled_between_jobs(rank) || is_sporadic && prices.review > 0 {
            nanos += prices.poll(task);
        }
        capped_ticks(nanos)
    }

    /// The longest that the task at this index keeps the executor out, from the reading of the
    /// clock before it is chosen to the one after it has given way.
    pub(in crate::model) const fn stretch_at(&self, index: usize, prices: &Prices) -> Ticks {
        let task = &self.entries[index].task;
        let mut nanos =
            prices.release + prices.poll(task) + prices.review + self.checks_due(prices);
        if matches!(yields(task), Yields::Declared) {
            nanos += prices.checkpoint;
        }
        if matches!(task.kind, Kind::Sporadic) {
            // The rest of its wake is a toll, but its last poll also asks for the next event.
            nanos += prices.checkpoint + 2 * prices.review;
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

    /// The tolls on a job of `rank` and on those `ahead`, any of which may be the one interrupted.
    const fn tolls(&self, rank: usize, ahead: Ranks, prices: &Prices) -> Tolls {
        let (mut switch, mut look, mut woken, mut waiters, mut index) = (0, 0, 0, 0, 0);
        // Tasks that let the executor in alike are priced once, since the compiler counts calls.
        let (mut is_priced, count) = ([[false; 2]; 3], self.entries.len());
        while index < count {
            let task = &self.entries[index].task;
            // A holder may run for any of them.
            let is_inside = index == rank || ahead >> index & 1 == 1 || task.hold > 0;
            let is_priced = &mut is_priced[task.yields as usize][(task.hold > 0) as usize];
            if is_inside && !*is_priced {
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
            checks: 0,
            holders: self.holders(),
            plain: capped_ticks(switch),
        }
    }

    /// The toll of each job of `other`, and the part of that which can come late in its period.
    const fn toll(&self, tolls: &Tolls, ahead: Ranks, other: usize) -> (u64, u64) {
        let task = &self.entries[other].task;
        let (arrival, resumptions) = if ahead >> other & 1 == 1 {
            (
                tolls.switch,
                resumptions(task, tolls.holders) * tolls.switch,
            )
        } else {
            let wakes = !matches!(task.kind, Kind::Periodic) as u64;
            (wakes * tolls.wake, task.suspensions as u64 * tolls.wake)
        };
        // One of the checks of a task ahead stands for its arrival.
        let each = if arrival > tolls.checks {
            arrival
        } else {
            tolls.checks
        };
        (each + resumptions, resumptions)
    }

    /// All tolls within `window`.
    pub(super) const fn tolls_within(&self, tolls: &Tolls, ahead: Ranks, window: Ticks) -> Ticks {
        if tolls.payers == 0 {
            return 0;
        }
        let (mut nanos, mut other) = (0u128, 0);
        // Most tasks take no call here, since the compiler counts calls.
        let plain = [tolls.checks, max(tolls.switch, tolls.checks)];
        while other < Ranks::BITS as usize && tolls.payers >> other != 0 {
            let task = &self.entries[other].task;
            let (each, late) = match (tolls.payers >> other & 1, task.kind) {
                (0, _) => (0, 0),
                (_, Kind::Periodic) if task.suspensions == 0 && task.hold == 0 => {
                    (plain[(ahead >> other & 1) as usize], 0)
                }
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
        let tolls = self.tolls(rank, ahead, &self.prices(self.digest.path));
        if tolls.payers == 0 && tolls.plain == 0 {
            None
        } else {
            Some(tolls)
        }
    }

    /// The tolls that are charged to one job in a fault.
    const fn tolls_in_fault(&self, rank: usize, prices: &Prices) -> Tolls {
        let task = &self.entries[rank].task;
        let mut tolls = self.tolls(rank, 0, prices);
        let switch = prices.switch(task);
        // A task ahead is woken on this job's time too.
        let wake = prices.wake * (tolls.payers & above(rank) != 0) as u64;
        (tolls.switch, tolls.wake) = (switch + wake, prices.wake + prices.look(task));
        tolls.plain = 0;
        if !matches!(yields(task), Yields::Undeclared) {
            // A service's budget is to hold it back, so it has no room for others' faults.
            tolls.checks = CHECKS_PER_JOB * (prices.check + switch) * !task.is_service() as u64;
            tolls.payers = (Ranks::MAX >> (Ranks::BITS as usize - self.ranked)) & !(1 << rank);
        }
        tolls
    }

    /// What a job may be charged in a fault before it has overrun, but for interrupts. The limits
    /// of the more urgent tasks, all stretches and its own demand must be filled in.
    ///
    /// The executor charges its time to the task that has the CPU, so this counts every toll within
    /// the job's response, or within its one stretch if nothing can come between.
    pub(in crate::model) const fn cpu_limit(&self, rank: usize) -> Span {
        let (Entry { task, demand, .. }, prices) = (&self.entries[rank], self.prices(Path::Fault));
        let declared = task.wcet as Ticks + self.config.overhead as Ticks;
        // The clock can tick once more in each piece of the job.
        let pieces = 1 + resumptions(task, self.holders());
        let is_one_stretch = matches!(yields(task), Yields::Undeclared) && pieces == 1;
        let ahead = if is_one_stretch { 0 } else { above(rank) };
        let tolls = self.tolls_in_fault(rank, &prices);
        // Its own checks interrupt it too.
        let alone =
            declared + self.time_in_job(rank, &prices) + capped_ticks(tolls.checks) + pieces;
        let of = Recurrence {
            own: alone + task.suspended as Ticks,
            limit: task.deadline as Ticks,
            weight: Weight::Charged,
            tolls: Some(tolls),
            ..self.recurrence(rank, ahead, Blocking::NONE)
        };
        let window = min(self.response(&of), of.limit) + of.tail;
        let wanted = alone + self.tolls_within(&tolls, ahead, window);
        if task.is_best_effort {
            return span(wanted);
        }
        // A budget is at most a period, and must have room for the suspensions.
        let fault_free = (*demand - task.suspended) as Ticks;
        let room = min(task.period, MAX_SPAN as Ticks)
            .saturating_sub(task.suspended as Ticks + self.unnoticed(rank));
        span(min(wanted, max(room, fault_free)))
    }

    /// How often a task may be woken in a period before it pays for the switches: for each
    /// resumption, and once more for a service's one job or a timer that has been left behind.
    pub(in crate::model) const fn wakes(&self, rank: usize) -> u8 {
        let wakes = resumptions(&self.entries[rank].task, self.holders()) + 1;
        min(wakes, u8::MAX as u64 - 1) as u8
    }

    /// The most that a wake costs a guaranteed job that gives way for it, when rank alone does not
    /// decide: with no fault, and in one.
    pub(in crate::model) const fn prices_of_switch(&self) -> [Span; 2] {
        if self.config.costs.are_zero() {
            return [0; 2];
        }
        let path = match self.digest.path {
            Path::Routine => Path::Keyed,
            path => path,
        };
        [self.dearest_switch(path), self.dearest_switch(Path::Fault)]
    }

    const fn dearest_switch(&self, path: Path) -> Span {
        let (prices, mut dearest, mut rank) = (self.prices(path), 0, 0);
        while rank < self.guaranteed {
            let task = &self.entries[rank].task;
            if !matches!(yields(task), Yields::Undeclared) {
                dearest = max(dearest, prices.wake + prices.switch(task));
            }
            rank += 1;
        }
        span(capped_ticks(dearest))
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
