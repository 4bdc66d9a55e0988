//! The rules of preemption on the RP2040, one on one port in each boot. The driver picks them.
#![no_std]
#![no_main]

#[path = "../rules/mod.rs"]
mod rules;

use core::sync::atomic::Ordering::Relaxed;

use cortex_m::peripheral::syst::SystClkSource;
use embassy_rp::interrupt;
use embassy_sync::once_lock::OnceLock;
use rules::RULES;

fn interrupts_are_enabled() -> bool {
    cortex_m::register::primask::read().is_active()
}

static ON_TICK: OnceLock<fn()> = OnceLock::new();

/// Has an interrupt call `on_tick` every 2 ms.
fn start_ticking(on_tick: fn()) {
    ON_TICK.init(on_tick).unwrap();
    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(250_000);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();
}

#[cortex_m_rt::exception]
fn SysTick() {
    ON_TICK.try_get().unwrap()();
}

/// The driver raises `SWI_IRQ_0`, and judges what the task has seen.
mod sweep {
    pub fn start() {}

    pub fn saw(count: u32) {
        board::mark(1, count);
    }
}

#[interrupt]
fn SWI_IRQ_0() {
    rules::wakes::raise();
}

#[cortex_m_rt::entry]
fn main() -> ! {
    preemption::boot();
    let index = board::mark(0, 2 * RULES.len() as u32) as usize;
    let ((name, rule), port) = (RULES[index / 2], index % 2);
    preemption::ON_EMBASSY_PORT.store(port == 1, Relaxed);
    board::println!("{name} on {}", ["Rp2040Alarm", "Embassy"][port]);
    rule();
    board::exit(0)
}
