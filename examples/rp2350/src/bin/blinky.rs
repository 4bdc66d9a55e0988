#![no_std]
#![no_main]

use adm::{ms, us};
use adm_rp2350 as _;
use embassy_rp::gpio::{Level, Output};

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
    let p = embassy_rp::init(Default::default());
    adm::spawn!(blink(Output::new(p.PIN_25, Level::Low))).unwrap();
}
