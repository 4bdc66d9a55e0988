//! Tasks are preempted while the registers hold their data, and interrupts land in the switches.

use core::sync::atomic::Ordering::Relaxed;

use portable_atomic::AtomicU32;
use semihosting::println;

use crate::chip::TICKS_PER_MICRO;
use crate::chip::registers::{call_with_values_kept, churn, use_in_handler};
use crate::clock::probe_after;
use crate::stress::{self, random};

const LAPS: u32 = 200;
/// At 128 ns an instruction: far enough to be well inside a worker, and past the end of a switch.
const LONGEST_RUN: u32 = if cfg!(all(fpu, target_arch = "arm")) {
    360
} else {
    800
} * TICKS_PER_MICRO;
const LONGEST_ECHO: u32 = 64 * TICKS_PER_MICRO;

/// Not zero if the last code to touch it was in the middle of `churn`'s loop.
pub static LAPS_LEFT: core::sync::atomic::AtomicU32 = core::sync::atomic::AtomicU32::new(0);
static PREEMPTED: AtomicU32 = AtomicU32::new(0);
static WANTED: AtomicU32 = AtomicU32::new(0);
static ECHO_DELAY: AtomicU32 = AtomicU32::new(0);

/// The second interrupt lands in or near the switch that the first has asked for.
fn whistle() {
    use_in_handler();
    stress::WHISTLE.signal(());
    probe_after(ECHO_DELAY.load(Relaxed), use_in_handler);
}

/// Counts the preemption, overwrites every register, and sets the timer to a random time.
fn is_over() -> bool {
    static STATE: AtomicU32 = AtomicU32::new(7);
    PREEMPTED.add(u32::from(LAPS_LEFT.load(Relaxed) != 0), Relaxed);
    let mut state = STATE.load(Relaxed);
    assert!(churn(2, &mut state, 1), "wrong result in the referee");
    ECHO_DELAY.store(random(&mut state) % LONGEST_ECHO, Relaxed);
    probe_after(random(&mut state) % LONGEST_RUN, whistle);
    STATE.store(state, Relaxed);
    PREEMPTED.load(Relaxed) >= WANTED.load(Relaxed)
}

pub fn stress() {
    extern "C" fn run() {
        let stress = stress::stress(|worker, state| churn(worker, state, LAPS), is_over);
        crate::run(&stress::TASKS, stress);
    }
    WANTED.store(crate::number(), Relaxed);
    call_with_values_kept(run);
    let count = PREEMPTED.load(Relaxed);
    println!("{count} preemptions in mid-sum, and no wrong result");
    #[cfg(an505)]
    if let Some(ticks) = crate::chip::other_state::ticks() {
        assert!(ticks > count, "only {ticks} Non-secure interrupts");
    }
}
