//! Spare capacity: the most that can be added to one task's `C` with the whole set still feasible.
//!
//! Task `k` bears `s` more in task `i` if at some time `t <= d` its demand `W(t) + s * jobs_i(t)`
//! is at most `t`. Trying the `t` at which `k` has the most slack gives a lower bound at once, which
//! settles most pairs; the rest are searched. That keeps 64 tasks within the steps that the compiler
//! allows a `const`. A larger set makes do with the lower bounds, which only narrow its windows.

use super::above;
use super::blocking::{Blockers, Blocking};
use super::response::{ONE, Recurrence, least_response};
use crate::model::limit::{MAX_TASKS, MOST_TASKS};
use crate::model::plan::Plan;
use crate::model::task::Yields;
use crate::model::time::{Span, Ticks, max, min, span};

/// An amount that a task bears, and a time `t` that shows it.
#[derive(Clone, Copy)]
pub(super) struct Borne {
    pub(super) amount: Ticks,
    time: Ticks,
}

/// What is known of one task before any other grows.
#[derive(Clone, Copy)]
struct Room {
    recurrence: Recurrence,
    slack: Borne,
    /// How often the longest stretch counts, up to the time that shows the slack.
    stretches: Ticks,
}

/// The next amount to try, above one that is `known` to be borne. A `step` of zero tries all, which
/// most tasks bear. After that the steps grow until one fails, and then halve the range that is left.
const fn next_try(known: Ticks, limit: Ticks, step: Ticks) -> Ticks {
    match step {
        0 => limit,
        _ => known + min(step, (limit - known).div_ceil(2)),
    }
}

