//! A flight controller's path from its sensor to its motors, as code that any executor can run.
//!
//! ```text
//! imu ─┬─> rate ───> motors                          mpc
//!      └─> helper ─> eskf ───> angle ─> router
//! ```
//!
//! Each arrow is a `Signal` that carries the number of a sample, so a stage that falls behind loses
//! samples. Busy loops stand in for the arithmetic. The emulator plays the I2C bus and the DMA, and
//! times the samples: `emulator/drivers/pipeline.js` is that side.
//!
//! The module that includes this one gives it two things of its executor's. `job_on(event)` awaits
//! the event that starts a job, and `Releases` awaits the jobs of a periodic task.

use core::arch::asm;

use embassy_rp::interrupt;
use embassy_rp::interrupt::{InterruptExt, Priority};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;

use super::{Releases, job_on};

type Signal<T> = embassy_sync::signal::Signal<CriticalSectionRawMutex, T>;

/// The sensor is read at about 1125 Hz. This and all other times here are in microseconds.
pub const SAMPLE_PERIOD: u32 = 888;
pub const SOLVER_PERIOD: u32 = 100_000;

pub const IMU_WCET: u32 = 30;
pub const RATE_WCET: u32 = 40;
pub const MOTORS_WCET: u32 = 25;
pub const HELPER_WCET: u32 = 5;
pub const ESKF_WCET: u32 = 250;
pub const MPC_WCET: u32 = 15_000;
/// The two services work for this long on each sample.
const ANGLE_WORK: u32 = 24;
const ROUTER_WORK: u32 = 9;

/// One read of the sensor is these transfers on the bus, each of which ends with an interrupt.
pub const I2C_TRANSFERS: [u32; 7] = [3, 9, 9, 3, 3, 9, 124];
/// Sending one output to the motors takes this long, and also ends with an interrupt.
pub const DMA_TRANSFER: u32 = 80;

const CYCLES_PER_MICRO: u32 = 125;

static I2C_DONE: Signal<()> = Signal::new();
static DMA_DONE: Signal<()> = Signal::new();
static TO_RATE: Signal<u32> = Signal::new();
static TO_MOTORS: Signal<u32> = Signal::new();
static TO_HELPER: Signal<u32> = Signal::new();
static TO_ESKF: Signal<u32> = Signal::new();
static TO_ANGLE: Signal<u32> = Signal::new();
static TO_ROUTER: Signal<u32> = Signal::new();

/// What the stages tell the emulator. Each takes one cycle.
enum Mark {
    /// `imu` begins to read the next sample, which was due at this time.
    Read,
    /// An I2C transfer of this length begins.
    I2c,
    /// A DMA transfer of this length begins.
    Dma,
    /// The output for the sample with this number goes to the motors.
    Output,
    /// The estimator has finished with the sample with this number.
    Estimated,
    /// The sample with this number has passed through `router`.
    Routed,
    /// The solver begins the job that was due at this time. A test can answer with a time by which
    /// the job is to be longer than usual.
    SolverStart,
    /// The solver has finished that job.
    SolverEnd,
}

impl Mark {
    fn send(self, value: u32) -> u32 {
        board::mark(self as u32, value)
    }
}

/// Lets the emulated devices interrupt, ahead of any task on any executor.
pub fn enable_devices() {
    for line in [interrupt::SWI_IRQ_3, interrupt::SWI_IRQ_4] {
        line.set_priority(Priority::P0);
        // SAFETY: the handlers only set a `Signal`, and no critical section relies on their masks.
        unsafe { line.enable() };
    }
}

#[interrupt]
fn SWI_IRQ_3() {
    I2C_DONE.signal(());
}

#[interrupt]
fn SWI_IRQ_4() {
    DMA_DONE.signal(());
}

/// Counts down for three cycles a lap. It reads no clock, so being preempted does not shorten it.
///
/// The emulator knows this function by its name, and so can tell the work from the overhead.
#[unsafe(no_mangle)]
#[inline(never)]
fn pipeline_work(laps: u32) {
    // SAFETY: it changes one register and the flags.
    unsafe { asm!("2: subs {0}, #1", "bne 2b", inout(reg) laps => _, options(nostack)) };
}

const fn laps(micros: u32) -> u32 {
    micros * CYCLES_PER_MICRO / 3
}

/// A job computes for a microsecond less than its WCET. Its signals and waits come on top, so it
/// overruns a little, as jobs do in the first port of a program.
const fn laps_within(wcet: u32) -> u32 {
    laps(wcet - 1)
}

pub async fn imu() {
    // The work is spread evenly around the transfers, which keeps each piece within the stretch.
    const PIECE: u32 = laps_within(IMU_WCET) / (I2C_TRANSFERS.len() as u32 + 1);
    let mut releases = Releases::every(SAMPLE_PERIOD);
    for sample in 0.. {
        Mark::Read.send(releases.next().await);
        for micros in &I2C_TRANSFERS {
            pipeline_work(PIECE);
            Mark::I2c.send(*micros);
            I2C_DONE.wait().await;
        }
        pipeline_work(PIECE);
        TO_RATE.signal(sample);
        TO_HELPER.signal(sample);
    }
}

pub async fn rate() {
    loop {
        let sample = job_on(TO_RATE.wait()).await;
        pipeline_work(laps_within(RATE_WCET));
        TO_MOTORS.signal(sample);
    }
}

pub async fn motors() {
    loop {
        let sample = job_on(TO_MOTORS.wait()).await;
        pipeline_work(laps_within(MOTORS_WCET));
        Mark::Output.send(sample);
        Mark::Dma.send(DMA_TRANSFER);
        DMA_DONE.wait().await;
    }
}

pub async fn helper() {
    loop {
        let sample = job_on(TO_HELPER.wait()).await;
        pipeline_work(laps_within(HELPER_WCET));
        TO_ESKF.signal(sample);
    }
}

/// The estimator is library code, with no await in it.
pub async fn eskf() {
    loop {
        let sample = job_on(TO_ESKF.wait()).await;
        pipeline_work(laps_within(ESKF_WCET));
        Mark::Estimated.send(sample);
        TO_ANGLE.signal(sample);
    }
}

/// This and `router` are services: like a driver's `run()`, they ask for no jobs.
pub async fn angle() {
    loop {
        let sample = TO_ANGLE.wait().await;
        pipeline_work(laps(ANGLE_WORK));
        TO_ROUTER.signal(sample);
    }
}

pub async fn router() {
    loop {
        let sample = TO_ROUTER.wait().await;
        pipeline_work(laps(ROUTER_WORK));
        Mark::Routed.send(sample);
    }
}

/// Each job is one call of a solver, with no await in it.
pub async fn mpc() {
    let mut releases = Releases::every(SOLVER_PERIOD);
    loop {
        let extra = Mark::SolverStart.send(releases.next().await);
        pipeline_work(laps_within(MPC_WCET + extra));
        Mark::SolverEnd.send(0);
    }
}
