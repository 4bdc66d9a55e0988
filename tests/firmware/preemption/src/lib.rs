//! What the test programs share: the chip's set-up, stacks, and short ways to declare and start tasks.
#![no_std]

#[path = "../../../../examples/rp2040/src/spin.rs"]
mod spin;
mod tasks;

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use adm::port::{Embassy, Port, Rp2040Alarm};
use adm::{Executor, TaskSet};
use embassy_rp::interrupt::{self, InterruptExt};

pub use spin::{hang, spin};
pub use tasks::*;

/// Has [`run`] use the time driver's queue for its alarm.
pub static ON_EMBASSY_PORT: AtomicBool = AtomicBool::new(false);

/// Sets up the chip, its console, and `SWI_IRQ_0`, which drivers raise.
pub fn boot() {
    let chip = embassy_rp::init(Default::default());
    board::open_console(chip.UART0, chip.PIN_0);
    // SAFETY: nothing relies on it being masked.
    unsafe { interrupt::SWI_IRQ_0.enable() };
}

/// Runs an executor until `main` ends.
pub fn run(tasks: &'static TaskSet<3>, main: impl Future<Output = ()>) {
    static EXECUTOR: Executor<3> = Executor::new();
    let port: &dyn Port = if ON_EMBASSY_PORT.load(Relaxed) {
        &Embassy
    } else {
        Rp2040Alarm::take()
    };
    EXECUTOR.run(tasks, port, main);
}
