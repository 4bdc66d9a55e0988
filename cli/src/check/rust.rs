//! A system as Rust declarations, with the calls that `system::declare` makes.

use std::collections::HashSet;

use adm::{MAX_TASKS, Value, Window};

use crate::system::{COST_FIELDS, ExecutorCosts, RP2040_MHZ, System, value};
use crate::table::row::{Kind, Row};

/// Longer chains of calls are broken into lines, as rustfmt does it.
const LONGEST_CHAIN: usize = 60;

/// The analysis of more can take the compiler more steps than it allows by default.
const MOST_TASKS_BY_DEFAULT: usize = 16;

/// All that the declarations can use, in the order of a `use` line.
const ITEMS: [&str; 12] = [
    "Config",
    "Costs",
    "OnBacklog",
    "OnLate",
    "Policy",
    "Task",
    "TaskSet",
    "Value",
    "Window",
    "ms",
    "secs",
    "us",
];

fn time(micros: u64) -> String {
    match micros {
        1.. if micros.is_multiple_of(1_000_000) => format!("secs({})", micros / 1_000_000),
        _ if micros.is_multiple_of(1000) => format!("ms({})", micros / 1000),
        _ => format!("us({micros})"),
    }
}

/// A name for the task's constant that is not yet `taken`.
fn identifier(name: &str, taken: &mut HashSet<String>) -> String {
    let words = name
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty());
    let mut words = Vec::from_iter(words.map(str::to_uppercase));
    if words
        .first()
        .is_none_or(|first| first.starts_with(|c: char| c.is_ascii_digit()))
    {
        words.insert(0, "TASK".into());
    }
    let stem = words.join("_");
    let numbered = (2..).map(|number| format!("{stem}_{number}"));
    let mut choices = [stem.clone()].into_iter().chain(numbered);
    choices
        .find(|choice| taken.insert(choice.clone()))
        .unwrap_or_default()
}

fn value_call(row: &Row) -> Option<String> {
    let (value, benefit) = (value(row), value(row).benefit());
    let text = match (row.tardiness, value.cost()) {
        _ if value == Value::firm(1) => return None,
        (None, Value::INFINITE) => return Some(format!("value(Value::hard({benefit}))")),
        (None, _) => format!("Value::firm({benefit})"),
        (Some(tardiness), _) => format!("Value::soft({benefit}, {})", time(tardiness)),
    };
    Some(match value.cost() {
        cost if cost == benefit => format!("value({text})"),
        cost => format!("value({text}.with_cost({cost}))"),
    })
}

/// `earlier` is the constant of the task that it comes after.
fn task_calls(row: &Row, earlier: Option<&String>) -> Vec<String> {
    let (name, kind) = (row.name, row.kind.word());
    let locks = row
        .locks
        .iter()
        .map(|&(mutex, hold)| format!("({mutex:?}, {})", time(hold)));
    let locks = Vec::from_iter(locks);
    let timed = |call: &str, micros: Option<u64>| Some(format!("{call}({})", time(micros?)));
    let calls = [
        Some(match (row.kind, row.hertz) {
            (_, Some(hertz)) => format!("Task::periodic_hz({name:?}, {hertz})"),
            (Kind::BestEffort, _) => format!("Task::periodic({name:?}, {})", time(row.period)),
            (Kind::Background, _) => format!("Task::background({name:?})"),
            _ => format!("Task::{kind}({name:?}, {})", time(row.period)),
        }),
        timed("wcet", Some(row.wcet).filter(|&wcet| wcet > 0)),
        (row.kind == Kind::BestEffort).then(|| "best_effort()".into()),
        timed("jitter", row.jitter),
        earlier.map(|earlier| format!("after({earlier})")),
        timed("deadline", row.deadline),
        timed("offset", row.offset),
        match row.is_preemptible() {
            true => Some("preemptible()".into()),
            false => timed("stretch", row.stretch),
        },
        (row.suspends).map(|(times, total)| format!("suspends({times}, {})", time(total))),
        timed("holds", row.holds),
        (!locks.is_empty()).then(|| format!("locks(&[{}])", locks.join(", "))),
        timed("allowance", row.allowance),
        value_call(row),
        row.window.map(|window| match window {
            Window::Fixed(width) => format!("window(Window::Fixed({}))", time(width.as_micros())),
            named => format!("window(Window::{named:?})"),
        }),
        (row.on_late).map(|choice| format!("on_late(OnLate::{choice:?})")),
        (row.on_backlog).map(|choice| format!("on_backlog(OnBacklog::{choice:?})")),
    ];
    calls.into_iter().flatten().collect()
}

