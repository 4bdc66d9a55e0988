//! Prints three ticks and exits.
#![no_std]
#![no_main]

use embassy_time::{Instant, Timer};

#[embassy_executor::main]
async fn main(_spawner: embassy_executor::Spawner) {
    let p = embassy_rp::init(Default::default());
    board::open_console(p.UART0, p.PIN_0);
    for tick in 0..3 {
        Timer::after_millis(100).await;
        board::println!("tick {tick} at {} us", Instant::now().as_micros());
    }
    board::exit(0)
}
