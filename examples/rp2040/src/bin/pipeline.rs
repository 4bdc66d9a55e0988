//! A flight controller's path from sensor to motors at 1125 Hz, under isolation.
//!
//! Its own work is 57% of the CPU. It declares no costs, and most of its jobs overrun a little.
//! It runs only in the emulator, which plays its devices and gives the verdict.
#![no_std]
#![no_main]

#[path = "../pipeline/mod.rs"]
mod pipeline;

use adm::port::Rp2040Alarm;
use adm::{Executor, TaskSet};

static TASKS: TaskSet<8> = TaskSet::isolated(pipeline::TASKS);
static EXECUTOR: Executor<8> = Executor::new();

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy_rp::init(Default::default());
    board::open_console(p.UART0, p.PIN_0);
    EXECUTOR.run(&TASKS, Rp2040Alarm::take(), async {
        pipeline::spawn();
        core::future::pending().await
    })
}
