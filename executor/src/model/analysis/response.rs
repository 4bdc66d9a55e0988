//! The recurrence `R = own + interference(R)`, which every bound here is a case of.

use super::blocking::{Blockers, Blocking};
use super::executor_time::Tolls;
use super::{Ranks, above};
use crate::model::plan::Plan;
use crate::model::time::{Ticks, max, min};

/// All that one job may have to wait for.
#[derive(Clone, Copy)]
pub(in crate::model) struct Recurrence {
    /// The tasks whose jobs go first.
    pub(in crate::model) ahead: Ranks,
    /// The job's own `C`, and its blocking.
    pub(in crate::model) own: Ticks,
    pub(in crate::model) blocking: Blocking,
    /// The search for a response ends here.
    pub(in crate::model) limit: Ticks,
    /// One if the job may need the CPU back only to end, so that an arrival at that very instant
    /// still delays it. Otherwise zero.
    pub(in crate::model) tail: Ticks,
    pub(in crate::model) weight: Weight,
    /// What the executor takes for the jobs of other tasks.
    pub(in crate::model) tolls: Option<Tolls>,
}

/// What each job of a task ahead counts with.
#[derive(Clone, Copy)]
pub(in crate::model) enum Weight {
    /// Its `C`.
    FaultFree,
    /// Its `C` with the executor's time in a fault.
    Charged,
    /// Its budget and that time, as under isolation in a fault.
    Budget,
}

/// The whole CPU.
pub(super) const ONE: u128 = 1 << 64;

/// A lower bound on the response of a job from the `share` that others take, `own / (1 - U)`, or
/// else a time past the `limit`.
pub(super) const fn least_response(own: Ticks, share: u128, limit: Ticks) -> Ticks {
    if share >= ONE || own as u128 * share / (ONE - share) > limit as u128 {
        return own + limit;
    }
    own + (own as u128 * share / (ONE - share)) as Ticks
}

