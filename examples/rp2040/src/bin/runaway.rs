//! The vehicle with plain busy loops and no checkpoint. The velocity loop enters an endless loop,
//! and the critical tasks stay on time because every task is preemptible.
#![no_std]
#![no_main]

#[path = "../trial.rs"]
mod trial;

use adm::{Config, Detail, Event, EventKind, Executor, Instant, Stack, Surge, Task, TaskSet, us};
use board::println;
use embassy_sync::once_lock::OnceLock;
use static_cell::StaticCell;
use trial::vehicle::{CRITICAL, ROWS};

const CONFIG: Config = Config::new().overhead(us(200));
const STACK_BYTES: usize = 1024;

static TASKS: StaticCell<TaskSet<11>> = StaticCell::new();
static EXECUTOR: Executor<11> = Executor::new();
static STACKS: [Stack<STACK_BYTES>; 11] = [const { Stack::new() }; 11];
/// Each task's first overrun, by rank, and when it was reported.
static OVERRUNS: [OnceLock<(Event, Instant)>; 11] = [const { OnceLock::new() }; 11];

fn declare(index: usize) -> Task {
    let row = &ROWS[index];
    // A job pays for each preemption of it, and a longer one is preempted more often.
    let task = row.task.preemptible().wcet(row.wcet * 103 / 100);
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

fn note_overrun(event: &Event) {
    if let (EventKind::Surge(Surge::Overrun), Some(rank)) = (event.kind, event.rank) {
        OVERRUNS[usize::from(rank)].get_or_init(|| (*event, adm::now()));
    }
}

/// Follows the table of late jobs.
fn report() {
    for (event, reported) in OVERRUNS.iter().filter_map(OnceLock::try_get) {
        let (at, delay) = (event.at.as_micros(), (*reported - event.at).as_micros());
        println!("{}: overran at {at} us, told {delay} us later", event.task);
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
        assert!(declared[..CRITICAL].iter().copied().all(adm::is_protected));
        adm::on_event(Detail::Alerts, note_overrun);
        for index in (0..ROWS.len()).filter(|&index| !ROWS[index].sporadic) {
            // SAFETY: the tasks share only atomics and `OnceLock`s, use no interpolator, and stay
            // well within their stacks, as the report shows.
            unsafe { adm::spawn_preemptible(declared[index], &STACKS[index], periodic(index)) }
                .unwrap();
        }
        // The periods start when those tasks have all had a turn.
        adm::yield_now().await;
        trial::start();
        for index in (0..ROWS.len()).filter(|&index| ROWS[index].sporadic) {
            // SAFETY: as above.
            unsafe { adm::spawn_preemptible(declared[index], &STACKS[index], sporadic(index)) }
                .unwrap();
        }
        core::future::pending().await
    })
}
