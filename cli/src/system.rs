//! A system of tasks, as the library's declarations.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use adm::{Config, Costs, Policy, SetError, Task, TaskSet, Value, us};

use crate::message::printable;
use crate::table::row::{Kind, Row};

/// The clock at which `Costs::RP2040` was measured.
pub(crate) const RP2040_MHZ: u32 = 125;

/// The most that a set holds.
pub(crate) type Set = TaskSet<128>;

#[derive(Clone, Copy)]
pub(crate) enum ExecutorCosts {
    /// At this many megahertz.
    Rp2040(u32),
    /// In nanoseconds.
    Measured([u64; 7]),
}

pub(crate) const COST_FIELDS: [&str; 7] = [
    "release",
    "dispatch",
    "wake",
    "checkpoint",
    "preemption",
    "decision",
    "decision_per_task",
];

/// Times are in microseconds.
#[derive(Clone)]
pub(crate) struct System {
    pub(crate) tasks: Vec<Row>,
    pub(crate) interrupts: Vec<Row>,
    pub(crate) costs: Option<ExecutorCosts>,
    pub(crate) overhead: Option<u64>,
    pub(crate) critical_section: Option<u64>,
}

/// Whether the declarations make sense, and only their timing does not work out.
fn is_about_timing(error: &SetError) -> bool {
    matches!(
        error,
        SetError::Infeasible { .. }
            | SetError::Unprotected { .. }
            | SetError::WcetOverDeadline { .. }
    )
}

impl System {
    pub(crate) fn of(rows: Vec<Row>) -> Self {
        let (interrupts, tasks) = rows
            .into_iter()
            .partition(|row| row.kind == Kind::Interrupt);
        Self {
            tasks,
            interrupts,
            costs: None,
            overhead: None,
            critical_section: None,
        }
    }

    /// Refuses what is bad input. After this, a refusal is about timing.
    pub(crate) fn check(&self) -> Result<(), String> {
        let mut rows = HashMap::new();
        for row in self.tasks.iter().chain(&self.interrupts) {
            if let Some(first) = rows.insert(row.name, row.number) {
                let (number, name) = (row.number, row.name);
                return Err(format!(
                    "row {number}: {name:?} is in row {first} too; give each its own name"
                ));
            }
        }
        for row in &self.tasks {
            let names = || self.tasks.iter().map(|row| row.name);
            if let Some(after) = row.after.filter(|&after| names().all(|name| name != after)) {
                return Err(format!(
                    "row {}, column \"after\": {}",
                    row.number,
                    self.unknown(after)
                ));
            }
        }
        let alone = self.interrupts.iter().map(|row| {
            let config = Config::new().interrupt(us(row.wcet), us(row.period));
            (
                Some(row.number),
                TaskSet::<0>::from_slice(config, &[]).err(),
            )
        });
        let mut errors = alone.chain([(None, self.analyse().err())]);
        match errors.find_map(|(row, error)| Some((row, error.filter(|it| !is_about_timing(it))?)))
        {
            Some((row, error)) => {
                let row = row.or(rows.get(error.task()).copied());
                let place = row.map(|row| format!("row {row}: ")).unwrap_or_default();
                Err(place + &printable(&error.to_string()))
            }
            None => Ok(()),
        }
    }

    /// The message for a name that no task has.
    pub(crate) fn unknown(&self, name: &str) -> String {
        let name: String = name.chars().take(200).collect();
        let names = self.tasks.iter().map(|row| row.name);
        let nearest = names.min_by_key(|known| strsim::osa_distance(known, &name));
        format!(
            "no task is named {name:?}; the nearest is {:?}",
            nearest.unwrap_or_default()
        )
    }

