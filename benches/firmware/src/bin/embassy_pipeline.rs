//! The pipeline of the Pico project on three levels of Embassy. The path to the motors has one
//! interrupt executor, the estimator's path has a lower one, and the solver has thread mode.
#![no_std]
#![no_main]

#[path = "../../../../examples/rp2040/src/pipeline/stages.rs"]
mod stages;

use embassy_executor::{InterruptExecutor, Spawner};
use embassy_rp::interrupt;
use embassy_rp::interrupt::{InterruptExt, Priority};
use embassy_time::{Duration, Instant, Timer};

static HIGH: InterruptExecutor = InterruptExecutor::new();
static MIDDLE: InterruptExecutor = InterruptExecutor::new();

#[interrupt]
unsafe fn SWI_IRQ_1() {
    // SAFETY: this is the interrupt that it was started on.
    unsafe { HIGH.on_interrupt() }
}

#[interrupt]
unsafe fn SWI_IRQ_0() {
    // SAFETY: as above.
    unsafe { MIDDLE.on_interrupt() }
}

/// Embassy has no jobs, so a task simply awaits its event.
fn job_on<F: Future>(event: F) -> F {
    event
}

/// This is a `Ticker` whose first tick comes at once, as a periodic task's first job does on adm.
struct Releases {
    due: Instant,
    period: Duration,
}

impl Releases {
    fn every(micros: u32) -> Self {
        Self {
            due: Instant::now(),
            period: Duration::from_micros(micros.into()),
        }
    }

    /// Waits for the next tick, and gives the time at which it was due in microseconds.
    async fn next(&mut self) -> u32 {
        let due = self.due;
        self.due += self.period;
        Timer::at(due).await;
        due.as_micros() as u32
    }
}

/// Makes an Embassy task of each stage.
macro_rules! tasks {
    ($($name:ident),*) => {$(
        #[embassy_executor::task]
        fn $name() -> impl Future<Output = ()> {
            stages::$name()
        }
    )*};
}

tasks! { imu, rate, motors, helper, eskf, angle, router, mpc }

#[embassy_executor::main]
async fn main(thread: Spawner) {
    embassy_rp::init(Default::default());
    stages::enable_devices();
    interrupt::SWI_IRQ_1.set_priority(Priority::P1);
    interrupt::SWI_IRQ_0.set_priority(Priority::P2);
    let high = HIGH.start(interrupt::SWI_IRQ_1);
    let middle = MIDDLE.start(interrupt::SWI_IRQ_0);

    // A task on an interrupt executor starts at once, so `imu` comes after all that it signals.
    thread.spawn(mpc().unwrap());
    middle.spawn(router().unwrap());
    middle.spawn(angle().unwrap());
    middle.spawn(eskf().unwrap());
    middle.spawn(helper().unwrap());
    high.spawn(motors().unwrap());
    high.spawn(rate().unwrap());
    high.spawn(imu().unwrap());
}
