//! An executor on each core. A periodic task on core 0 releases a sporadic one on core 1.
#![no_std]
#![no_main]

use adm::{Executor, TaskSet, Trigger, ms, us};
use adm_rp2350 as _;
use embassy_rp::gpio::{Level, Output};
use embassy_rp::multicore::{Stack, spawn_core1};
use static_cell::ConstStaticCell;

static BEAT: Trigger<2> = Trigger::new();

#[adm::task(periodic = ms(500), deadline = ms(10), wcet = us(500))]
async fn beat() {
    loop {
        adm::next_job().await;
        if BEAT.fire().is_err() {
            defmt::warn!("core 1 has fallen behind");
        }
    }
}

// Two beats can be closer than their period by up to `beat`'s deadline.
#[adm::task(sporadic = ms(490), deadline = ms(10), wcet = us(500))]
async fn blink(mut led: Output<'static>) {
    loop {
        BEAT.next_job().await;
        led.toggle();
        defmt::info!("LED on: {}", led.is_set_high());
    }
}

fn on_core_1(led: Output<'static>) -> ! {
    static TASKS: TaskSet<1> = TaskSet::isolated([blink::TASK]);
    static EXECUTOR: Executor<1> = Executor::new();
    EXECUTOR.run(&TASKS, &adm::port::Embassy, async {
        adm::spawn!(blink(led)).unwrap();
        core::future::pending().await
    })
}

#[adm::main]
async fn main() {
    static STACK: ConstStaticCell<Stack<8192>> = ConstStaticCell::new(Stack::new());
    let p = embassy_rp::init(Default::default());
    let led = Output::new(p.PIN_25, Level::Low);
    spawn_core1(p.CORE1, STACK.take(), || on_core_1(led));
    adm::spawn!(beat()).unwrap();
}
