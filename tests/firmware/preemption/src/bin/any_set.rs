//! Analyses the task sets that the driver gives, word by word, and runs the last. The driver also
//! tells each job what to do, step by step. `checks/costs/chip.js` is the other side.
#![no_std]
#![no_main]

use core::arch::asm;

use adm::port::Rp2040Alarm;
use adm::{
    Config, Costs, Detail, Duration, Event, EventKind, Executor, MAX_TASKS, Mutex, Policy, Stack,
    Surge, Task, TaskSet, Trigger, Value, us,
};
use board::mark;
use embassy_rp::gpio::{AnyPin, Input, Pull};
use embassy_rp::interrupt;
use static_cell::StaticCell;

/// The marks. A periodic job's arrival is marked with its task's index.
const NEXT_WORD: u32 = 100;
const REPLY: u32 = 101;
const FIRED: u32 = 102;
const STEP: u32 = 103;
const LONG_STRETCH: u32 = 104;

/// What releases a task.
const PERIOD: u32 = 0;
const EDGE: u32 = 1;
/// An edge again, awaited through a future that gives data.
const READING: u32 = 2;
const TRIGGER: u32 = 3;
const SERVICE: u32 = 4;

/// What a job does after the busy loop of a step.
const CHECKPOINT: u32 = 1;
const SLEEP: u32 = 2;
const LOCK: u32 = 3;
const UNLOCK: u32 = 4;

/// The stretch of a preemptible task.
const PREEMPTIBLE: u32 = u32::MAX;
/// Task `i` has pin `FIRST_PIN + i`, so only the first tasks can have one.
const FIRST_PIN: u8 = 2;

/// A task's name is longer than this by its index.
const NAME: &str = "task";
const NAMES: &str = "task----------------------------------------------------------------";

static TRIGGERS: [Trigger<2>; MAX_TASKS] = [const { Trigger::new() }; MAX_TASKS];
static STACKS: [Stack<1536>; MAX_TASKS] = [const { Stack::new() }; MAX_TASKS];
static MUTEX: Mutex<()> = Mutex::new(());

#[derive(Clone, Copy)]
struct Role {
    task: Task,
    source: u32,
    is_preemptible: bool,
    sleep: Duration,
}

fn word() -> u32 {
    mark(NEXT_WORD, 0)
}

fn time() -> Duration {
    us(word().into())
}

fn reply(time: Duration) {
    mark(REPLY, time.as_micros() as u32);
}

fn read_role(index: usize) -> Role {
    let (name, source) = (&NAMES[..NAME.len() + index], word());
    let task = match source {
        PERIOD => Task::periodic(name, time()),
        EDGE | READING | TRIGGER => Task::sporadic(name, time()),
        SERVICE => Task::service(name, time()),
        _ => (Task::background(name), time()).0,
    };
    let task = task.offset(time()).deadline(time()).wcet(time());
    let task = task.value(Value::firm(word())).holds(time());
    let (sleep, stretch) = (time(), word());
    let task = match source {
        SERVICE => task,
        _ => task.suspends(u8::from(sleep > Duration::MIN), sleep),
    };
    Role {
        task: match stretch {
            0 => task,
            PREEMPTIBLE => task.preemptible(),
            stretch => task.stretch(us(stretch.into())),
        },
        source,
        is_preemptible: stretch == PREEMPTIBLE,
        sleep,
    }
}

/// Spins for as long as the driver says, and gives what comes next.
#[inline(always)]
fn step(index: usize) -> u32 {
    let answer = mark(STEP, index as u32);
    // SAFETY: it changes one register and the flags.
    unsafe { asm!("2: subs {0}, #1", "bne 2b", inout(reg) answer >> 3 => _, options(nostack)) };
    answer & 7
}

async fn play(index: usize, role: Role) {
    // SAFETY: each task has a pin of its own, and the console has another.
    let pin = matches!(role.source, EDGE | READING)
        .then(|| unsafe { AnyPin::steal(FIRST_PIN + index as u8) });
    let mut pin = pin.map(|pin| Input::new(pin, Pull::None));
    loop {
        match (role.source, &mut pin) {
            (PERIOD, _) => {
                let arrival = adm::next_job().await.arrival();
                mark(index as u32, arrival.as_ticks() as u32);
            }
            (TRIGGER, _) => _ = TRIGGERS[index].next_job().await,
            (EDGE, Some(pin)) => adm::job_on(pin.wait_for_any_edge()).await,
            (READING, Some(pin)) => {
                let reading = async {
                    pin.wait_for_any_edge().await;
                    pin.get_level()
                };
                _ = adm::job_on(reading).await;
            }
            _ => adm::checkpoint().await,
        }
        loop {
            match step(index) {
                CHECKPOINT => adm::checkpoint().await,
                SLEEP => adm::sleep(role.sleep).await,
                LOCK => {
                    let _guard = MUTEX.lock().await;
                    while step(index) != UNLOCK {
                        adm::checkpoint().await;
                    }
                }
                _ => break,
            }
        }
        // The end of the job's work.
        if mark(STEP, index as u32) != 0 {
            return;
        }
    }
}

fn mark_long_stretch(event: &Event) {
    if event.kind == EventKind::Surge(Surge::LongStretch) {
        mark(
            LONG_STRETCH,
            event.task.len().wrapping_sub(NAME.len()) as u32,
        );
    }
}

#[interrupt]
fn SWI_IRQ_0() {
    while let Some(trigger) = TRIGGERS.get(mark(FIRED, 0) as usize) {
        // The driver sees an event that is lost.
        _ = trigger.fire();
    }
}

/// Reads a set and replies with its analysis, until the driver says to run one.
fn settle_on_set(roles: &mut [Option<Role>; MAX_TASKS]) -> TaskSet<MAX_TASKS> {
    loop {
        let (is_last, policy) = (
            word() != 0,
            [Policy::Adm, Policy::Isolated][word() as usize],
        );
        let costs = Costs::RP2040.scaled(word(), 100);
        let count = word() as usize;
        *roles = core::array::from_fn(|index| (index < count).then(|| read_role(index)));
        let tasks = roles.map(|role| role.map_or(Task::background(""), |role| role.task));
        let set = TaskSet::from_slice(Config::new().policy(policy).costs(costs), &tasks[..count]);
        for analysis in set.iter().flat_map(TaskSet::iter) {
            reply(analysis.demand());
            reply(analysis.escalated_demand().unwrap_or_default());
        }
        if is_last {
            return set.unwrap();
        }
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static TASKS: StaticCell<TaskSet<MAX_TASKS>> = StaticCell::new();
    static EXECUTOR: Executor<MAX_TASKS> = Executor::new();
    preemption::boot();
    let mut roles = [None; MAX_TASKS];
    let set = &*TASKS.init(settle_on_set(&mut roles));
    EXECUTOR.run(set, Rp2040Alarm::take(), async {
        for (index, &role) in roles.iter().flatten().enumerate() {
            if role.is_preemptible {
                // SAFETY: it shares only adm's own types, and makes no deep call.
                unsafe { adm::spawn_preemptible(role.task, &STACKS[index], play(index, role)) }
            } else {
                adm::spawn_static!(role.task, play(index, role), copies = MAX_TASKS)
            }
            .unwrap();
        }
        adm::on_event(Detail::Alerts, mark_long_stretch);
        adm::sleep(time()).await;
        for analysis in set.iter() {
            let stats = adm::stats(analysis.task());
            reply(stats.worst_response());
            mark(REPLY, stats.overruns());
        }
        board::exit(0)
    })
}
