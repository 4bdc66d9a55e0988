//! Response-time analysis: blocking, demand and protection.
//!
//! Times are checked against their limits before they get here, and every `C <= T`, so no sum
//! overflows. The loops call little, because the compiler limits the steps that a `const` may take.

use super::config::Config;
use super::keep_rolled;
use super::set::MAX_TASKS;
use super::task::{OnBacklog, OnLate, Task, Yields};
use super::time::{Span, Ticks, max, span};

/// A set of tasks, one bit for each rank.
pub(crate) type Ranks = u64;

/// A task and what the analysis found for it.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Entry {
    pub(crate) task: Task,
    /// WCET and overhead: more CPU time than this is an overrun.
    pub(crate) budget: Span,
    /// The stretch and the overhead, since a measured stretch includes the decision that began it.
    pub(crate) stretch_limit: Span,
    /// `C`: the budget and the declared suspension.
    pub(crate) execution: Span,
    /// `B`.
    pub(crate) blocking: Span,
    /// `R`.
    pub(crate) demand: Span,
    /// `S`.
    pub(crate) spare: Span,
    /// `V` if the task is protected, or else zero.
    pub(crate) escalated: Span,
    pub(crate) edge: Edge,
    /// Its place in the order of declaration.
    pub(crate) position: u8,
}

/// Where a window closes, after the job's arrival: `start + slide`, kept within `R..=ceiling`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub(crate) start: isize,
    pub(crate) ceiling: Span,
}

impl Entry {
    pub(super) const fn new(task: Task, position: usize, config: &Config) -> Self {
        let budget = task.wcet.saturating_add(config.overhead);
        let mut entry = Self {
            task,
            budget,
            stretch_limit: 0,
            execution: budget.saturating_add(task.suspended),
            blocking: 0,
            demand: 0,
            spare: 0,
            escalated: 0,
            edge: Edge {
                start: 0,
                ceiling: 0,
            },
            position: position as u8,
        };
        entry.stretch_limit = entry.stretch().saturating_add(config.overhead);
        entry
    }

    /// The longest that the task may keep the executor out.
    pub(crate) const fn stretch(&self) -> Span {
        match self.task.yields {
            Yields::Undeclared => self.budget,
            Yields::Declared | Yields::Preemptible => self.task.stretch,
        }
    }
}

/// What can hold up a job although it comes first.
#[derive(Clone, Copy)]
pub(super) struct Blocking {
    /// The longest stretch, which can recur each time that the job resumes.
    pub(super) stretch: Ticks,
    /// The hold times of others, each of which can block it once and for a stretch more.
    pub(super) holds: Ticks,
    pub(super) total: Ticks,
    /// Who contributes the most.
    pub(super) worst: &'static str,
}

/// A task set under analysis: first the tasks with deadlines in rank order, then the background.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub(crate) config: &'a Config,
    pub(crate) entries: &'a [Entry],
    /// How many have deadlines.
    pub(crate) ranked: usize,
    pub(crate) digest: Digest,
}

/// What an executor needs to know of the whole set. Working it out early keeps the code out of flash.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digest {
    /// See [`Plan::background_stretch`].
    pub(crate) background_stretch: Span,
    pub(crate) drops_jobs: bool,
}

