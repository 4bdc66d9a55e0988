//! Interrupts twice, the second time after 0, 1, 2... ticks, until the executor is asleep by then.
//! The driver makes an instruction longer than a tick, so that none is passed over.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};

use adm::{Task, TaskSet, ms, secs};
use semihosting::println;

use crate::chip::{TICKS_PER_MICRO, ticks};
use crate::clock::{IS_IDLE, probe_after};
use crate::rules::wakes::{listen, raise};

/// Long enough for the task to see both events.
const REST: u32 = 2000 * TICKS_PER_MICRO;
/// Long enough for the executor to leave its sleep.
const WAKING: u32 = 100 * TICKS_PER_MICRO;

static RAISED_AT: AtomicU32 = AtomicU32::new(0);
static IS_LOOPING: AtomicBool = AtomicBool::new(false);
static GAP: AtomicU32 = AtomicU32::new(0);
static RAISED: AtomicU32 = AtomicU32::new(0);
static SEEN: AtomicU32 = AtomicU32::new(0);
static SLEPT: AtomicU32 = AtomicU32::new(0);

pub fn start() {
    probe_after(REST, first);
}

pub fn saw(count: u32) {
    SEEN.store(count, Relaxed);
}

/// Each interrupt calls it first, since any of them would make up for a wake that was lost.
pub fn assert_no_wake_is_lost() {
    let is_asleep = IS_IDLE.load(Relaxed) && !IS_LOOPING.load(Relaxed);
    if is_asleep && SEEN.load(Relaxed) != RAISED.load(Relaxed) {
        let (gap, waited) = (GAP.load(Relaxed), ticks() - RAISED_AT.load(Relaxed));
        assert!(waited < WAKING, "a wake after {gap} ticks was lost");
    }
}

fn wake() {
    if IS_LOOPING.load(Relaxed) {
        IS_IDLE.store(false, Relaxed);
    }
    RAISED.store(raise(), Relaxed);
    RAISED_AT.store(ticks(), Relaxed);
}

fn is_at_rest() -> bool {
    IS_IDLE.load(Relaxed) && SEEN.load(Relaxed) == RAISED.load(Relaxed)
}

fn first() {
    if !is_at_rest() {
        return probe_after(REST, first);
    }
    let gap = GAP.load(Relaxed);
    // A little further, through the instructions that go to sleep.
    if SLEPT.load(Relaxed) == 100 {
        println!("swept {} us", gap / TICKS_PER_MICRO);
        crate::exit(0);
    }
    GAP.store(gap + 1, Relaxed);
    wake();
    probe_after(gap, second);
}

fn second() {
    SLEPT.store(SLEPT.load(Relaxed) + u32::from(is_at_rest()), Relaxed);
    wake();
    probe_after(REST, first);
}

/// The same, with an endless loop in place of the sleep. It must never run on past a wake.
pub fn past_a_loop() {
    const LISTENER: Task = Task::sporadic("listener", secs(1))
        .wcet(ms(1))
        .preemptible();
    const LOOP: Task = Task::background("loop").preemptible();
    static TASKS: TaskSet<3> =
        TaskSet::new([LISTENER, LOOP, Task::background("unused").preemptible()]);
    async fn watch() {
        loop {
            let is_served = RAISED.load(Relaxed) <= SEEN.load(Relaxed);
            assert!(is_served, "a wake after {GAP:?} ticks did not preempt");
            IS_IDLE.store(true, Relaxed);
        }
    }
    IS_LOOPING.store(true, Relaxed);
    crate::run(&TASKS, async {
        crate::start(LISTENER, 0, listen());
        start();
        crate::start(LOOP, 1, watch()).await.unwrap();
    });
}
