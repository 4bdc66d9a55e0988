//! A system as Rust declarations, with the calls that `system::declare` makes.

use std::collections::HashSet;

use adm::{Value, Window};

use crate::system::{COST_FIELDS, ExecutorCosts, RP2040_MHZ, System, value};
use crate::table::row::{Kind, Row};

/// Longer chains of calls are broken into lines, as rustfmt does it.
const LONGEST_CHAIN: usize = 60;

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

fn task_calls(row: &Row) -> Vec<String> {
    let (name, kind) = (row.name, row.kind.word());
    let timed = |call: &str, micros: Option<u64>| Some(format!("{call}({})", time(micros?)));
    let calls = [
        Some(match row.kind {
            Kind::Background => format!("Task::background({name:?})"),
            _ => format!("Task::{kind}({name:?}, {})", time(row.period)),
        }),
        timed("wcet", Some(row.wcet).filter(|&wcet| wcet > 0)),
        timed("deadline", row.deadline),
        timed("offset", row.offset),
        match row.is_preemptible() {
            true => Some("preemptible()".into()),
            false => timed("stretch", row.stretch),
        },
        (row.suspends).map(|(times, total)| format!("suspends({times}, {})", time(total))),
        timed("holds", row.holds),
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
    let interrupts = system.interrupts.iter();
    let interrupts =
        interrupts.map(|row| format!("interrupt({}, {})", time(row.wcet), time(row.period)));
    calls.into_iter().flatten().chain(interrupts).collect()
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
    // The imports are found in a copy with no names, so that no name can add one.
    let unnamed = system.tasks.iter().map(|row| {
        task_calls(&Row {
            name: "",
            ..row.clone()
        })
    });
    let mut code = unnamed.flatten().collect::<Vec<_>>().join(" ");
    let tasks = names.iter().zip(&system.tasks);
    let mut text =
        String::from_iter(tasks.map(|(name, row)| constant(name, "Task", &task_calls(row))));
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
    code += &format!(" TaskSet {}", config.join(" "));
    let words = HashSet::<&str>::from_iter(code.split(|c: char| !c.is_alphanumeric()));
    let imports = Vec::from_iter(ITEMS.into_iter().filter(|item| words.contains(item))).join(", ");
    // The analysis of a large set takes the compiler more steps than it allows by default.
    let allowance = if names.len() > 16 {
        "#[allow(long_running_const_eval)]\n"
    } else {
        ""
    };
    let count = names.len();
    format!(
        "use adm::{{{imports}}};\n\n{text}\n{allowance}pub static TASKS: TaskSet<{count}> = {set};\n"
    )
}
