//! The largest sets, which the compiler must analyse within its limit for a `const`.

use adm::testing::{Fault, Sim};
use adm::{Config, Costs, Duration, Policy, SetError, Task, TaskSet, Value, ms, us};

use crate::common::idle_jobs;

const MOST: usize = 128;
const ADM: Config = Config::new();
const ISOLATED: Config = Config::new().policy(Policy::Isolated);
const SIXTEEN: &[(Duration, Duration)] = &[(us(2), us(997)); 16];

/// `task 000` to `task 127`, one after another.
static NAMES: [[u8; 8]; MOST] = {
    let (mut names, mut index) = ([*b"task 000"; MOST], 0);
    while index < MOST {
        names[index][5] += (index / 100) as u8;
        names[index][6] += (index / 10 % 10) as u8;
        names[index][7] += (index % 10) as u8;
        index += 1;
    }
    names
};

/// They fill about this many percent of the CPU, with periods from `first` microseconds that each
/// grow by this many percent. If they are `mixed`, some are sporadic, some lock and some suspend.
const fn tasks(first: u64, growth: u64, load: u64, mixed: bool) -> [Task; MOST] {
    let (mut tasks, mut period, mut index) = ([Task::background(""); MOST], first, 0);
    while index < MOST {
        let Ok(name) = str::from_utf8(&NAMES[index]) else {
            unreachable!()
        };
        let task = Task::periodic(name, us(period));
        tasks[index] = match index % 8 * mixed as usize {
            1 => task.locks(const { &[("spi", us(2))] }),
            2 => task.suspends(2, us(2)),
            3 => Task::sporadic(name, us(period)).jitter(us(10)),
            _ => task,
        }
        .wcet(us(period * load / (100 * MOST as u64)))
        .stretch(us(5))
        .value(Value::firm(200 - index as u32));
        period += period * growth / 100;
        index += 1;
    }
    tasks
}

static MIXED: TaskSet<MOST> =
    TaskSet::with_config(ISOLATED.interrupts(SIXTEEN), tasks(10_000, 2, 60, true));
static COSTED: TaskSet<MOST> = TaskSet::with_config(
    ISOLATED.costs(Costs::RP2040).interrupts(SIXTEEN),
    tasks(4_000, 5, 60, false),
);

#[test]
fn the_compiler_analyses_128_tasks_and_16_interrupts() {
    for set in [&MIXED, &COSTED] {
        assert_eq!(set.iter().filter(|it| it.demand() > us(0)).count(), MOST);
    }
    let mut more = tasks(20_000, 0, 50, false).to_vec();
    more.push(Task::periodic("last", ms(1)).wcet(us(1)));
    let error = TaskSet::<200>::from_slice(ADM, &more).unwrap_err();
    assert!(matches!(error, SetError::TooMany { limit: MOST, .. }));
}

#[test]
fn the_spare_capacity_of_a_large_set_is_there() {
    let tasks = tasks(2_000, 6, 75, true);
    let set = TaskSet::with_config(ADM, tasks);
    for index in [0, 3, 10, 65, 127] {
        let (mut grown, task) = (tasks, set.analysis(tasks[index]).unwrap());
        grown[index] = grown[index].wcet(task.wcet() + task.spare());
        assert!(task.spare() > us(0) && TaskSet::<MOST>::from_slice(ADM, &grown).is_ok());
    }
}

#[test]
fn all_128_run_in_order_and_one_that_is_stuck_harms_no_other() {
    let tasks = tasks(20_000, 0, 90, false).map(|task| task.allowance(us(0)));
    let mut sim = Sim::new(&TaskSet::isolated(tasks));
    for task in tasks {
        sim.spawn(task, idle_jobs());
    }
    sim.charge_wcet(tasks);
    sim.run_for(ms(20));
    for (rank, &task) in (1..).zip(&tasks) {
        assert_eq!(sim.stats(task).worst_response(), us(140 * rank));
    }
    sim.inject(Fault::overrun(tasks[100], Duration::MAX));
    sim.run_for(ms(100));
    let late = tasks.iter().filter(|&&task| sim.stats(task).late() > 0);
    assert!(late.map(Task::name).eq(["task 100"]));
}
