//! The smallest program: one periodic task blinks the Pico's LED.
#![no_std]
#![no_main]

use adm::{ms, us};
use board as _;
use embassy_rp::gpio::{Level, Output};

#[adm::task(periodic = ms(500), wcet = us(50))]
async fn blink(mut led: Output<'static>) {
    loop {
        adm::next_job().await;
        led.toggle();
    }
}

#[adm::main]
async fn main() {
    let p = embassy_rp::init(Default::default());
    adm::spawn!(blink(Output::new(p.PIN_25, Level::Low))).unwrap();
}
