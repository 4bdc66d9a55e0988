//! A task set: checked, ranked and analysed, at compile time if it is a `const` or `static`.

use embassy_time::Duration;

use super::analysis::blocking::Blocking;
use super::analysis::order::{number_mutexes, put_in_order};
use super::analysis::response::Recurrence;
use super::check::{check, check_config, check_task};
use super::config::{Config, Window};
use super::error::SetError;
use super::limit::MOST_TASKS;
use super::plan::{Digest, Entry, Onwards, Path, Plan};
use super::task::Task;
use super::time::{MAX_SPAN, Ticks, duration, min, span};
use super::value::Value;

/// Up to `N` tasks that are known to meet their deadlines.
#[derive(Clone, Debug)]
pub(crate) struct Analysed<const N: usize> {
    config: Config,
    len: u8,
    ranked: u8,
    guaranteed: u8,
    digest: Digest,
    entries: [Entry; N],
}

impl<const N: usize> Analysed<N> {
    pub(crate) const fn new(config: Config, tasks: &[Task]) -> Result<Self, SetError> {
        let limit = if N < MOST_TASKS { N } else { MOST_TASKS };
        if tasks.len() > limit {
            return Err(SetError::TooMany {
                task: tasks[limit].name,
                limit,
            });
        }
        check!(check_config(&config));
        let mut set = Self {
            config,
            len: 0,
            ranked: 0,
            guaranteed: 0,
            digest: Digest {
                background_stretch: 0,
                switch: 0,
                wake: 0,
                goes_by_rank: config.policy.goes_by_rank(),
                drops_jobs: false,
                has_services: false,
                has_uneven_rates: false,
                names_mutexes: false,
                path: Path::Routine,
            },
            entries: [Entry::new(Task::background(""), 0, &config); N],
        };
        while let [task, ..] = tasks.split_at(set.len as usize).1 {
            let entry = Entry::new(*task, set.len as usize, &config);
            check!(check_task(&entry));
            set.entries[set.len as usize] = entry;
            set.len += 1;
            set.ranked += !task.is_background() as u8;
            set.guaranteed += !(task.is_background() || task.is_best_effort) as u8;
        }
        let entries = set.entries.split_at_mut(tasks.len()).0;
        check!(number_mutexes(entries));
        check!(put_in_order(entries));
        set.digest = set.plan().surveyed();
        check!(set.plan().check_pipelines());
        set.digest.path = set.plan().fault_free_path();
        set.find_executors_time();
        check!(set.find_demands());
        set.find_windows();
        check!(set.find_guards());
        set.digest.background_stretch = set.plan().background_stretch();
        Ok(set)
    }

