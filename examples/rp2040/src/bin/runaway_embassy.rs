//! The run of `runaway.rs` on embassy-executor, for comparison. `./emulate runaway` runs both.
#![no_std]
#![no_main]

#[path = "../trial.rs"]
mod trial;

use embassy_executor::{InterruptExecutor, Spawner};
use embassy_rp::interrupt;
use embassy_rp::interrupt::{Interrupt, InterruptExt, Priority};
use embassy_time::Timer;
use trial::vehicle::ROWS;

/// How many of [`LEVELS`] are used. The emulator's driver rewrites it to 0 for one executor.
#[unsafe(no_mangle)]
static INTERRUPT_EXECUTORS: u32 = 4;

/// The chip's four priorities, each with the longest deadline that it serves, in milliseconds.
/// Hazard response, with the longest of all, has thread mode to itself.
const LEVELS: [(Interrupt, Priority, u64); 4] = [
    (Interrupt::SWI_IRQ_0, Priority::P0, 10),
    (Interrupt::SWI_IRQ_1, Priority::P1, 20),
    (Interrupt::SWI_IRQ_2, Priority::P2, 60),
    (Interrupt::SWI_IRQ_3, Priority::P3, 100),
];
static EXECUTORS: [InterruptExecutor; 4] = [const { InterruptExecutor::new() }; 4];

macro_rules! handlers {
    ($($name:ident: $level:literal),*) => {$(
        #[interrupt]
        fn $name() {
            // SAFETY: this is the interrupt that `main` starts this executor on, which enables it.
            unsafe { EXECUTORS[$level].on_interrupt() }
        }
    )*};
}

handlers!(SWI_IRQ_0: 0, SWI_IRQ_1: 1, SWI_IRQ_2: 2, SWI_IRQ_3: 3);

#[embassy_executor::task(pool_size = 11)]
async fn task(index: usize) {
    for number in 0.. {
        Timer::at(trial::arrival(index, number)).await;
        trial::job(index, number);
    }
}

/// It has nothing to add to the table of late jobs.
fn report() {}

#[embassy_executor::main]
async fn main(thread: Spawner) {
    let p = embassy_rp::init(Default::default());
    board::open_console(p.UART0, p.PIN_0);
    let levels = &LEVELS[..trial::setting(&INTERRUPT_EXECUTORS) as usize];
    for (&(line, priority, _), executor) in levels.iter().zip(&EXECUTORS) {
        line.set_priority(priority);
        executor.start(line);
    }
    trial::start();
    for index in 0..ROWS.len() {
        let token = task(index).unwrap();
        let deadline = trial::deadline(index).as_millis();
        match levels.iter().position(|level| deadline <= level.2) {
            Some(level) => EXECUTORS[level].spawner().spawn(token),
            None => thread.spawn(token),
        }
    }
}
