//! The vehicle with plain busy loops and no checkpoint. One task enters an endless loop, and
//! since all are isolated and preemptible, none that costs as much or more is late.
#![no_std]
#![no_main]

#[path = "../trial.rs"]
mod trial;

use adm::{
    Config, Detail, Event, EventKind, Executor, Instant, Policy, Preemption, Stack, Surge, Task,
    TaskSet, us,
};
use board::println;
use embassy_sync::once_lock::OnceLock;
use static_cell::StaticCell;
use trial::vehicle::ROWS;

/// Beside a fault a job meets more decisions, and dearer ones, so this is measured with a task stuck.
const CONFIG: Config = Config::new().policy(Policy::Isolated).overhead(us(400));
const STACK_BYTES: usize = 2048;
// SAFETY: the tasks share only atomics and `OnceLock`s, use no interpolator, and stay well within
// their stacks, as the report shows.
const PREEMPTION: Preemption = unsafe { Preemption::new() };

static TASKS: StaticCell<TaskSet<11>> = StaticCell::new();
static EXECUTOR: Executor<11> = Executor::new();
static STACKS: [Stack<STACK_BYTES>; 11] = [const { Stack::new() }; 11];
/// Each task's first overrun, by rank, and when it was reported.
static OVERRUNS: [OnceLock<(Event, Instant)>; 11] = [const { OnceLock::new() }; 11];
/// When each task first used up its allowance, by rank.
static RUNAWAYS: [OnceLock<Event>; 11] = [const { OnceLock::new() }; 11];

fn declare(index: usize) -> Task {
    let row = &ROWS[index];
    // A job pays for each preemption of it, and a longer one is preempted more often.
    let task = row.task.preemptible().wcet(row.wcet * 105 / 100);
    if row.sporadic {
        task
    } else {
        task.offset(trial::offset(index))
    }
}

async fn periodic(index: usize) {
    loop {
        let job = adm::next_job().await;
        trial::job(index, job.number() as u32);
    }
}

async fn sporadic(index: usize) {
    for number in 0.. {
        adm::job_on(adm::sleep_until(trial::arrival(index, number))).await;
        trial::job(index, number);
    }
}

fn note_alert(event: &Event) {
    let Some(rank) = event.rank.map(usize::from) else {
        return;
    };
    if event.kind == EventKind::Surge(Surge::Overrun) {
        OVERRUNS[rank].get_or_init(|| (*event, adm::now()));
    } else if event.kind == EventKind::Runaway {
        RUNAWAYS[rank].get_or_init(|| *event);
    }
}

/// Follows the table of late jobs.
fn report() {
    for (event, reported) in OVERRUNS.iter().filter_map(OnceLock::try_get) {
        let (at, delay) = (event.at.as_micros(), (*reported - event.at).as_micros());
        println!("{}: overran at {at} us, told {delay} us later", event.task);
    }
    for event in RUNAWAYS.iter().filter_map(OnceLock::try_get) {
        println!("{}: ran away at {} us", event.task, event.at.as_micros());
    }
    for (row, stack) in ROWS.iter().zip(&STACKS) {
        let used = stack.high_water().unwrap_or(0);
        println!("{}: stack {used} of {STACK_BYTES} bytes", row.task.name());
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy_rp::init(Default::default());
    board::open_console(p.UART0, p.PIN_0);

    // The set is made at run time only because each run has other offsets.
    let declared: [Task; 11] = core::array::from_fn(declare);
    let tasks = TASKS.init(TaskSet::from_slice(CONFIG, &declared).expect("the set is feasible"));

    EXECUTOR.run(tasks, adm::port::Rp2040Alarm::take(), async {
        assert!(declared.into_iter().all(adm::is_protected));
        adm::on_event(Detail::Alerts, note_alert);
        for index in (0..ROWS.len()).filter(|&index| !ROWS[index].sporadic) {
            PREEMPTION
                .spawn(declared[index], &STACKS[index], periodic(index))
                .unwrap();
        }
        // The periods start when those tasks have all had a turn.
        adm::yield_now().await;
        trial::start();
        for index in (0..ROWS.len()).filter(|&index| ROWS[index].sporadic) {
            PREEMPTION
                .spawn(declared[index], &STACKS[index], sporadic(index))
                .unwrap();
        }
        core::future::pending().await
    })
}
