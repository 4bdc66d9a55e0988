//! Periodic tasks with empty jobs, on embassy-executor.
#![no_std]
#![no_main]

use board as _;
use embassy_executor::Spawner;
use embassy_time::{Duration, Ticker};
use workload::{Mark, TASKS, period_micros};

#[embassy_executor::task(pool_size = TASKS)]
async fn jobs(period_micros: u32) {
    let mut ticker = Ticker::every(Duration::from_micros(period_micros.into()));
    loop {
        ticker.next().await;
        Mark::Unit.send(0);
    }
}

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    embassy_rp::init(Default::default());
    for index in 0..TASKS {
        spawner.spawn(jobs(period_micros(index)).unwrap());
    }
}
