//! Which tasks stay on time beside faulty ones, under the paper's rule and under isolation.

use embassy_time::Duration;

use super::blocking::Blockers;
use super::response::{Recurrence, Weight};
use super::{Ranks, above};
use crate::model::config::{Policy, Window};
use crate::model::error::SetError;
use crate::model::limit::MOST_TASKS;
use crate::model::plan::{Guard, Plan};
use crate::model::task::Kind;
use crate::model::time::{Span, Ticks, duration, max, min, span};

/// Each task's cost, by rank.
pub(crate) type CostsByRank = [u32; MOST_TASKS];

impl Plan<'_> {
    pub(in crate::model) const fn declared_costs(&self) -> CostsByRank {
        let (mut costs, mut rank) = ([0; MOST_TASKS], 0);
        while rank < self.guaranteed {
            costs[rank] = self.entries[rank].task.value.cost;
            rank += 1;
        }
        costs
    }

    /// What the set's policy needs to know of each task, under these costs. Budgets and edges must be
    /// filled in.
    pub(crate) const fn guards(&self, costs: &CostsByRank) -> [Guard; MOST_TASKS] {
        let is_isolated = self.is_isolated();
        let mut guards = if is_isolated {
            self.isolation_guards(costs)
        } else {
            self.escalation_guards(costs)
        };
        // Under isolation a closed window holds back only tasks whose claims are smaller.
        let (mut least_claim, mut rank) = (u32::MAX, 0);
        while rank < self.guaranteed {
            let task = &self.entries[rank].task;
            guards[rank].is_contender = match self.config.policy {
                Policy::Isolated => costs[rank] > least_claim && task.allowance > 0,
                policy => matches!(policy, Policy::Adm),
            };
            let claim = if task.allowance > 0 || task.is_service() {
                costs[rank]
            } else {
                0
            };
            if claim < least_claim {
                least_claim = claim;
            }
            rank += 1;
        }
        guards
    }

    /// Under the paper's rule: in order of cost, each task is protected while `R - WCET + V < d`.
    const fn escalation_guards(&self, costs: &CostsByRank) -> [Guard; MOST_TASKS] {
        let (mut guards, mut rank) = ([Guard::NONE; MOST_TASKS], 0);
        while rank < self.guaranteed {
            guards[rank].floor = self.entries[rank].demand;
            rank += 1;
        }
        let mut ahead: Ranks = 0;
        while let Some(rank) = self.costliest(costs, ahead) {
            let entry = &self.entries[rank];
            let demand = self.response(&self.escalated(rank, ahead));
            if self.longest_wait(rank) + demand >= entry.task.deadline as Ticks {
                break;
            }
            guards[rank].demand = span(demand);
            if entry.task.window.is(Window::Guarded) {
                guards[rank].floor = entry.task.deadline - span(demand);
            }
            ahead |= 1 << rank;
        }
        guards
    }

    /// How long a job's window must stay open with no fault. It slides by the job's WCET, but for what
    /// the job has been pardoned.
    const fn longest_wait(&self, rank: usize) -> Ticks {
        let entry = &self.entries[rank];
        entry.demand as Ticks - (entry.task.wcet as Ticks).saturating_sub(self.pardoned(rank))
    }

    /// The task with the largest cost, and then the first rank, that is not `taken`.
    const fn costliest(&self, costs: &CostsByRank, taken: Ranks) -> Option<usize> {
        let (mut best, mut rank) = (MOST_TASKS, 0);
        while rank < self.guaranteed {
            if taken >> rank & 1 == 0 && (best == MOST_TASKS || costs[rank] > costs[best]) {
                best = rank;
            }
            rank += 1;
        }
        if best == MOST_TASKS { None } else { Some(best) }
    }

    /// The recurrence of `V`.
    const fn escalated(&self, rank: usize, ahead: Ranks) -> Recurrence {
        let mut by = Blockers::all_but(ahead);
        (by.no_stretch, by.in_fault) = (0, true);
        let mut of = self.recurrence(rank, ahead, self.blocking(rank, by));
        if !self.config.costs.are_zero() {
            of.weight = Weight::Charged;
        }
        self.with_time_in_fault(rank, 0, of)
    }

    /// Puts the executor's time in a fault into the recurrence of a job of `rank`.
    const fn with_time_in_fault(
        &self,
        rank: usize,
        takers: Ranks,
        mut of: Recurrence,
    ) -> Recurrence {
        let entry = &self.entries[rank];
        of.tolls = self.tolls_in_fault(rank, of.ahead, takers);
        of.own += (entry.in_fault as Ticks).saturating_sub(entry.execution as Ticks);
        of.own += self.checks_in_fault(rank, &of);
        of
    }

    /// Under isolation: a task is protected if `G <= d` for it, and for each costlier one that
    /// could take its budget.
    const fn isolation_guards(&self, costs: &CostsByRank) -> [Guard; MOST_TASKS] {
        let (mut guards, mut rank) = ([Guard::NONE; MOST_TASKS], 0);
        // Tasks that cost less than this may lose their budgets to one that is sound but late.
        let mut least_safe_cost = 0;
        while rank < self.guaranteed {
            let entry = &self.entries[rank];
            let mut of = self.isolated(rank, costs);
            let response = self.response(&of);
            let guard = &mut guards[rank];
            if response > of.limit {
                guard.floor = entry.demand;
                if entry.task.allowed_excess() > 0 && costs[rank] > least_safe_cost {
                    least_safe_cost = costs[rank];
                }
            } else {
                (guard.demand, guard.floor) = (span(response), span(response));
                // The job must end before it has waited as long as its window lets it.
                let latest_end = entry.edge as i64 + entry.task.wcet as i64 - 1;
                if response as i64 <= latest_end {
                    of.limit = latest_end as Ticks;
                    guard.tolerance = span(self.slack(&of, response).amount);
                }
            }
            rank += 1;
        }
        while rank > 0 {
            rank -= 1;
            if costs[rank] < least_safe_cost {
                guards[rank].demand = 0;
            }
        }
        guards
    }

    /// The recurrence of `G`.
    const fn isolated(&self, rank: usize, costs: &CostsByRank) -> Recurrence {
        let (mut faulty, mut overdrafts, mut debtors, mut other) = (0, 0, 0, 0);
        let (mut takers, mut cheapest_ahead) = (0, u32::MAX);
        while other < self.guaranteed {
            let entry = &self.entries[other];
            if costs[other] <= costs[rank] || entry.task.allowance == 0 {
                faulty |= 1 << other;
                if other < rank && !self.config.ideal_cpu {
                    overdrafts += entry.stretch_limit as Ticks;
                    debtors += 1;
                }
            }
            if other < rank && costs[other] < cheapest_ahead {
                cheapest_ahead = costs[other];
            }
            takers |= ((costs[other] > cheapest_ahead) as Ranks) << other;
            other += 1;
        }
        let mut by = Blockers::all_but(above(rank));
        (by.no_hold, by.no_stretch, by.faulty) = (above(rank) & !faulty, 0, faulty);
        (by.in_fault, by.out_of_turn) = (true, by.out_of_turn | takers);
        let mut blocking = self.blocking(rank, by);
        if blocking.once > 0 {
            // The tasks that may be faulty may also be sound, beside a background task.
            by.faulty = 0;
            blocking.once = max(blocking.once, self.blocking(rank, by).once);
        }
        let mut of =
            self.with_time_in_fault(rank, takers, self.recurrence(rank, above(rank), blocking));
        of.weight = Weight::Budget;
        // The turn in which a task overdraws may also cost a wake, and a switch for the job that it stops.
        let turn = match &of.tolls {
            Some(tolls) if !tolls.has_switches && self.digest.wake < self.digest.switch => {
                self.digest.wake
            }
            _ => self.digest.switch,
        };
        of.own += overdrafts + debtors * turn as Ticks;
        // A faulty task can suspend any number of times, and no budget pays for the holds that
        // begin meanwhile. So a task that can be off the CPU may bring an old budget with it.
        let has_suspending_holder = of.blocking.holds > 0 && self.has_suspending_holder();
        other = rank;
        while of.blocking.holds > 0 && other > 0 {
            other -= 1;
            let task = &self.entries[other].task;
            let waits = task.suspensions > 0 || task.hold > 0 && has_suspending_holder;
            if waits || faulty >> other & 1 == 1 {
                of.own +=
                    self.entries[other].budget as Ticks + self.entries[other].fault_time as Ticks;
            }
        }
        of
    }

    const fn has_suspending_holder(&self) -> bool {
        let mut entries = self.entries;
        while let [entry, rest @ ..] = entries {
            if entry.task.hold > 0 && entry.task.suspensions > 0 {
                return true;
            }
            entries = rest;
        }
        false
    }

    /// The CPU time of the interrupts that can hit one job of `rank`, and are charged to it.
    pub(in crate::model) const fn interrupts_in_job(&self, rank: usize) -> Span {
        let (entry, task) = (&self.entries[rank], &self.entries[rank].task);
        let until_deadline = self.config.interrupt_load(task.deadline as Ticks);
        if until_deadline == 0 {
            return 0;
        }
        // Each piece of the job can meet one more of every interrupt than its length accounts for.
        // A more urgent task can cut in when it is granted a budget, and when it resumes.
        let (mut pieces, mut other) = (1 + task.suspensions as Ticks, 0);
        if task.is_service() {
            pieces = task.deadline as Ticks;
        }
        while other < rank {
            let urgent = &self.entries[other].task;
            let jobs = (task.deadline as Ticks - 1 + urgent.jitter as Ticks) / urgent.period + 1;
            pieces += match urgent.kind {
                Kind::Service => task.deadline as Ticks,
                _ => jobs * (1 + urgent.suspensions as Ticks),
            };
            other += 1;
        }
        let at_edges = (pieces - 1).saturating_mul(self.config.interrupt_load(1));
        let mut of = self.recurrence(rank, 0, super::blocking::Blocking::NONE);
        of.own = entry.cpu_limit as Ticks + min(at_edges, until_deadline);
        span(min(
            self.response(&of) - entry.cpu_limit as Ticks,
            until_deadline,
        ))
    }

    /// Why the task of this rank is not protected under the declared values, if it is not.
    pub(crate) const fn why_unprotected(&self, rank: usize) -> Option<SetError> {
        if rank >= self.guaranteed || self.entries[rank].guard.is_protected() {
            return None;
        }
        let (costs, mut costlier) = (self.declared_costs(), 0);
        while let Some(weak) = self.costliest(&costs, costlier) {
            let entry = &self.entries[weak];
            let (of, waited, fix) = if self.is_isolated() {
                let fix = "declare shorter stretches and hold times, make tasks preemptible, \
                           or lengthen that deadline";
                (self.isolated(weak, &costs), 0, fix)
            } else {
                let fix = "raise the cost, lengthen that deadline, or use `TaskSet::isolated`";
                (
                    self.escalated(weak, costlier),
                    self.longest_wait(weak) + 1,
                    fix,
                )
            };
            let demand = waited + self.response(&of);
            let can_take = costs[weak] > costs[rank] && entry.task.allowed_excess() > 0;
            if demand > of.limit && (weak == rank || can_take || !self.is_isolated()) {
                return Some(SetError::Unprotected {
                    task: self.entries[rank].task.name,
                    at_risk: entry.task.name,
                    demand: Duration::from_ticks(demand),
                    deadline: duration(entry.task.deadline),
                    blocked_by: match of.blocking.per_gap {
                        0 => None,
                        _ => Some(of.blocking.worst),
                    },
                    fix,
                });
            }
            costlier |= 1 << weak;
        }
        None
    }
}
