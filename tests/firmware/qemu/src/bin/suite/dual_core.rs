//! An executor on each of two cores, both on `port::Embassy`, whose timer interrupts the first only.
//! The cores run on threads of the host, so no test here depends on how long anything takes.

use core::future::pending;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};

use adm::port::{Cores, Embassy};
use adm::{Config, Executor, Policy, SpawnErrorKind, Task, TaskSet, ms, secs};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;

use crate::{chip, exit, hang, number, start};

struct Board;

// SAFETY: the board has two cores at most, with no caches, and the critical section takes `lock`.
unsafe impl Cores for Board {
    fn current() -> usize {
        chip::core()
    }
}

adm::set_cores!(Board);

const NO_ONE: usize = 2;
static OWNER: AtomicUsize = AtomicUsize::new(NO_ONE);
static DEPTH: AtomicUsize = AtomicUsize::new(0);

/// The caller has masked its interrupts.
pub fn lock() {
    let core = chip::core();
    let take = || OWNER.compare_exchange(NO_ONE, core, Acquire, Relaxed);
    while take().is_err_and(|owner| owner != core) {}
    DEPTH.store(DEPTH.load(Relaxed) + 1, Relaxed);
}

pub fn unlock() {
    DEPTH.store(DEPTH.load(Relaxed) - 1, Relaxed);
    if DEPTH.load(Relaxed) == 0 {
        OWNER.store(NO_ONE, Release);
    }
}

const PLAYER: Task = Task::sporadic("player", secs(1)).wcet(ms(100));
const BUSY: Task = Task::background("busy").preemptible();
static TASKS: TaskSet<2> = TaskSet::with_config(Config::new().policy(Policy::Dms), [PLAYER, BUSY]);
static EXECUTORS: [Executor<2>; 2] = [const { Executor::new() }; 2];
static BALLS: [Signal<CriticalSectionRawMutex, u32>; 2] = [const { Signal::new() }; 2];
static IS_BUSY: AtomicBool = AtomicBool::new(false);

/// Sends the ball back until its count runs out. Now and then it first waits for the timer.
async fn player(core: usize) {
    loop {
        let left = adm::job_on(BALLS[core].wait()).await;
        assert_eq!(chip::core(), core);
        if left == 0 {
            exit(0);
        }
        if left % 5 == 0 {
            adm::sleep(ms(1)).await;
        }
        BALLS[1 - core].signal(left - 1);
    }
}

/// Each wake finds the other core asleep, or in an endless loop.
fn rally() {
    let core = chip::core();
    EXECUTORS[core].run(&TASKS, &Embassy, async {
        adm::spawn_static!(PLAYER, player(core), copies = 2).unwrap();
        if IS_BUSY.load(Relaxed) {
            start(BUSY, core, async { hang() });
        }
        pending().await
    })
}

fn intrude() {
    let spawned = adm::spawn_static!(PLAYER, player(1));
    assert_eq!(spawned.unwrap_err().kind, SpawnErrorKind::WrongContext);
    exit(0)
}

/// False if it has no test of this name.
pub fn play(name: &str) -> bool {
    match name {
        "sleeping_cores" | "busy_cores" => {
            IS_BUSY.store(name == "busy_cores", Relaxed);
            BALLS[0].signal(number());
            chip::start_second_core(rally);
            rally();
        }
        "intruder" => EXECUTORS[0].run(&TASKS, &Embassy, async {
            chip::start_second_core(intrude);
            pending().await
        }),
        _ => return false,
    }
    true
}
