#![no_std]
#![no_main]

use adm::{ms, us};
use embassy_stm32::gpio::{Level, Output, Speed};
use {defmt_rtt as _, panic_probe as _};

#[adm::task(periodic = ms(500), wcet = us(500))]
async fn blink(mut led: Output<'static>) {
    loop {
        adm::next_job().await;
        led.toggle();
        defmt::info!("LED on: {}", led.is_set_high());
    }
}

#[adm::main]
async fn main() {
    let p = embassy_stm32::init(Default::default());
    adm::spawn!(blink(Output::new(p.PD12, Level::Low, Speed::Low))).unwrap();
}