impl Plan<'_> {
    /// Each task's spare capacity. The demands must be filled in, and feasible.
    pub(in crate::model) const fn spare(&self) -> [Ticks; MOST_TASKS] {
        let mut spare = [0; MOST_TASKS];
        if self.guaranteed == 0 {
            return spare;
        }
        let mut rooms = [Room {
            recurrence: self.recurrence(0, 0, Blocking::NONE),
            slack: Borne { amount: 0, time: 0 },
            stretches: 0,
        }; MOST_TASKS];
        let mut rank = 0;
        while rank < self.guaranteed {
            let recurrence = self.fault_free(rank);
            let slack = self.slack(&recurrence, self.entries[rank].demand as Ticks);
            rooms[rank] = Room {
                recurrence,
                slack,
                stretches: self.stretches(&recurrence, rank, slack.time),
            };
            spare[rank] = self.borne_above(rank, &rooms);
            rank += 1;
        }
        let mut tightest = 0;
        rank = 0;
        while rank < self.guaranteed {
            (spare[rank], tightest) = self.borne_below(rank, (spare[rank], tightest), &rooms);
            rank += 1;
        }
        spare
    }

    /// The background stretch that the analysis counted. If it counted none, one that is sure to
    /// make no job late. The spare capacities must be filled in.
    pub(in crate::model) const fn background_stretch(&self) -> Span {
        let (mut declared, mut suspends, mut index) = (0, false, 0);
        while index < self.entries.len() {
            let entry = &self.entries[index];
            suspends |= entry.task.suspensions > 0;
            if index >= self.ranked && entry.task.stretch > 0 && entry.stretch_limit > declared {
                declared = entry.stretch_limit;
            }
            index += 1;
        }
        let (mut harmless, mut rank) = (Ticks::MAX, 0);
        while declared == 0 && rank < self.guaranteed {
            let entry = &self.entries[rank];
            let times = if suspends {
                self.stretches(&self.fault_free(rank), rank, entry.task.deadline as Ticks)
            } else {
                1
            };
            harmless = min(harmless, entry.spare as Ticks / times);
            rank += 1;
        }
        if declared > 0 {
            declared
        } else {
            span(harmless)
        }
    }

    /// The most that can be added to a job's own time. Its `response` is within the limit.
    pub(super) const fn slack(&self, of: &Recurrence, response: Ticks) -> Borne {
        let known = of.limit.saturating_sub(self.work(of, of.limit));
        if self.is_searched() {
            return self.search(of, None, response, known, of.limit);
        }
        let time = self.end_of_step(of, response);
        match time - response {
            amount if amount > known => Borne { amount, time },
            _ => Borne {
                amount: known,
                time: of.limit,
            },
        }
    }

    const fn is_searched(&self) -> bool {
        self.guaranteed <= MAX_TASKS
    }

    /// How much of its own slack in task `grown` all more urgent tasks can bear. A task that
    /// declares no stretch blocks them for longer as it grows.
    const fn borne_above(&self, grown: usize, rooms: &[Room; MOST_TASKS]) -> Ticks {
        let entry = &self.entries[grown];
        let grows = matches!(entry.task.yields, Yields::Undeclared) && !self.config.ideal_cpu;
        let stretch = self.fault_free_stretch(grown);
        let (mut spare, mut rank) = (rooms[grown].slack.amount, 0);
        if grows && grown > 0 && entry.task.is_service() {
            // It blocks its own next job too.
            spare /= 1 + rooms[grown].stretches;
        }
        while grows && rank < grown {
            let (room, blocking) = (&rooms[rank], &rooms[rank].recurrence.blocking);
            let share = room.slack.amount / room.stretches;
            // Its stretch counts after its hold, and otherwise only once it is the longest.
            let mut surely = if entry.task.hold > 0 && blocking.holds > 0 {
                share / 4
            } else {
                blocking.stretch - stretch + share
            };
            if surely < spare && !self.is_searched() {
                spare = surely;
            }
            let mut step = 0;
            while surely < spare {
                let wanted = next_try(surely, spare, step);
                let mut by = Blockers::all_but(above(rank));
                by.longer = (grown, wanted);
                let of = self.fault_free_with(rank, self.blocking(rank, by));
                if self.response(&of) <= of.limit {
                    (surely, step) = (wanted, step.saturating_mul(16));
                } else {
                    (spare, step) = (wanted - 1, max(step, 1));
                }
            }
            rank += 1;
        }
        spare
    }

    /// How much of `spare` in task `grown` all less urgent tasks can bear, and which bears least.
    ///
    /// The `tightest` for the last task is likely to be so again. It goes first, and then the
    /// least urgent, so that their answers spare most others their search.
    const fn borne_below(
        &self,
        grown: usize,
        (mut spare, mut tightest): (Ticks, usize),
        rooms: &[Room; MOST_TASKS],
    ) -> (Ticks, usize) {
        let (first, mut rank) = (tightest, self.guaranteed);
        while rank > grown {
            let bearer = if rank == self.guaranteed { first } else { rank };
            if bearer > grown && rank != first {
                let (of, slack) = (&rooms[bearer].recurrence, rooms[bearer].slack);
                let surely = slack.amount / self.most_jobs(of, grown, slack.time);
                if surely < spare && !self.is_searched() {
                    spare = surely;
                } else if surely < spare {
                    let from = self.entries[bearer].demand as Ticks;
                    let borne = self.search(of, Some((grown, slack.amount)), from, surely, spare);
                    if borne.amount < spare {
                        (spare, tightest) = (borne.amount, bearer);
                    }
                }
            }
            rank -= 1;
        }
        (spare, tightest)
    }

    /// The most jobs of `grown` that count within `time`.
    const fn most_jobs(&self, of: &Recurrence, grown: usize, time: Ticks) -> Ticks {
        let task = &self.entries[grown].task;
        (time + of.tail - 1 + task.jitter as Ticks) / task.period
            + 1
            + (task.suspensions > 0) as Ticks
    }

    /// The most, up to `limit`, that a job bears in each job of `grown`, or else in itself, given
    /// that it bears `known` and responds no sooner than `from`. With `grown` comes the job's slack.
    const fn search(
        &self,
        of: &Recurrence,
        grown: Option<(usize, Ticks)>,
        mut from: Ticks,
        known: Ticks,
        mut limit: Ticks,
    ) -> Borne {
        let mut best = Borne {
            amount: known,
            time: of.limit,
        };
        let mut step = grown.is_none() as Ticks;
        let (mut rounds, mut share) = (0, 0);
        while best.amount < limit {
            let wanted = next_try(best.amount, limit, step);
            // No time has more than the job's own slack, so only so many jobs can grow this much.
            let latest = match grown {
                Some((rank, slack)) => {
                    let period = self.entries[rank].task.period;
                    min(of.limit, (slack / wanted).saturating_mul(period))
                }
                None => of.limit,
            };
            let mut time = from;
            loop {
                // With the CPU nearly full, the iteration would creep up to the first time that
                // can bear this much.
                rounds += 1;
                if rounds == 8 {
                    share = self.share(of);
                }
                if rounds == 8 || rounds > 8 && time == from {
                    let (own, more) = match grown {
                        None => (of.own + wanted, 0),
                        Some((rank, _)) if self.entries[rank].task.suspensions > 0 => (of.own, 0),
                        Some((rank, _)) => (
                            of.own,
                            wanted as u128 * ONE / self.entries[rank].task.period as u128,
                        ),
                    };
                    time = max(time, min(least_response(own, share + more, latest), latest));
                }
                let (added, jobs) = match grown {
                    None => (wanted, 1),
                    Some((rank, _)) if self.entries[rank].task.suspensions == 0 => {
                        let jobs = self.most_jobs(of, rank, time);
                        (wanted * jobs, jobs)
                    }
                    Some((rank, _)) => (
                        self.interference(of, rank, time, wanted)
                            - self.interference(of, rank, time, 0),
                        self.most_jobs(of, rank, time),
                    ),
                };
                let work = self.work(of, time) + added;
                if work > latest {
                    (limit, step) = (wanted - 1, max(step, 1));
                    break;
                }
                if work <= time {
                    // Demand is flat until the next arrival, so all the time until then is spare,
                    // and no earlier time shows more.
                    from = self.end_of_step(of, time);
                    best = Borne {
                        amount: wanted + (from - work) / jobs,
                        time: from,
                    };
                    step = step.saturating_mul(16);
                    break;
                }
                time = work;
            }
        }
        best.amount = min(best.amount, limit);
        best
    }
}
