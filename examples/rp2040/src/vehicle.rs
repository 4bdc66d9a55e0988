//! The paper's unmanned ground vehicle: its eleven tasks, their code, and one overload.
//!
//! The host example and the firmware share this file.

use adm::{Duration, Instant, Job, OnLate, Task, Value, ms, secs, us};

/// The critical instant, at which every task is released, comes this long after the spawns.
pub const LEAD_IN: Duration = ms(5);
/// Jobs that arrive within this time of the critical instant overrun.
pub const OVERLOAD: Duration = ms(400);
/// What tasks 4 to 11 take of their WCET in the overload.
pub const OVERRUN_PERCENT: u32 = 220;
/// Long enough for the overload to clear.
pub const RUN_TIME: Duration = ms(1000);
/// Tasks 1 to 3 are critical, and never overrun.
pub const CRITICAL: usize = 3;

/// One row of the paper's Table 1.
#[derive(Clone, Copy)]
pub struct Row {
    pub task: Task,
    pub wcet: Duration,
    pub period: Duration,
    pub sporadic: bool,
}

const fn row(task: Task, wcet: u64, deadline: u64, period: Duration, value: Value) -> Row {
    let task = task
        .wcet(ms(wcet))
        .deadline(ms(deadline))
        .stretch(us(100))
        .value(value);
    Row {
        task,
        wcet: ms(wcet),
        period,
        sporadic: false,
    }
}

const fn periodic(
    name: &'static str,
    wcet: u64,
    deadline: u64,
    period: Duration,
    value: Value,
) -> Row {
    row(
        Task::periodic(name, period).offset(LEAD_IN),
        wcet,
        deadline,
        period,
        value,
    )
}

const fn sporadic(
    name: &'static str,
    wcet: u64,
    deadline: u64,
    gap: Duration,
    value: Value,
) -> Row {
    Row {
        sporadic: true,
        ..row(Task::sporadic(name, gap), wcet, deadline, gap, value)
    }
}

/// A late sample is of no use to a 50 Hz loop, and would make the next one late too.
const fn shedding(row: Row) -> Row {
    Row {
        task: row.task.on_late(OnLate::Shed),
        ..row
    }
}

/// Name, WCET and deadline in ms, period or least gap, value.
#[rustfmt::skip]
pub const ROWS: [Row; 11] = [
    sporadic("braking",                3,  10,  secs(10), Value::firm(100)),
    sporadic("hazard response",        23, 200, secs(10), Value::soft(80, ms(200))),
    periodic("sensor fusion",          10, 80,  ms(500),  Value::soft(60, ms(80))),
    shedding(periodic("steering loop", 4,  20,  ms(20),   Value::firm(40))),
    sporadic("steering set point",     3,  60,  ms(400),  Value::soft(40, ms(30))),
    shedding(periodic("velocity loop", 4,  20,  ms(20),   Value::firm(30))),
    sporadic("velocity set point",     3,  60,  ms(400),  Value::soft(30, ms(30))),
    periodic("system management",      5,  50,  ms(100),  Value::soft(15, ms(50))),
    periodic("CPU status",             2,  100, secs(1),  Value::soft(5, secs(1))),
    periodic("electrical status",      2,  100, secs(1),  Value::soft(5, secs(1))),
    periodic("power train status",     2,  100, secs(1),  Value::soft(5, secs(1))),
];

/// The rows' tasks.
pub const TASKS: [Task; 11] = {
    let mut tasks = [ROWS[0].task; 11];
    let mut index = 0;
    while index < tasks.len() {
        tasks[index] = ROWS[index].task;
        index += 1;
    }
    tasks
};

/// The code of task `index`, for a run whose tasks were spawned at `start`.
///
/// Sporadic events come as often as they may. Tasks 4 to 11 take `percent` of their WCET during the
/// overload, so 100 is a run with no fault.
pub async fn drive(index: usize, start: Instant, percent: u32) {
    let row = &ROWS[index];
    let mut since_start = Duration::MIN;
    loop {
        let job = if row.sporadic {
            adm::job_on(adm::sleep_until(start + LEAD_IN + since_start)).await;
            since_start += row.period;
            Job::current()
        } else {
            Some(adm::next_job().await)
        };
        let Some(job) = job else { continue };
        let overruns = index >= CRITICAL && row.period * (job.number() as u32) < OVERLOAD;
        let time = if overruns {
            row.wcet * percent / 100
        } else {
            row.wcet
        };
        // A job that is shed has nothing to undo.
        let _ = job.run(adm::work(time)).await;
    }
}
