//! Spare capacity: the most that can be added to one task's `C` with the whole set still feasible.
//!
//! Task `k` bears `s` more in task `i` if at some time `t <= d` its demand `W(t) + s * jobs_i(t)`
//! is at most `t`. Trying the `t` at which `k` has the most slack gives a lower bound at once, which
//! settles most pairs; the rest are searched. That keeps 64 tasks within the steps that the compiler allows a `const`.

use super::analysis::{Blocking, Plan, above};
use super::set::MAX_TASKS;
use super::task::Yields;
use super::time::{Ticks, min};

/// An amount that a task bears, and a time `t` that shows it.
#[derive(Clone, Copy)]
struct Borne {
    amount: Ticks,
    time: Ticks,
}

impl Plan<'_> {
    /// Each task's spare capacity. Blocking and demand must be filled in, and feasible.
    pub(super) const fn spare(&self) -> [Ticks; MAX_TASKS] {
        let mut slack = [Borne { amount: 0, time: 0 }; MAX_TASKS];
        let mut spare = [0; MAX_TASKS];
        let mut blocking = [Blocking {
            stretch: 0,
            holds: 0,
            total: 0,
            worst: "",
        }; MAX_TASKS];
        let mut rank = 0;
        while rank < self.ranked {
            let deadline = self.entries[rank].task.deadline as Ticks;
            let known = deadline.saturating_sub(self.work(rank, deadline));
            slack[rank] = self.search(rank, rank, known, deadline);
            blocking[rank] = self.blocking(rank, above(rank), above(rank));
            spare[rank] = self.borne_above(rank, &slack, &blocking);
            rank += 1;
        }
        rank = 0;
        while rank < self.ranked {
            spare[rank] = self.borne_below(rank, spare[rank], &slack);
            rank += 1;
        }
        spare
    }

    /// How much of its own slack in task `grown` all more urgent tasks can bear. A task that
    /// declares no stretch blocks them for longer as it grows.
    const fn borne_above(
        &self,
        grown: usize,
        slack: &[Borne; MAX_TASKS],
        blocking: &[Blocking; MAX_TASKS],
    ) -> Ticks {
        let entry = &self.entries[grown];
        let grows = matches!(entry.task.yields, Yields::Undeclared) && !self.config.ideal_cpu;
        let (mut spare, mut rank) = (slack[grown].amount, 0);
        while grows && rank < grown {
            // Its stretch counts once after its hold, and once more for each time that the other
            // job starts or resumes, from where it becomes the longest.
            let after_hold = (entry.task.hold > 0 && blocking[rank].holds > 0) as Ticks;
            let resumes = 1 + self.entries[rank].task.suspensions as Ticks;
            let to_longest = blocking[rank].stretch - entry.budget as Ticks;
            let borne = match slack[rank].amount.checked_sub(after_hold * to_longest) {
                Some(left) => to_longest + left / (resumes + after_hold),
                None => slack[rank].amount,
            };
            spare = min(spare, borne);
            rank += 1;
        }
        spare
    }

    /// How much of `spare` in task `grown` all less urgent tasks can bear.
    const fn borne_below(
        &self,
        grown: usize,
        mut spare: Ticks,
        slack: &[Borne; MAX_TASKS],
    ) -> Ticks {
        let period = self.entries[grown].task.period;
        let mut surely = [Ticks::MAX; MAX_TASKS];
        let (mut rank, mut tightest) = (grown + 1, grown);
        while rank < self.ranked {
            surely[rank] = slack[rank].amount / slack[rank].time.div_ceil(period);
            if surely[rank] < surely[tightest] {
                tightest = rank;
            }
            rank += 1;
        }
        // The tightest goes first, so that its answer spares most others their search.
        spare = self.search(grown, tightest, surely[tightest], spare).amount;
        rank = grown + 1;
        while rank < self.ranked {
            if rank != tightest && surely[rank] < spare {
                spare = self.search(grown, rank, surely[rank], spare).amount;
            }
            rank += 1;
        }
        spare
    }

    /// The most, up to `limit`, that task `rank` bears in task `grown`, given that it bears `known`.
    ///
    /// It tries larger and larger steps until one fails, and then halves the range that is left.
    const fn search(&self, grown: usize, rank: usize, known: Ticks, mut limit: Ticks) -> Borne {
        let period = self.entries[grown].task.period;
        let deadline = self.entries[rank].task.deadline as Ticks;
        let mut best = Borne {
            amount: known,
            time: deadline,
        };
        // No earlier time shows more than `best`.
        let (mut from, mut step) = (self.entries[rank].demand as Ticks, 1);
        while best.amount < limit {
            let wanted = best.amount + min(step, (limit - best.amount).div_ceil(2));
            let mut time = from;
            loop {
                let (work, jobs) = (self.work(rank, time), time.div_ceil(period));
                if work + wanted * jobs > deadline {
                    limit = wanted - 1;
                    break;
                }
                if work + wanted * jobs <= time {
                    // Demand is flat until the next arrival, so all the time until then is spare.
                    from = min(deadline, self.next_arrival(rank, time));
                    best = Borne {
                        amount: (from - work) / jobs,
                        time: from,
                    };
                    step = step.saturating_mul(16);
                    break;
                }
                time = work + wanted * jobs;
            }
        }
        Borne {
            amount: min(best.amount, limit),
            ..best
        }
    }

    /// `W(window)`: all that must be done for one job of `rank` within `window`.
    const fn work(&self, rank: usize, window: Ticks) -> Ticks {
        let entry = &self.entries[rank];
        entry.blocking as Ticks + entry.execution as Ticks + self.interference(above(rank), window)
    }

    /// The first arrival at or after `time` of anything more urgent than `rank`.
    const fn next_arrival(&self, rank: usize, time: Ticks) -> Ticks {
        let (mut first, mut index) = (Ticks::MAX, 0);
        while index < rank + self.config.interrupt_count {
            let period = if index < rank {
                self.entries[index].task.period
            } else {
                self.config.interrupts[index - rank].gap as Ticks
            };
            let arrival = time + (period - time % period) % period;
            if arrival < first {
                first = arrival;
            }
            index += 1;
        }
        first
    }
}
