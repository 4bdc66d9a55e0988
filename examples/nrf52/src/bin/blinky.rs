#![no_std]
#![no_main]

use adm::{ms, us};
use embassy_nrf::gpio::{Level, Output, OutputDrive::Standard};
use {defmt_rtt as _, panic_probe as _};

#[adm::task(periodic = ms(500), wcet = us(500))]
async fn blink(mut led: Output<'static>) {
    loop {
        adm::next_job().await;
        led.toggle();
        defmt::info!("LED on: {}", led.is_set_low());
    }
}

#[adm::main]
async fn main() {
    let p = embassy_nrf::init(Default::default());
    adm::spawn!(blink(Output::new(p.P0_13, Level::High, Standard))).unwrap();
}
