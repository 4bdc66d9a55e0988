//! The checks of each declaration by itself, which come before the analysis and keep its sums in range.

use embassy_time::Duration;

use super::config::{Config, MAX_INTERRUPTS};
use super::error::SetError;
use super::limit::MOST_LOCKS;
use super::plan::Entry;
use super::task::{Kind, OnLate, Task, Yields, is_same};
use super::time::{MAX_SPAN, MAX_TICKS, Span, Ticks, secs};
use super::value::Value;

/// `?` is not `const`.
macro_rules! check {
    ($result:expr) => {
        if let Err(error) = $result {
            return Err(error);
        }
    };
}
pub(super) use check;

const fn positive(task: &'static str, time: &'static str, ticks: Ticks) -> Result<(), SetError> {
    if ticks == 0 {
        Err(SetError::Zero { task, time })
    } else {
        Ok(())
    }
}

const fn within(
    task: &'static str,
    time: &'static str,
    ticks: Ticks,
    limit: Ticks,
) -> Result<(), SetError> {
    if ticks <= limit {
        return Ok(());
    }
    Err(SetError::TooLong {
        task,
        time,
        limit: Duration::from_ticks(limit),
    })
}

pub(crate) const fn fits(
    task: &'static str,
    time: &'static str,
    span: Span,
) -> Result<(), SetError> {
    within(task, time, span as Ticks, MAX_SPAN as Ticks)
}

pub(super) const fn check_task(entry: &Entry) -> Result<(), SetError> {
    let (task, name) = (&entry.task, entry.task.name);
    check!(fits(name, "stretch", task.stretch));
    check!(fits(name, "hold time", task.hold));
    if matches!(task.yields, Yields::Declared) || task.is_background() && !task.is_preemptible() {
        check!(positive(name, "stretch", task.stretch as Ticks));
    }
    check!(check_locks(task));
    if let Some(fix) = conflict(task) {
        return Err(SetError::Conflict { task: name, fix });
    }
    if task.is_background() {
        return Ok(());
    }
    check!(positive(name, "period", task.period));
    check!(positive(name, "deadline", task.deadline as Ticks));
    check!(positive(name, "WCET", task.wcet as Ticks));
    if task.suspended > 0 {
        check!(positive(
            name,
            "count of suspensions",
            task.suspensions as Ticks
        ));
    }
    check!(within(name, "period", task.period, MAX_TICKS));
    check!(within(name, "start offset", task.offset, MAX_TICKS));
    check!(fits(name, "deadline", task.deadline));
    check!(fits(name, "tardiness", task.value.tardiness));
    if task.is_service() {
        check!(within(name, "period", task.period, MAX_SPAN as Ticks));
    }
    if task.is_best_effort {
        check!(fits(name, "WCET", entry.execution));
    } else if entry.execution > task.deadline {
        return Err(SetError::WcetOverDeadline { task: name });
    }
    if task.deadline as Ticks > task.period {
        return Err(SetError::DeadlineOverPeriod { task: name });
    }
    Ok(())
}

const fn check_locks(task: &Task) -> Result<(), SetError> {
    let mut locks = task.locks;
    while let [(name, hold), rest @ ..] = locks {
        check!(positive(task.name, "hold time", hold.as_ticks()));
        let mut later = rest;
        while let [(other, _), rest @ ..] = later {
            if is_same(name, other) {
                let fix = "lists a mutex twice; list it once, with its longest hold";
                let task = task.name;
                return Err(SetError::Conflict { task, fix });
            }
            later = rest;
        }
        locks = rest;
    }
    Ok(())
}

/// What is wrong with the way that a task's declarations go together, and the fix.
const fn conflict(task: &Task) -> Option<&'static str> {
    let sheds = matches!(task.on_late, OnLate::Shed);
    let has_jitter = task.jitter > 0 && matches!(task.kind, Kind::Sporadic);
    Some(match task.kind {
        _ if task.hertz > 0 && task.period == 0 => {
            "has more than one job in each tick; lower its rate, or raise embassy-time's tick rate"
        }
        _ if task.follows_two => "is given `after` twice; put the tasks before it in one chain",
        _ if task.locks_any && !task.locks.is_empty() => {
            "has both `holds` and `locks`; name all its mutexes, or declare only `holds`"
        }
        _ if task.locks.len() > MOST_LOCKS => {
            "locks more than six mutexes; declare `holds` instead"
        }
        Kind::Periodic | Kind::Background if task.jitter > 0 => {
            "has jitter, but no event releases it; declare it sporadic, or remove the jitter"
        }
        Kind::Sporadic | Kind::Service | Kind::Background if task.is_best_effort => {
            "is best-effort and not periodic; declare it periodic, or as a background task"
        }
        _ if task.is_best_effort && task.value.cost == Value::INFINITE => {
            "is both hard and best-effort; remove one of the two"
        }
        _ if task.is_best_effort && sheds => {
            "is best-effort, so it skips jobs and cannot shed them; use `adm::timeout` in the job"
        }
        _ if has_jitter && task.jitter as Ticks >= task.period => {
            "has as much jitter as its least gap; declare the shortest gap, and no jitter"
        }
        _ if has_jitter && task.deadline as Ticks > task.period - task.jitter as Ticks => {
            "has a deadline longer than its least gap less its jitter; shorten the deadline"
        }
        Kind::Service if task.suspensions > 0 || task.suspended > 0 => {
            "is a service, which may wait as it likes but not under a lock; remove `suspends`, \
             and leave what must await under a lock to a sporadic task"
        }
        Kind::Service if task.wcet > 0 && task.jitter != task.longest_deferral() => {
            "is a service, whose wakes may come at any time; remove the jitter"
        }
        Kind::Service if sheds || task.allowance > 0 => {
            "is a service, which is held to its budget; remove `on_late` and `allowance`"
        }
        _ => return None,
    })
}

pub(super) const fn check_config(config: &Config) -> Result<(), SetError> {
    if let Some(time) = config.costs.too_long() {
        return Err(SetError::TooLong {
            task: "config",
            time,
            limit: secs(1),
        });
    }
    check!(fits("config", "per-job overhead", config.overhead));
    check!(fits("config", "critical section", config.critical_section));
    if config.interrupt_count as usize > MAX_INTERRUPTS {
        return Err(SetError::TooMany {
            task: "interrupt",
            limit: MAX_INTERRUPTS,
        });
    }
    let mut index = 0;
    while index < config.interrupt_sources() {
        let load = config.interrupt_source(index);
        check!(positive("interrupt", "WCET", load.wcet as Ticks));
        check!(positive("interrupt", "least gap", load.gap as Ticks));
        check!(fits("interrupt", "least gap", load.gap));
        check!(within(
            "interrupt",
            "WCET",
            load.wcet as Ticks,
            load.gap as Ticks
        ));
        index += 1;
    }
    Ok(())
}