/// The calls after the policy.
fn config_calls(system: &System) -> Vec<String> {
    let costs = system.costs.map(|costs| match costs {
        ExecutorCosts::Rp2040(RP2040_MHZ) => "costs(Costs::RP2040)".into(),
        ExecutorCosts::Rp2040(clock) => {
            format!("costs(Costs::RP2040.scaled({RP2040_MHZ}, {clock}))")
        }
        ExecutorCosts::Measured(times) => {
            let fields = COST_FIELDS.iter().zip(times);
            let fields = fields.map(|(field, time)| {
                format!("        {field}: core::time::Duration::from_nanos({time}),\n")
            });
            format!("costs(Costs {{\n{}    }})", String::from_iter(fields))
        }
    });
    let calls = [
        costs,
        system
            .overhead
            .map(|micros| format!("overhead({})", time(micros))),
        (system.critical_section).map(|micros| format!("critical_section({})", time(micros))),
    ];
    let source = |row: &Row| format!("        ({}, {}),\n", time(row.wcet), time(row.period));
    let sources = String::from_iter(system.interrupts.iter().map(source));
    let interrupts = (!sources.is_empty()).then(|| format!("interrupts(&[\n{sources}    ])"));
    calls.into_iter().flatten().chain(interrupts).collect()
}

/// The library's items that `code` uses, outside its strings.
fn imports(code: &str) -> String {
    let unescaped = code.replace("\\\\", "").replace("\\\"", "");
    let outside = unescaped.split('"').step_by(2);
    let words = outside.flat_map(|code| code.split(|c: char| !c.is_alphanumeric() && c != '_'));
    let words = HashSet::<&str>::from_iter(words);
    Vec::from_iter(ITEMS.into_iter().filter(|item| words.contains(item))).join(", ")
}

fn constant(name: &str, type_name: &str, calls: &[String]) -> String {
    let is_short = calls.join(".").len() <= LONGEST_CHAIN;
    let chain = calls.join(if is_short { "." } else { "\n    ." });
    format!("pub const {name}: {type_name} = {chain};\n")
}

pub(super) fn declarations(system: &System) -> String {
    let mut taken = HashSet::from(["CONFIG", "TASKS"].map(String::from));
    let names = Vec::from_iter(
        system
            .tasks
            .iter()
            .map(|row| identifier(row.name, &mut taken)),
    );
    let tasks = || names.iter().zip(&system.tasks);
    let mut text = String::from_iter(tasks().map(|(name, row)| {
        let earlier = tasks().find(|(_, other)| Some(other.name) == row.after);
        constant(
            name,
            "Task",
            &task_calls(row, earlier.map(|(name, _)| name)),
        )
    }));
    let list = match names.join(", ") {
        list if list.len() <= LONGEST_CHAIN => format!("[{list}]"),
        _ => format!("[\n    {},\n]", names.join(",\n    ")),
    };
    let mut config = config_calls(system);
    let set = if config.is_empty() {
        format!("TaskSet::isolated({list})")
    } else {
        config.splice(
            ..0,
            ["Config::new()", "policy(Policy::Isolated)"].map(String::from),
        );
        text += &format!("\n{}", constant("CONFIG", "Config", &config));
        format!("TaskSet::with_config(CONFIG, {list})")
    };
    let count = names.len();
    text.push('\n');
    if count > MAX_TASKS {
        text += "// On a chip, so many tasks need adm's `large-sets` feature.\n";
    }
    if count > MOST_TASKS_BY_DEFAULT {
        text += "#[allow(long_running_const_eval)]\n";
    }
    text += &format!("pub static TASKS: TaskSet<{count}> = {set};\n");
    format!("use adm::{{{}}};\n\n{text}", imports(&text))
}
