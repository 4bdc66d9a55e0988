//! The RP2040's flight controller in `Sim`, with the executor's costs and the interrupts charged.

#[path = "../examples/rp2040/src/flight.rs"]
mod flight;

use std::cell::Cell;
use std::rc::Rc;

use adm::testing::{Fault, Sim};
use adm::{Detail, Instant, Task, busy as spin, ms, secs, us};
use embassy_sync::{blocking_mutex::raw::NoopRawMutex, signal::Signal};
use flight::{Craft, FLOOD, Pins, RATE, TASKS};

/// As many as the gyro has before the landing.
const SAMPLES: u32 = 590;

/// As on the chip, an edge is lost if no one waits for it.
#[derive(Clone, Default)]
struct Input(Rc<Signal<NoopRawMutex, ()>>);

impl Input {
    fn pulse(&self, sim: &mut Sim, at: Instant) {
        let pin = self.0.clone();
        sim.interrupt(at, move || pin.signal(()));
    }

    async fn wait_for_rising_edge(&mut self) {
        self.0.reset();
        self.0.wait().await;
    }
}

/// Counts its changes.
#[derive(Clone, Default)]
struct Output(Rc<Cell<u32>>);

impl Output {
    fn toggle(&mut self) {
        self.0.update(|changes| changes + 1);
    }
}

/// Flies once, and gives the claims that have failed and an account of the flight.
fn fly(seed: u64, hertz: u32, fault: Option<Fault>) -> (Vec<&'static str>, String) {
    let mut sim = Sim::seeded(&TASKS, seed);
    sim.charge_costs();
    fault.into_iter().for_each(|fault| sim.inject(fault));
    let (gyro, radio, motors) = (Input::default(), Input::default(), Output::default());
    let pins = Pins {
        gyro: gyro.clone(),
        radio: radio.clone(),
        motors: motors.clone(),
    };
    let craft = &*Box::leak(Box::new(Craft::new()));
    let flight = sim.spawn(Task::background("pilot"), async move {
        adm::on_event(Detail::Alerts, |alert| craft.note(alert));
        let claims = flight::fly(craft, pins, hertz).await;
        (claims, adm::measurements().to_string())
    });

    let mut random = fastrand::Rng::with_seed(seed);
    let first = Instant::from_micros(random.u64(25_000..27_490));
    for sample in 0..SAMPLES {
        let at = first + us(2490) * sample + us(random.u64(0..=40));
        gyro.pulse(&mut sim, at);
    }
    let mut at = Instant::from_micros(random.u64(25_000..32_000));
    while at < Instant::from_secs(2) {
        radio.pulse(&mut sim, at);
        let is_flood = (FLOOD..FLOOD + ms(400)).contains(&at);
        at += if is_flood { us(400) } else { ms(7) };
    }

    let (claims, table) = sim.block_on(secs(2), flight).unwrap();
    let answers = ("each sample reaches the motors", motors.0.get() == SAMPLES);
    let failed = claims.into_iter().chain([answers]).filter(|it| !it.1);
    let alert = craft.false_alert.try_get();
    let account = format!("seed {seed}, {hertz} Hz, false alert {alert:?}\n{table}");
    (failed.map(|it| it.0).collect(), account)
}

#[test]
fn every_claim_holds_at_any_phase_and_rate() {
    for (seed, hertz) in (0..12).zip([30, 50, 45].into_iter().cycle()) {
        let (failed, account) = fly(seed, hertz, None);
        assert!(failed.is_empty(), "{failed:?}: {account}");
    }
}

#[test]
fn the_verdict_notices_one_long_job_of_the_rate_loop() {
    let (failed, account) = fly(0, 30, Some(Fault::overrun(RATE, ms(3)).job(100)));
    for claim in [
        "no sound guaranteed job",
        "there is no alert",
        "each sample",
    ] {
        let has_failed = failed.iter().any(|it| it.starts_with(claim));
        assert!(has_failed, "{claim}: {account}");
    }
}

#[test]
fn every_guaranteed_task_is_protected() {
    let mut guaranteed = TASKS.iter().filter(|it| !it.is_best_effort());
    assert!(guaranteed.all(|it| it.is_protected()), "{TASKS}");
}
