//! The flight controller on the chip. It flies for 1.5 s, and prints its measurements and a verdict.
//!
//! | pin | use |
//! |---|---|
//! | GP2 | the gyro's interrupt: a rising edge for each sample |
//! | GP3 | the radio's interrupt: a rising edge for each packet |
//! | GP4 | changes with each output to the motors |
#![no_std]
#![no_main]

#[path = "../flight.rs"]
mod flight;
#[path = "../spin.rs"]
#[expect(dead_code, reason = "no task here hangs without an await")]
mod spin;

use adm::port::Rp2040Alarm;
use adm::{Detail, Executor};
use board::println;
use embassy_rp::gpio::{self, Level, Pull};
use flight::{Craft, Pins, TASKS};
use spin::spin;

type Input = gpio::Input<'static>;
type Output = gpio::Output<'static>;

/// A parameter, as a ground station would set it. The tasks are declared for any up to 50.
const PIPELINE_HERTZ: u32 = 30;

static EXECUTOR: Executor<7> = Executor::new();
static CRAFT: Craft = Craft::new();

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy_rp::init(Default::default());
    board::open_console(p.UART0, p.PIN_0);
    let pins = Pins {
        gyro: Input::new(p.PIN_2, Pull::Down),
        radio: Input::new(p.PIN_3, Pull::Down),
        motors: Output::new(p.PIN_4, Level::Low),
    };
    println!("{TASKS}");

    EXECUTOR.run(&TASKS, Rp2040Alarm::take(), async {
        adm::on_event(Detail::Alerts, |alert| CRAFT.note(alert));
        let claims = flight::fly(&CRAFT, pins, PIPELINE_HERTZ).await;
        println!("{}\n", adm::measurements());
        if let Some(alert) = CRAFT.false_alert.try_get() {
            println!("false alert at {alert}");
        }
        for (claim, holds) in claims {
            println!("{} {claim}", if holds { "ok    " } else { "FAILED" });
        }
        board::exit(u8::from(claims.iter().any(|(_, holds)| !holds)))
    })
}
