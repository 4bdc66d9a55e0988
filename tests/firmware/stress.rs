//! Two preemptible workers do arithmetic, and an interrupt wakes a referee that takes the CPU from
//! them. The referee changes which of the two comes next, so preemptions do not nest.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use adm::{Config, Policy, Stack, Task, TaskSet, Value, ms, secs};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;

const fn task(name: &'static str, benefit: u32) -> Task {
    Task::periodic(name, secs(100))
        .wcet(ms(1))
        .value(Value::firm(benefit))
}

const WORKERS: [Task; 2] = [task("a", 2).preemptible(), task("b", 1).preemptible()];
const REFEREE: Task = task("referee", 9);
/// The turns of the referee for which one worker keeps the CPU.
const SPELL: u32 = 16;

/// The larger benefit runs, so that the referee can choose.
pub static TASKS: TaskSet<3> = TaskSet::with_config(
    Config::new().policy(Policy::Vbs),
    [WORKERS[0], WORKERS[1], REFEREE],
);
/// For the interrupt to signal.
pub static WHISTLE: Signal<CriticalSectionRawMutex, ()> = Signal::new();
static OVER: AtomicBool = AtomicBool::new(false);

/// Marsaglia's xorshift. The state must not be zero.
pub fn random(state: &mut u32) -> u32 {
    *state ^= *state << 13;
    *state ^= *state >> 17;
    *state ^= *state << 5;
    *state
}

/// Does some arithmetic for this worker on random operands, and tells whether it came out right.
type Round = fn(usize, &mut u32) -> bool;

async fn work(worker: usize, round: Round) -> u32 {
    let (mut state, mut rounds) = (worker as u32 + 1, 0);
    adm::next_job().await;
    while !OVER.load(Relaxed) {
        assert!(round(worker, &mut state), "wrong result in a worker");
        rounds += 1;
        adm::yield_now().await;
    }
    rounds
}

async fn referee(is_over: fn() -> bool) {
    adm::next_job().await;
    let mut turn = 0;
    while !is_over() {
        WHISTLE.wait().await;
        turn += 1;
        if turn % SPELL == 0 {
            let benefit = if turn % (2 * SPELL) == 0 { 1 } else { 3 };
            adm::set_value(WORKERS[1], Value::firm(benefit)).unwrap();
        }
    }
    OVER.store(true, Relaxed);
}

/// Runs until `is_over`, which the referee calls in each turn, and should use the same hardware.
///
/// # Panics
/// On a wrong result, or if a worker hardly ran.
pub async fn stress(round: Round, is_over: fn() -> bool) {
    static STACKS: [Stack<4096>; 2] = [const { Stack::new() }; 2];
    adm::spawn_static!(REFEREE, referee(is_over)).unwrap();
    let workers = [0, 1].map(|worker| {
        // SAFETY: they share only atomics, and use under half of their stacks.
        unsafe { adm::spawn_preemptible(WORKERS[worker], &STACKS[worker], work(worker, round)) }
    });
    for worker in workers {
        assert!(worker.unwrap().await.unwrap() > 100, "a worker starved");
    }
}
