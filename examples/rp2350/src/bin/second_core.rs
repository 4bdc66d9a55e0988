//! adm on core 1. Core 0 is free for other work, and must leave its interrupts on, since the time
//! driver's is among them.
#![no_std]
#![no_main]

use adm::{Executor, TaskSet, ms, us};
use adm_rp2350 as _;
use embassy_rp::gpio::{Level, Output};
use embassy_rp::multicore::{Stack, spawn_core1};
use static_cell::ConstStaticCell;

static TASKS: TaskSet<1> = TaskSet::isolated([blink::TASK]);
static EXECUTOR: Executor<1> = Executor::new();
static STACK: ConstStaticCell<Stack<8192>> = ConstStaticCell::new(Stack::new());

#[adm::task(periodic = ms(500), wcet = us(500))]
async fn blink(mut led: Output<'static>) {
    loop {
        adm::next_job().await;
        led.toggle();
        defmt::info!("LED on: {}", led.is_set_high());
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy_rp::init(Default::default());
    let led = Output::new(p.PIN_25, Level::Low);
    spawn_core1(p.CORE1, STACK.take(), || {
        EXECUTOR.run(&TASKS, &adm::port::Embassy, async {
            adm::spawn!(blink(led)).unwrap();
            core::future::pending().await
        })
    });
    loop {
        cortex_m::asm::wfi();
    }
}