    pub(crate) const fn plan(&self) -> Plan<'_> {
        Plan {
            config: &self.config,
            entries: self.entries.split_at(self.len as usize).0,
            ranked: self.ranked as usize,
            guaranteed: self.guaranteed as usize,
            digest: &self.digest,
        }
    }

    /// Fills in each task's turns, and if costs are declared, what the executor's time adds to it.
    const fn find_executors_time(&mut self) {
        let (has_costs, mut index) = (!self.config.costs.are_zero(), 0);
        while index < self.len as usize {
            let is_ranked = index < self.ranked as usize;
            if is_ranked {
                self.entries[index].turns = self.plan().turns(index);
            }
            if has_costs {
                self.entries[index].slop = self.plan().slop(index);
                self.entries[index].stretch_limit = self.plan().stretch_limit(index);
            }
            if has_costs && is_ranked {
                let plan = self.plan();
                let (sound, faulty) = (
                    span(plan.time_in_job(index)),
                    span(plan.time_in_fault(index)),
                );
                let (waits, entry) = (plan.time_in_waits(index), &mut self.entries[index]);
                entry.execution = entry.execution.saturating_add(sound);
                (entry.fault_time, entry.in_fault) =
                    (faulty, entry.in_fault.saturating_add(faulty));
                entry.cpu_limit = entry.cpu_limit.saturating_add(waits);
            }
            index += 1;
        }
        if has_costs {
            (self.digest.switch, self.digest.wake) = self.plan().prices_of_wake();
        }
    }

    const fn find_demands(&mut self) -> Result<(), SetError> {
        let mut rank = 0;
        while rank < self.ranked as usize {
            self.entries[rank].demand = self.entries[rank].task.deadline;
            if rank < self.guaranteed as usize {
                let of = self.plan().fault_free(rank);
                let demand = self.plan().response(&of);
                if demand > of.limit {
                    return Err(infeasible(self.plan(), rank, &of, demand));
                }
                let entry = &mut self.entries[rank];
                entry.blocking = span(of.own) - entry.execution;
                entry.demand = span(demand);
            }
            rank += 1;
        }
        Ok(())
    }

    /// Fills in the spare capacities, the windows and under isolation the budgets.
    const fn find_windows(&mut self) {
        let (spare, isolated) = (self.plan().spare(), self.plan().is_isolated());
        let mut rank = 0;
        while rank < self.ranked as usize {
            let stretch = self.plan().longest_other_stretch(rank);
            let unnoticed = self.plan().unnoticed(rank);
            let interrupts = self.plan().interrupts_in_job(rank);
            let entry = &mut self.entries[rank];
            let window = match entry.task.window.or(self.config.window).unpack() {
                Window::Guarded if isolated => Window::Spare,
                window => window,
            };
            entry.task = entry.task.window(window);
            entry.spare = span(spare[rank]);
            entry.edge = edge(entry, window, stretch);
            entry.cpu_limit = span(min(
                entry.cpu_limit as Ticks + interrupts as Ticks,
                MAX_SPAN as Ticks - 1,
            ));
            let budget = entry.charged() + unnoticed;
            if !entry.task.is_best_effort {
                entry.budget = span(min(budget, min(entry.task.period, MAX_SPAN as Ticks)));
            }
            rank += 1;
        }
    }

    const fn find_guards(&mut self) -> Result<(), SetError> {
        let (costs, isolated) = (self.plan().declared_costs(), self.plan().is_isolated());
        let (guards, mut rank) = (self.plan().guards(&costs), 0);
        while rank < self.guaranteed as usize {
            self.entries[rank].guard = guards[rank];
            if isolated
                && costs[rank] == Value::INFINITE
                && let Some(error) = self.plan().why_unprotected(rank)
            {
                return Err(error);
            }
            rank += 1;
        }
        let mut onwards = Onwards::NONE;
        while rank > 0 {
            rank -= 1;
            if costs[rank] < onwards.least_cost {
                onwards.least_cost = costs[rank];
            }
            if guards[rank].tolerance < onwards.least_tolerance {
                onwards.least_tolerance = guards[rank].tolerance;
            }
            self.entries[rank].onwards = onwards;
        }
        Ok(())
    }
}

/// The refusal of a task whose `demand` is past its deadline.
const fn infeasible(plan: Plan<'_>, rank: usize, of: &Recurrence, demand: Ticks) -> SetError {
    let task = &plan.entries[rank].task;
    let unblocked = plan.response(&plan.fault_free_with(rank, Blocking::NONE));
    let how = if of.blocking.holder_gaps > 0 {
        ", and blocking recurs whenever a holder of a mutex suspends"
    } else if plan.stretches(of, rank, of.limit) > 1 {
        ", again after each suspension of this task or a more urgent one"
    } else if !plan.config.costs.are_zero() {
        ", with the executor's own time added to each stretch"
    } else if plan.config.overhead > 0 {
        ", with the overhead added to each stretch"
    } else {
        ""
    };
    let is_blocked = unblocked <= of.limit;
    SetError::Infeasible {
        task: task.name,
        demand: Duration::from_ticks(demand),
        deadline: duration(task.deadline),
        blocked_by: if is_blocked {
            Some(of.blocking.worst)
        } else {
            None
        },
        how: if is_blocked { how } else { "" },
    }
}

/// The window's edge, unless it is guarded. `stretch` is the longest of any other task.
const fn edge(entry: &Entry, window: Window, stretch: Ticks) -> isize {
    let (floor, deadline) = (entry.demand, entry.task.deadline);
    let width = match window {
        // It rests on its floor, however far it slides.
        Window::Minimum => return -(MAX_SPAN as isize),
        Window::Maximum => deadline as Ticks,
        Window::Spare | Window::Guarded => entry.spare as Ticks,
        Window::Fixed(width) => min(width.as_ticks(), deadline as Ticks),
    };
    let latest =
        deadline as i64 - entry.charged() as i64 - entry.fault_time as i64 - stretch as i64;
    let wanted = floor as i64 + width as i64;
    let start = if wanted < latest { wanted } else { latest };
    let earliest = -(MAX_SPAN as i64);
    (if start < earliest { earliest } else { start }) as isize
}
