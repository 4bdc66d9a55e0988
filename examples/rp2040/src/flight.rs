//! A small flight controller: its tasks, their code, and one flight with two faults.
//!
//! The firmware and a host test share this file. Each gives it an `Input` pin, an `Output` pin, and
//! `spin`, which takes CPU time and stands in for the arithmetic.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use adm::{
    Config, Costs, Duration, Event, EventKind, Instant, Mutex, Policy, Surge, Task, TaskSet, Value,
    ms, us,
};
use embassy_sync::once_lock::OnceLock;

use super::{Input, Output, spin};

/// The gyro has a sample every 2.5 ms by its own oscillator, which may be 0.4% fast. Each comes up
/// to 40 µs late, and its handler can be held up for 25 µs more.
pub const RATE: Task = Task::sporadic("rate", us(2490))
    .jitter(us(65))
    .deadline(us(1500))
    .wcet(us(160))
    .value(Value::hard(9));
/// A pipeline, at the highest rate that its parameter may have. `steer` costs more, yet runs second.
const ESTIMATE: Task = Task::periodic_hz("estimate", 50)
    .wcet(us(310))
    .value(Value::firm(5));
const STEER: Task = Task::periodic_hz("steer", 50)
    .wcet(us(120))
    .locks(&[("i2c", us(110))])
    .value(Value::firm(6))
    .after(ESTIMATE);
const BARO: Task = Task::periodic("baro", ms(40))
    .wcet(us(240))
    .stretch(STRETCH)
    .locks(&[("i2c", us(220))]);
/// Enough for two packets in each period.
const RADIO: Task = Task::service("radio", ms(10)).deadline(ms(4)).wcet(us(440));
const TELEMETRY: Task = Task::periodic("telemetry", ms(40))
    .wcet(ms(4))
    .stretch(STRETCH)
    .best_effort();
const SUPERVISOR: Task = Task::background("supervisor").stretch(STRETCH);

/// Long computations have a checkpoint after each step.
const STEP: Duration = us(100);
const STRETCH: Duration = us(120);

// The costs cover the gyro's interrupt. These are the radio's, and the supervisor's timer.
const CONFIG: Config = Config::new()
    .policy(Policy::Isolated)
    .costs(Costs::RP2040)
    .interrupt(us(25), us(400))
    .interrupt(us(25), ms(10));
pub static TASKS: TaskSet<7> = TaskSet::with_config(
    CONFIG,
    [RATE, ESTIMATE, STEER, BARO, RADIO, TELEMETRY, SUPERVISOR],
);

const TAKE_OFF: Instant = Instant::from_millis(50);
/// The first fault: the radio is flooded for 400 ms. Meanwhile the barometer hangs.
pub const FLOOD: Instant = Instant::from_millis(500);
const HANG: Instant = Instant::from_millis(700);
/// By now both faults are over.
const RECOVERED: Instant = Instant::from_millis(1000);
const LANDING: Instant = Instant::from_millis(1500);

/// What the tasks share.
pub struct Craft {
    /// The servos and the barometer are on one bus.
    i2c: Mutex<()>,
    /// How many estimates there have been, and how often `steer` has found no new one.
    estimates: AtomicU32,
    stale: AtomicU32,
    restarts: AtomicU32,
    /// The first alert that the two faults do not explain.
    pub false_alert: OnceLock<Event>,
}

impl Craft {
    pub const fn new() -> Self {
        Self {
            i2c: Mutex::named("i2c", ()),
            estimates: AtomicU32::new(0),
            stale: AtomicU32::new(0),
            restarts: AtomicU32::new(0),
            false_alert: OnceLock::new(),
        }
    }

    /// The hook for alerts.
    pub fn note(&self, alert: &Event) {
        let is_held_up = alert.kind == EventKind::Surge(Surge::PastDemand);
        let expected_from = match alert.task {
            "radio" => FLOOD,
            _ if is_held_up => FLOOD,
            "baro" => HANG,
            "telemetry" if matches!(alert.kind, EventKind::Missed | EventKind::Skipped) => FLOOD,
            _ => Instant::MAX,
        };
        if !(expected_from..RECOVERED).contains(&alert.at) {
            self.false_alert.get_or_init(|| *alert);
        }
    }
}

/// The Cortex-M0+ has no atomic addition, and each counter has one writer.
fn count(counter: &AtomicU32) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

async fn compute(steps: u32) {
    spin(STEP);
    for _ in 1..steps {
        adm::checkpoint().await;
        spin(STEP);
    }
}