impl Plan<'_> {
    /// The recurrence of a job of `rank` that goes after the tasks `ahead`, with no tolls.
    pub(in crate::model) const fn recurrence(
        &self,
        rank: usize,
        ahead: Ranks,
        blocking: Blocking,
    ) -> Recurrence {
        let (entry, task) = (&self.entries[rank], &self.entries[rank].task);
        let gaps = 1 + task.suspensions as Ticks;
        // An arrival is timed by the tick before it.
        let tick = !self.config.costs.are_zero() as Ticks;
        Recurrence {
            ahead,
            own: entry.execution as Ticks + gaps * blocking.per_gap + blocking.once + tick,
            blocking,
            limit: task.deadline as Ticks,
            tail: task.may_end_after_waiting() as Ticks,
            weight: Weight::FaultFree,
            tolls: None,
        }
    }

    /// The recurrence of `R`.
    pub(in crate::model) const fn fault_free(&self, rank: usize) -> Recurrence {
        self.fault_free_with(rank, self.blocking(rank, Blockers::all_but(above(rank))))
    }

    /// The same with other blocking.
    pub(in crate::model) const fn fault_free_with(
        &self,
        rank: usize,
        blocking: Blocking,
    ) -> Recurrence {
        Recurrence {
            tolls: self.fault_free_tolls(rank, above(rank)),
            ..self.recurrence(rank, above(rank), blocking)
        }
    }

    /// The least fixed point, or a value past the limit.
    pub(in crate::model) const fn response(&self, of: &Recurrence) -> Ticks {
        let (mut response, mut rounds) = (of.own, 0u64);
        while response <= of.limit {
            let next = self.work(of, response);
            if next == response {
                break;
            }
            response = next;
            rounds += 1;
            // With the CPU full, the iteration would creep towards a distant deadline for ages.
            if rounds == 256 {
                response = max(response, least_response(of.own, self.share(of), of.limit));
            }
        }
        response
    }

    /// `W(time)`: all that can be asked of the CPU within `time` before the job ends.
    pub(super) const fn work(&self, of: &Recurrence, time: Ticks) -> Ticks {
        let window = time + of.tail;
        let mut sum = of.own + self.config.interrupt_load(window);
        let mut plain = 0;
        if let Some(tolls) = &of.tolls {
            sum += self.tolls_within(tolls, of.ahead, window);
            plain = tolls.plain;
        }
        let (mut ahead, mut rank) = (of.ahead, 0);
        while ahead != 0 {
            if ahead & 1 == 1 {
                let entry = &self.entries[rank];
                let period = entry.task.period;
                let jobs = (window - 1 + entry.task.jitter as Ticks) / period + 1;
                // No task ahead can take more than all the time, so the sum cannot overflow.
                let toll = if entry.task.hold == 0 { plain } else { 0 };
                let own = match (of.weight, entry.task.suspensions) {
                    (Weight::FaultFree, 0) => entry.execution as Ticks,
                    (Weight::Charged, 0) => entry.in_fault as Ticks,
                    (Weight::Budget, 0) => entry.budget as Ticks + entry.fault_time as Ticks,
                    _ => 0,
                };
                sum += match entry.task.suspensions {
                    0 if own + toll <= period && jobs == 1 => own + toll,
                    0 if own + toll <= period => jobs * (own + toll),
                    0 => jobs * (period + (toll > 0) as Ticks),
                    _ => self.interference(of, rank, time, 0),
                };
            }
            ahead >>= 1;
            rank += 1;
        }
        sum
    }

    /// What the task of `rank` adds within `time`, if each of its jobs takes `extra` more.
    ///
    /// Either its suspensions count as execution, each with the blocking that it lets in, or its
    /// jobs count as deferred up to their deadlines. Each is a bound, so the lesser is.
    pub(super) const fn interference(
        &self,
        of: &Recurrence,
        rank: usize,
        time: Ticks,
        extra: Ticks,
    ) -> Ticks {
        let (entry, task) = (&self.entries[rank], &self.entries[rank].task);
        let last = time + of.tail - 1 + task.jitter as Ticks;
        let gaps = task.suspensions as Ticks;
        let blocking = &of.blocking;
        let budgets = matches!(of.weight, Weight::Budget);
        let execution = match of.weight {
            Weight::Charged => entry.in_fault as Ticks,
            Weight::FaultFree | Weight::Budget => entry.execution as Ticks,
        };
        let weight = if !budgets {
            execution + gaps * blocking.per_gap
        } else if task.hold == 0 {
            entry.budget as Ticks + entry.fault_time as Ticks
        } else {
            // The budget pays for the stretch in each gap, but not for the holds. If the task may
            // be faulty those include its own, in the middle of which the budget can end.
            let holds = gaps * (blocking.per_gap - blocking.stretch);
            entry.budget as Ticks + entry.fault_time as Ticks + holds
        } + extra;
        let weight = if weight < task.period {
            weight
        } else {
            task.period
        };
        let oblivious = (last / task.period + 1) * weight;
        // A holder cannot count as deferred: a job that waits for it feels its suspensions in full.
        if gaps == 0 || task.hold > 0 || budgets {
            return oblivious;
        }
        let jobs = (last + task.deadline as Ticks) / task.period + 1;
        let deferred = jobs * (execution - task.suspended as Ticks + extra);
        if deferred < oblivious {
            deferred
        } else {
            oblivious
        }
    }

    /// How many gaps there can be within `time`, and how often each lets in the longest stretch.
    pub(in crate::model) const fn stretches(
        &self,
        of: &Recurrence,
        rank: usize,
        time: Ticks,
    ) -> Ticks {
        let mut gaps = 1 + self.entries[rank].task.suspensions as Ticks;
        let mut other = 0;
        while other < rank {
            let task = &self.entries[other].task;
            if task.suspensions > 0 {
                let jobs = (time + of.tail - 1 + task.jitter as Ticks) / task.period + 1;
                gaps = gaps.saturating_add(jobs * task.suspensions as Ticks);
            }
            other += 1;
        }
        gaps.saturating_mul(1 + of.blocking.holder_gaps)
            .saturating_add(of.blocking.further_gaps)
    }

    /// A lower bound on the share of the CPU that others take, in units of which [`ONE`] is all.
    pub(super) const fn share(&self, of: &Recurrence) -> u128 {
        let budgets = matches!(of.weight, Weight::Budget);
        let (mut used, mut index) = (0, 0);
        while index < self.ranked {
            let entry = &self.entries[index];
            if of.ahead >> index & 1 == 1 {
                // The least that either form counts for each job.
                let first_job = Recurrence { tail: 0, ..*of };
                let mut weight = self.interference(&first_job, index, 1, 0);
                if entry.task.suspensions > 0 && entry.task.hold == 0 && !budgets {
                    weight = (entry.execution - entry.task.suspended) as Ticks;
                }
                used += weight as u128 * ONE / entry.task.period as u128;
            }
            used += self.least_toll(of, index) as u128 * ONE / entry.task.period as u128;
            index += 1;
        }
        index = 0;
        while index < self.config.interrupt_sources() {
            let load = self.config.interrupt_source(index);
            used += load.wcet as u128 * ONE / load.gap as u128;
            index += 1;
        }
        used
    }

    /// The last time from `time` on up to which [`work`](Self::work) stays the same.
    pub(super) const fn end_of_step(&self, of: &Recurrence, time: Ticks) -> Ticks {
        let window = time + of.tail;
        let (mut wait, mut index) = (of.limit - time, 0);
        while index < self.ranked && (of.ahead >> index != 0 || of.tolls.is_some()) {
            let task = &self.entries[index].task;
            let window = window + task.jitter as Ticks;
            let mut next = (task.period - window % task.period) % task.period;
            if task.suspensions > 0 {
                let deferred = (window + task.deadline as Ticks - 1) % task.period;
                if task.period - 1 - deferred < next {
                    next = task.period - 1 - deferred;
                }
            }
            if next < wait {
                wait = next;
            }
            index += 1;
        }
        index = 0;
        while index < self.config.interrupt_sources() {
            let gap = self.config.interrupt_source(index).gap as Ticks;
            wait = min(wait, (gap - window % gap) % gap);
            index += 1;
        }
        time + wait
    }
}
