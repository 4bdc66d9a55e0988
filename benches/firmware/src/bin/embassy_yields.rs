//! Tasks that are always ready and take turns, on embassy-executor.
#![no_std]
#![no_main]

use board as _;
use workload::{Mark, TASKS};

#[embassy_executor::task(pool_size = TASKS)]
async fn yields() {
    loop {
        Mark::Unit.send(0);
        embassy_futures::yield_now().await;
    }
}

#[embassy_executor::main]
async fn main(spawner: embassy_executor::Spawner) {
    embassy_rp::init(Default::default());
    (0..TASKS).for_each(|_| spawner.spawn(yields().unwrap()));
}