async fn rate(mut gyro: Input, mut motors: Output) {
    loop {
        adm::job_on(gyro.wait_for_rising_edge()).await;
        spin(us(150));
        motors.toggle();
    }
}

async fn estimate(craft: &Craft) {
    loop {
        adm::next_job().await;
        spin(us(300));
        count(&craft.estimates);
    }
}

async fn steer(craft: &Craft) {
    let mut seen = 0;
    loop {
        adm::next_job().await;
        let latest = craft.estimates.load(Relaxed);
        if core::mem::replace(&mut seen, latest) == latest {
            count(&craft.stale);
        }
        let _bus = craft.i2c.lock().await;
        spin(us(100));
    }
}

async fn baro(craft: &Craft) {
    loop {
        let job = adm::next_job().await;
        // The bug: it asks until the sensor is ready, and one that has hung needs a restart.
        loop {
            let _bus = craft.i2c.lock().await;
            compute(2).await;
            if job.arrival() < HANG || craft.restarts.load(Relaxed) > 0 {
                break;
            }
        }
    }
}

/// Like any driver's `run()`, it asks for no jobs.
async fn radio(mut packet: Input) {
    loop {
        packet.wait_for_rising_edge().await;
        spin(us(200));
    }
}

async fn telemetry() {
    loop {
        adm::next_job().await;
        compute(35).await;
    }
}

/// Starts the barometer's task, and starts it again whenever it has run away.
async fn supervisor(craft: &'static Craft) {
    loop {
        let runaways = adm::stats(BARO).runaways();
        let task = adm::spawn_static!(BARO, baro(craft)).unwrap();
        while adm::stats(BARO).runaways() <= runaways {
            adm::sleep(ms(10)).await;
        }
        task.cancel();
        task.await.expect_err("it never returns");
        count(&craft.restarts);
    }
}

/// The pins of the gyro's and the radio's interrupts, and the one that stands for the motors.
pub struct Pins {
    pub gyro: Input,
    pub radio: Input,
    pub motors: Output,
}

/// Flies with the pipeline at `hertz`, and gives each claim and whether it has held.
pub async fn fly(craft: &'static Craft, pins: Pins, hertz: u32) -> [(&'static str, bool); 7] {
    for stage in [ESTIMATE, STEER] {
        adm::set_rate(stage, hertz).expect("the parameter is in range");
    }
    adm::spawn_static!(RATE, rate(pins.gyro, pins.motors)).unwrap();
    adm::spawn_static!(ESTIMATE, estimate(craft)).unwrap();
    adm::spawn_static!(STEER, steer(craft)).unwrap();
    adm::spawn_static!(RADIO, radio(pins.radio)).unwrap();
    adm::spawn_static!(TELEMETRY, telemetry()).unwrap();
    adm::spawn_static!(SUPERVISOR, supervisor(craft)).unwrap();

    adm::sleep_until(TAKE_OFF).await;
    adm::reset_stats();
    let start = adm::now();
    adm::sleep_until(RECOVERED).await;
    let baro_then = adm::stats(BARO).jobs();
    adm::sleep_until(LANDING).await;

    let periods = (adm::now() - start).as_millis() * u64::from(hertz) / 1000;
    let is_on_time = |task| adm::stats(task).jobs() > 0 && adm::stats(task).late() == 0;
    let [baro, radio, telemetry] = [BARO, RADIO, TELEMETRY].map(adm::stats);
    [
        (
            "no sound guaranteed job is late",
            [RATE, ESTIMATE, STEER, RADIO].into_iter().all(is_on_time),
        ),
        (
            "there is no alert before or after the faults, and no sound task is blamed",
            !craft.false_alert.is_set(),
        ),
        (
            "the pipeline runs at its parameter's rate",
            adm::stats(STEER).jobs().abs_diff(periods) <= 1,
        ),
        (
            "steering always has a new estimate",
            craft.stale.load(Relaxed) == 0,
        ),
        (
            "the barometer's task is restarted once, and runs again",
            craft.restarts.load(Relaxed) == 1 && baro.jobs() - baro_then >= 12,
        ),
        (
            "the flood is blamed on the radio",
            radio.over_budget() + radio.overruns() >= 30,
        ),
        (
            "telemetry goes on, with no job delayed by 100 ms",
            telemetry.jobs() >= 35 && telemetry.worst_response() < ms(100),
        ),
    ]
}
