//! The run in a fault: periodic tasks with short jobs, beside one that loops without end.
//! `../../fault.js` has the emulator's side, which knows these functions by their names.

use crate::{Mark, spin, variant};

/// The period of task `index` in microseconds. Task 0, which loops, has the shortest. In the
/// `harmonic` variant the others have 10, 20 or 40 ms.
pub const fn period_micros(index: usize) -> u32 {
    if variant("harmonic") && index > 0 {
        10_000 << (index % 3)
    } else {
        crate::period_micros(index)
    }
}

/// One job of sound task `task`: 2 µs of work, and then a mark for its end.
#[unsafe(no_mangle)]
#[inline(never)]
pub fn fault_job(task: u32) {
    spin(80);
    Mark::Job.send(task);
}

/// One lap of the endless loop: 10 µs of work between two checkpoints.
#[unsafe(no_mangle)]
#[inline(never)]
pub fn fault_lap() {
    spin(415);
}
