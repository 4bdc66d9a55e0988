//! The control workload on `adm`, under isolation.
//!
//! | variant | what changes | feature |
//! |---|---|---|
//! | `busy` | a preemptible background task computes without end | `preempt` |
//! | `stuck` | the cheapest loop awaits something in its first job that never comes | |
//! | `runaway` | the cheapest loop is preemptible, and its first job computes without end | `preempt` |
//! | `urgent` | the same, and its deadline puts it ahead of all other loops | `preempt` |
//!
//! With the `audit` feature the program also reports its arrivals and its faults.
#![no_std]
#![no_main]

use adm::{Executor, Job, Task, TaskSet, Value, ms, us};
use adm_bench_firmware::port;
use board as _;
use embassy_rp::gpio::{Input, Pull};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::channel::Channel;
use workload::control::{EDGE, PERIODS, RECEIVER, SENDER, control_job};
use workload::{Mark, variant};

const IS_BUSY: bool = variant("busy");
const IS_STUCK: bool = variant("stuck");
const RUNS_AWAY: bool = variant("runaway") || variant("urgent");

/// The WCET covers a job's 2 µs and the executor's time, in a build with no LTO too.
const fn costed(task: Task) -> Task {
    task.wcet(us(150)).value(Value::firm(10))
}

const fn every(name: &'static str, task: usize) -> Task {
    costed(Task::periodic(name, us(PERIODS[task] as u64)))
}

// The least gaps leave room for the jitter of the edges and of the sender.
const STOP: Task = costed(Task::sporadic("stop", ms(4)).deadline(us(500)));
const FILTER: Task = costed(Task::sporadic("filter", ms(3)));
const CURRENT: Task = every("current", 0);
const SPEED: Task = every("speed", 1);
const SENSE: Task = every("sense", 2);
const ANGLE: Task = every("angle", 3);
const PATH: Task = every("path", 4);
const LINK: Task = every("link", 5);
const POWER: Task = every("power", 6);
const LOG: Task = {
    let mut task = every("log", 7).value(Value::firm(1));
    if variant("urgent") {
        task = task.deadline(us(900));
    }
    if RUNS_AWAY { task.preemptible() } else { task }
};
const BUSY: Task = Task::background("busy").preemptible();

const ALL: [Task; 11] = [
    STOP, CURRENT, SPEED, FILTER, SENSE, ANGLE, PATH, LINK, POWER, LOG, BUSY,
];
const COUNT: usize = if IS_BUSY { 11 } else { 10 };
static TASKS: TaskSet<COUNT> = TaskSet::isolated(*ALL.first_chunk().unwrap());
static EXECUTOR: Executor<COUNT> = Executor::new();
static MESSAGES: Channel<CriticalSectionRawMutex, u8, 4> = Channel::new();

/// Gives each loop a function of its own, as loops that do different things have.
macro_rules! loops {
    ($($name:ident = $task:literal),*) => {$(
        async fn $name() {
            loop {
                let job = adm::next_job().await;
                control_job($task);
                audit(job);
            }
        }
    )*};
}

loops! { current = 0, speed = 1, angle = 3, path = 4, link = 5, power = 6, log = 7 }

async fn sender() {
    loop {
        let job = adm::next_job().await;
        control_job(SENDER);
        audit(job);
        MESSAGES.send(RECEIVER).await;
    }
}

async fn receiver() {
    loop {
        control_job(adm::job_on(MESSAGES.receive()).await);
    }
}

async fn edge(mut pin: Input<'static>) {
    loop {
        adm::job_on(pin.wait_for_rising_edge()).await;
        control_job(EDGE);
    }
}

async fn stuck() {
    adm::next_job().await;
    core::future::pending().await
}

/// Reports the job's arrival and, if the emulator answers that it wants them, each task's faults.
#[inline(always)]
fn audit(job: Job) {
    if cfg!(feature = "audit") && Mark::Expiry.send(job.arrival().as_ticks() as u32) != 0 {
        for task in &ALL[..10] {
            let stats = adm::stats(*task);
            let overruns = stats.overruns() + stats.over_budget();
            // A fault makes decisions dearer for every task. Isolation promises only that none is late.
            Mark::Fact.send(stats.late() + if IS_STUCK || RUNS_AWAY { 0 } else { overruns });
        }
    }
}

#[cfg(feature = "preempt")]
fn spawn_endless() {
    static STACK: adm::Stack<1024> = adm::Stack::new();
    let endless = async {
        if RUNS_AWAY {
            adm::next_job().await;
        }
        workload::control::control_busy();
    };
    let task = if RUNS_AWAY { LOG } else { BUSY };
    // SAFETY: the task shares nothing, and its loop needs no more stack than a switch does.
    unsafe { adm::spawn_preemptible(task, &STACK, endless) }.unwrap();
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy_rp::init(Default::default());
    let pin = Input::new(p.PIN_15, Pull::None);
    EXECUTOR.run(&TASKS, port(), async {
        adm::spawn_static!(STOP, edge(pin)).unwrap();
        adm::spawn_static!(FILTER, receiver()).unwrap();
        adm::spawn_static!(CURRENT, current()).unwrap();
        adm::spawn_static!(SPEED, speed()).unwrap();
        adm::spawn_static!(SENSE, sender()).unwrap();
        adm::spawn_static!(ANGLE, angle()).unwrap();
        adm::spawn_static!(PATH, path()).unwrap();
        adm::spawn_static!(LINK, link()).unwrap();
        adm::spawn_static!(POWER, power()).unwrap();
        if IS_STUCK {
            adm::spawn_static!(LOG, stuck()).unwrap();
        } else if !RUNS_AWAY {
            adm::spawn_static!(LOG, log()).unwrap();
        }
        #[cfg(feature = "preempt")]
        if IS_BUSY || RUNS_AWAY {
            spawn_endless();
        }
        core::future::pending().await
    })
}
