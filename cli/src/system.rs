//! A table and the command's flags, as the library's declarations.

use std::collections::HashMap;
use std::time::Duration;

use adm::{Config, Costs, MAX_TASKS, Policy, SetError, Task, TaskSet, Value, us};

use crate::files::Input;
use crate::message::{printable, warn};
use crate::table::number::{fine_time_flag, time_flag};
use crate::table::row::{Kind, Row};
use crate::table::{self, Dialect};

const LARGEST_TABLE_MIB: u64 = 4;
/// The clock at which `Costs::RP2040` was measured.
pub(crate) const RP2040_MHZ: u32 = 125;

pub(crate) type Set = TaskSet<MAX_TASKS>;

/// What `check` and `simulate` both take.
#[derive(clap::Args)]
pub(crate) struct Source {
    #[command(flatten)]
    pub(crate) input: Input,
    /// Make every task preemptible, unless its `preemptible` cell says no
    #[arg(long, help_heading = SYSTEM)]
    preemptible: bool,
    /// Give every task that declares no stretch a checkpoint this often, such as 500us
    #[arg(long, value_name = "TIME", value_parser = time_flag, help_heading = SYSTEM)]
    stretch: Option<u64>,
    /// The executor's own times: `rp2040`, those scaled as in `rp2040@48MHz`, or the seven fields
    /// of `adm::Costs` with commas between them
    #[arg(long, value_parser = costs_flag, help_heading = SYSTEM)]
    costs: Option<ExecutorCosts>,
    /// A time to add to every WCET and stretch
    #[arg(long, value_name = "TIME", value_parser = time_flag, help_heading = SYSTEM)]
    overhead: Option<u64>,
    /// The longest that anything else keeps the executor out
    #[arg(long, value_name = "TIME", value_parser = time_flag, help_heading = SYSTEM)]
    critical_section: Option<u64>,
    #[command(flatten)]
    dialect: Dialect,
}

const SYSTEM: &str = "The system";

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

fn costs_flag(text: &str) -> Result<ExecutorCosts, String> {
    let costs = match text.to_lowercase().strip_prefix("rp2040") {
        Some("") => Some(ExecutorCosts::Rp2040(RP2040_MHZ)),
        Some(clock) => (clock
            .strip_prefix('@')
            .and_then(|it| it.strip_suffix("mhz")))
        .and_then(|megahertz| megahertz.parse().ok().filter(|&it| it > 0))
        .map(ExecutorCosts::Rp2040),
        None => (text
            .split(',')
            .map(|time| fine_time_flag(time, 1000.0).ok())
            .collect::<Option<Vec<_>>>())
        .and_then(|times| times.try_into().ok())
        .map(ExecutorCosts::Measured),
    };
    let fields = COST_FIELDS.join(",");
    costs.ok_or_else(|| format!("give `rp2040`, `rp2040@48MHz`, or a time for each of {fields}"))
}

impl Source {
    pub(crate) fn read(&self) -> Result<System, String> {
        let mut warnings = Vec::new();
        let rows = table::read(
            &self.input.read(LARGEST_TABLE_MIB)?,
            &self.dialect,
            &mut warnings,
        );
        warnings
            .iter()
            .for_each(|warning| warn(self.input.blame(warning)));
        let mut system = System::of(rows.map_err(|cause| self.input.blame(cause))?);
        for row in &mut system.tasks {
            row.preemptible = row.preemptible.or(self.preemptible.then_some(true));
            let is_shorter = |&stretch: &u64| stretch < row.wcet || row.kind == Kind::Background;
            row.stretch = row.stretch.or(self.stretch.filter(is_shorter));
        }
        (system.costs, system.overhead) = (self.costs, self.overhead);
        system.critical_section = self.critical_section;
        system.check().map_err(|cause| self.input.blame(cause))?;
        Ok(system)
    }
}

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
    fn check(&self) -> Result<(), String> {
        let mut rows = HashMap::new();
        for row in self.tasks.iter().chain(&self.interrupts) {
            if let Some(first) = rows.insert(row.name, row.number) {
                let (number, name) = (row.number, row.name);
                return Err(format!(
                    "row {number}: {name:?} is in row {first} too; give each its own name"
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
        (self.interrupts.iter()).fold(config, |config, row| {
            config.interrupt(us(row.wcet), us(row.period))
        })
    }

    pub(crate) fn under(&self, policy: Policy) -> Result<Set, SetError> {
        let tasks = Vec::from_iter(self.tasks.iter().map(declare));
        Set::from_slice(self.config().policy(policy), &tasks)
    }

    pub(crate) fn analyse(&self) -> Result<Set, SetError> {
        self.under(Policy::Isolated)
    }

    pub(crate) fn load(&self) -> f64 {
        self.tasks
            .iter()
            .chain(&self.interrupts)
            .map(Row::load)
            .sum()
    }
}

pub(crate) fn value(row: &Row) -> Value {
    let value = Value::soft(row.benefit.unwrap_or(1), us(row.tardiness.unwrap_or(0)));
    row.cost.map_or(value, |cost| value.with_cost(cost))
}

/// `check::rust` writes the same calls out.
pub(crate) fn declare(row: &Row) -> Task {
    let (name, period) = (row.name, us(row.period));
    let mut task = match row.kind {
        Kind::Periodic => Task::periodic(name, period),
        Kind::Sporadic => Task::sporadic(name, period),
        Kind::Background | Kind::Interrupt => Task::background(name),
    };
    if row.kind != Kind::Background {
        task = task.wcet(us(row.wcet)).value(value(row));
    }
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
