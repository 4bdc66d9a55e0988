//! One scenario of two tasks on the RP2040.
#![no_std]
#![no_main]

#[path = "../two_tasks.rs"]
mod two_tasks;

#[cortex_m_rt::entry]
fn main() -> ! {
    preemption::boot();
    two_tasks::play();
    board::exit(0)
}