    fn config(&self) -> Config {
        let costs = match self.costs {
            None => Costs::ZERO,
            Some(ExecutorCosts::Rp2040(megahertz)) => Costs::RP2040.scaled(RP2040_MHZ, megahertz),
            Some(ExecutorCosts::Measured(times)) => {
                let [
                    release,
                    dispatch,
                    wake,
                    checkpoint,
                    preemption,
                    decision,
                    decision_per_task,
                ] = times.map(Duration::from_nanos);
                Costs {
                    release,
                    dispatch,
                    wake,
                    checkpoint,
                    preemption,
                    decision,
                    decision_per_task,
                }
            }
        };
        let config = Config::new()
            .costs(costs)
            .overhead(us(self.overhead.unwrap_or(0)));
        let config = config.critical_section(us(self.critical_section.unwrap_or(0)));
        static LISTS: Lists<(adm::Duration, adm::Duration)> = Mutex::new(BTreeSet::new());
        let sources = self
            .interrupts
            .iter()
            .map(|row| (us(row.wcet), us(row.period)));
        config.interrupts(kept(&LISTS, sources))
    }

    pub(crate) fn under(&self, policy: Policy) -> Result<Set, SetError> {
        let tasks = Vec::from_iter(self.tasks.iter().map(declare));
        Set::from_slice(self.config().policy(policy), &tasks)
    }

    pub(crate) fn analyse(&self) -> Result<Set, SetError> {
        self.under(Policy::Isolated)
    }

    /// The share of the CPU that the interrupts and the guaranteed tasks take.
    pub(crate) fn load(&self) -> f64 {
        let rows = self.tasks.iter().chain(&self.interrupts);
        rows.filter(|row| row.is_guaranteed())
            .fold(0.0, |load, row| load + row.load())
    }
}

type Lists<T> = Mutex<BTreeSet<&'static [T]>>;

/// The library takes lists that live for ever. Each distinct one is leaked once.
fn kept<T: Ord>(lists: &Lists<T>, items: impl Iterator<Item = T>) -> &'static [T] {
    let mut lists = lists.lock().unwrap_or_else(PoisonError::into_inner);
    let items = Vec::from_iter(items);
    let list = lists
        .get(&items[..])
        .copied()
        .unwrap_or_else(|| items.leak());
    lists.insert(list);
    list
}

pub(crate) fn value(row: &Row) -> Value {
    let value = Value::soft(row.benefit.unwrap_or(1), us(row.tardiness.unwrap_or(0)));
    row.cost.map_or(value, |cost| value.with_cost(cost))
}

/// `check::rust` writes the same calls out.
pub(crate) fn declare(row: &Row) -> Task {
    static LISTS: Lists<(&str, adm::Duration)> = Mutex::new(BTreeSet::new());
    let (name, period) = (row.name, us(row.period));
    let mut task = match row.kind {
        Kind::Periodic | Kind::BestEffort => match row.hertz {
            Some(hertz) => Task::periodic_hz(name, hertz),
            None => Task::periodic(name, period),
        },
        Kind::Service => Task::service(name, period),
        Kind::Sporadic => Task::sporadic(name, period),
        Kind::Background | Kind::Interrupt => Task::background(name),
    };
    if row.kind != Kind::Background {
        task = task.wcet(us(row.wcet)).value(value(row));
    }
    if row.kind == Kind::BestEffort {
        task = task.best_effort();
    }
    task = row.jitter.map_or(task, |time| task.jitter(us(time)));
    // A task is known by its name.
    task = (row.after).map_or(task, |earlier| task.after(Task::background(earlier)));
    task = task.locks(kept(
        &LISTS,
        row.locks.iter().map(|&(name, hold)| (name, us(hold))),
    ));
    task = row.deadline.map_or(task, |time| task.deadline(us(time)));
    task = row.offset.map_or(task, |time| task.offset(us(time)));
    task = match row.is_preemptible() {
        true => task.preemptible(),
        false => row.stretch.map_or(task, |time| task.stretch(us(time))),
    };
    task = (row.suspends).map_or(task, |(times, total)| task.suspends(times, us(total)));
    task = row.holds.map_or(task, |time| task.holds(us(time)));
    task = row.allowance.map_or(task, |time| task.allowance(us(time)));
    task = row.window.map_or(task, |window| task.window(window));
    task = row.on_late.map_or(task, |choice| task.on_late(choice));
    row.on_backlog
        .map_or(task, |choice| task.on_backlog(choice))
}
