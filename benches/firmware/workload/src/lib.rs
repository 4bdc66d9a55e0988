//! The task periods, and the marks by which a program tells the emulator what it is doing.
//!
//! `TASKS` and `VARIANT` in the environment of the build choose the workload.
#![no_std]
#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

pub mod control;
pub mod fault;

/// How many tasks there are.
pub const TASKS: usize = match option_env!("TASKS") {
    Some(text) => match usize::from_str_radix(text, 10) {
        Ok(tasks) => tasks,
        Err(_) => panic!("TASKS must be a number"),
    },
    None => 11,
};

/// Whether the build asks for this variant of a program.
pub const fn variant(name: &str) -> bool {
    match option_env!("VARIANT") {
        Some(variant) => variant.eq_ignore_ascii_case(name),
        None => false,
    }
}

/// The period of task `index` in microseconds. The step makes releases drift past each other. In the
/// `together` variant there is none.
pub const fn period_micros(index: usize) -> u32 {
    let step = if const { variant("together") } {
        0
    } else {
        737
    };
    5000 + step * index as u32
}

/// Computes for three cycles a lap, in a loop that the emulator can skip and an interrupt can break into.
#[inline(always)]
fn spin(laps: u32) {
    // SAFETY: it only counts a register down.
    unsafe {
        core::arch::asm!("2: subs {0}, #1", "bne 2b", inout(reg) laps => _, options(nomem, nostack))
    };
}

/// The job of a periodic task that is not the urgent one. It is empty, but takes 20 µs in the
/// `working` variant.
#[inline(always)]
pub fn lesser_job() {
    Mark::Unit.send(0);
    if const { variant("working") } {
        spin(833);
    }
}

/// What a program tells the emulator. `../measure.js` has the other side.
#[derive(Clone, Copy)]
pub enum Mark {
    /// One job, yield or checkpoint. The answer is not zero if the emulator wants a `Fact` next.
    Unit,
    /// The first instruction of the urgent task's job.
    Urgent,
    /// When that job's timer expired, in microseconds.
    Expiry,
    /// One round of the busy loop. The emulator skips ahead to just before the next alarm.
    Busy,
    /// A number that only the program knows.
    Fact,
    /// The start of a job of the control workload, or the end of one in the run in a fault, with its
    /// task's number.
    Job,
}

impl Mark {
    /// Hands `value` to the emulator and gives its answer, in one cycle.
    ///
    /// This is `board::mark`, which RTIC cannot link: `board` brings Embassy's timer interrupt.
    #[inline(always)]
    pub fn send(self, value: u32) -> u32 {
        let mut word = self as u32;
        // SAFETY: the emulator changes only `r0`, which is an output.
        unsafe { core::arch::asm!("bkpt #1", inout("r0") word, in("r1") value, options(nostack)) };
        word
    }
}