impl Plan<'_> {
    /// The rank of the task with this name, or its place among the background tasks after them.
    pub(crate) fn find(&self, name: &str) -> Option<usize> {
        let is_same = |(a, b)| {
            keep_rolled();
            a == b
        };
        // `==` would link `memcmp`.
        let mut names = self.entries.iter().map(|entry| entry.task.name);
        names.position(|own| own.len() == name.len() && own.bytes().zip(name.bytes()).all(is_same))
    }

    /// The background stretch that the analysis counted. If it counted none, the longest that is
    /// sure to make no job late.
    pub(super) const fn background_stretch(&self) -> Span {
        let (mut least_spare, mut declared, mut index) = (Span::MAX, 0, 0);
        while index < self.entries.len() {
            let entry = &self.entries[index];
            if index < self.ranked && entry.spare < least_spare {
                least_spare = entry.spare;
            } else if index >= self.ranked && entry.stretch() > declared {
                declared = entry.stretch();
            }
            index += 1;
        }
        match declared {
            0 => least_spare,
            _ => declared + self.config.overhead,
        }
    }

    /// Whether any task sheds or skips jobs.
    pub(super) const fn drops_jobs(&self) -> bool {
        let (mut drops, mut rank) = (false, 0);
        while rank < self.ranked {
            let task = &self.entries[rank].task;
            drops |= !matches!(
                (task.on_late, task.on_backlog),
                (OnLate::Finish, OnBacklog::CatchUp)
            );
            rank += 1;
        }
        drops
    }

    /// The CPU time that interrupts and the tasks `above` can ask for within `window`.
    #[expect(clippy::manual_div_ceil, reason = "a call costs the compiler a step")]
    pub(super) const fn interference(&self, mut above: Ranks, window: Ticks) -> Ticks {
        let (mut sum, mut rank) = (self.config.interrupt_load(window), 0);
        while above != 0 {
            if above & 1 == 1 {
                let entry = &self.entries[rank];
                let period = entry.task.period;
                sum += (window + period - 1) / period * entry.execution as Ticks;
            }
            above >>= 1;
            rank += 1;
        }
        sum
    }

    /// Blocking of `rank` by the stretches of all tasks but `no_stretch`, and by the mutexes of all
    /// but `above`.
    pub(super) const fn blocking(&self, rank: usize, above: Ranks, no_stretch: Ranks) -> Blocking {
        let mut stretch = self.config.critical_section as Ticks;
        let (mut holds, mut longest_hold) = (0, 0);
        let (mut stretcher, mut holder) = ("critical section", "");
        let mut exposed = false;
        let mut other = 0;
        while other < self.entries.len() {
            let entry = &self.entries[other];
            let hold = entry.task.hold as Ticks;
            if other == rank || above >> other & 1 == 1 {
                // A holder that inherits the key of a task above this one delays this one too.
                exposed |= hold > 0;
            } else if hold > 0 {
                // After it unlocks, the holder runs on to its next checkpoint.
                let hold = hold
                    + if self.config.ideal_cpu {
                        0
                    } else {
                        entry.stretch() as Ticks
                    };
                holds += hold;
                if hold > longest_hold {
                    (longest_hold, holder) = (hold, entry.task.name);
                }
            }
            let can_block = other != rank && no_stretch >> other & 1 == 0 && !self.config.ideal_cpu;
            if can_block && entry.stretch() as Ticks > stretch {
                (stretch, stretcher) = (entry.stretch() as Ticks, entry.task.name);
            }
            other += 1;
        }
        let holds = if exposed { holds } else { 0 };
        let stretches = stretch * (1 + self.entries[rank].task.suspensions as Ticks);
        Blocking {
            stretch,
            holds,
            total: stretches + holds,
            worst: if holds > stretches { holder } else { stretcher },
        }
    }

    /// The least fixed point of `R = B + C + interference(R)`, or a value past the deadline.
    pub(super) const fn response(&self, rank: usize, above: Ranks, blocking: Ticks) -> Ticks {
        let entry = &self.entries[rank];
        let (own, deadline) = (
            blocking + entry.execution as Ticks,
            entry.task.deadline as Ticks,
        );
        let (mut response, mut rounds) = (own, 0u64);
        while response <= deadline {
            let next = own + self.interference(above, response);
            if next == response {
                break;
            }
            response = next;
            rounds += 1;
            // With the CPU full, the iteration would creep towards a distant deadline for ages.
            if rounds == 256 {
                response = max(
                    response,
                    own + self.least_interference(above, deadline, own),
                );
            }
        }
        response
    }

    /// A lower bound on the interference in a response, from the share of the CPU that others take:
    /// `R >= own / (1 - U)`.
    const fn least_interference(&self, above: Ranks, deadline: Ticks, own: Ticks) -> Ticks {
        const ONE: u128 = 1 << 64;
        let (mut used, mut index) = (0, 0);
        while index < self.ranked {
            let entry = &self.entries[index];
            if above >> index & 1 == 1 {
                used += entry.execution as u128 * ONE / entry.task.period as u128;
            }
            index += 1;
        }
        index = 0;
        while index < self.config.interrupt_count {
            let load = self.config.interrupts[index];
            used += load.wcet as u128 * ONE / load.gap as u128;
            index += 1;
        }
        if used >= ONE || own as u128 * used / (ONE - used) > deadline as u128 {
            return deadline;
        }
        (own as u128 * used / (ONE - used)) as Ticks
    }

    /// Each task's escalated demand `V` under these costs if it is protected, or else zero.
    pub(crate) const fn protection(&self, costs: &[u32; MAX_TASKS]) -> [Span; MAX_TASKS] {
        let mut escalated = [0; MAX_TASKS];
        let mut above: Ranks = 0;
        while (above.count_ones() as usize) < self.ranked {
            let (mut rank, mut other) = (MAX_TASKS, 0);
            while other < self.ranked {
                if above >> other & 1 == 0 && (rank == MAX_TASKS || costs[other] > costs[rank]) {
                    rank = other;
                }
                other += 1;
            }
            let entry = &self.entries[rank];
            let demand = self.response(rank, above, self.blocking(rank, above, 0).total);
            let fault_free_wait = (entry.demand - entry.task.wcet) as Ticks;
            if fault_free_wait + demand >= entry.task.deadline as Ticks {
                break;
            }
            escalated[rank] = span(demand);
            above |= 1 << rank;
        }
        escalated
    }
}

/// The tasks more urgent than `rank`.
pub(super) const fn above(rank: usize) -> Ranks {
    (1 << rank) - 1
}
