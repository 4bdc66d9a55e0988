//! The pipeline of `stages.rs` on adm: the declarations of its tasks, and the code that spawns them.

mod stages;

use adm::{Duration, Preemption, Stack, Task, Value, job_on, us};
use stages::*;

const fn micros(time: u32) -> Duration {
    us(time as u64)
}

/// Declares the tasks for a sample every `period` microseconds. Deadlines and jitter grow with it.
pub const fn declare(period: u32) -> [Task; 8] {
    /// Takes a time at the usual rate, and gives the same share of `period`.
    const fn scaled(time: u32, period: u32) -> Duration {
        micros(time * period / SAMPLE_PERIOD)
    }
    /// Declares a stage that the stage before it releases, once for each sample.
    const fn stage(name: &'static str, deadline: u32, period: u32) -> Task {
        Task::sporadic(name, micros(period))
            .deadline(scaled(deadline, period))
            .jitter(scaled(100, period))
    }

    let (mut on_the_bus, mut transfer) = (0, 0);
    while transfer < I2C_TRANSFERS.len() {
        on_the_bus += I2C_TRANSFERS[transfer];
        transfer += 1;
    }
    [
        Task::periodic("imu", micros(period))
            .deadline(scaled(550, period))
            .wcet(micros(IMU_WCET))
            .stretch(us(15))
            .suspends(I2C_TRANSFERS.len() as u8, micros(on_the_bus))
            .value(Value::firm(100)),
        stage("rate", 600, period)
            .wcet(micros(RATE_WCET))
            .value(Value::firm(100)),
        stage("motors", 780, period)
            .wcet(micros(MOTORS_WCET))
            .suspends(1, micros(DMA_TRANSFER))
            .value(Value::firm(100)),
        stage("helper", 781, period)
            .wcet(micros(HELPER_WCET))
            .value(Value::firm(80)),
        stage("eskf", 782, period)
            .wcet(micros(ESKF_WCET))
            .preemptible()
            .value(Value::firm(80)),
        Task::service("angle", micros(2 * period))
            .wcet(us(80))
            .stretch(us(25))
            .value(Value::firm(70)),
        Task::service("router", micros(2 * period))
            .wcet(us(45))
            .stretch(us(10))
            .value(Value::firm(70)),
        Task::periodic("mpc", micros(SOLVER_PERIOD))
            .wcet(micros(MPC_WCET))
            .preemptible()
            .value(Value::firm(40)),
    ]
}

/// The tasks at their usual rate.
pub const TASKS: [Task; 8] = declare(SAMPLE_PERIOD);

/// Starts every stage. A task is known by its name, so the running set may declare other times.
pub fn spawn() {
    // SAFETY: the two tasks share only `Signal`s that are guarded by critical sections, use no
    // interpolator, and call nothing that needs much stack.
    const PREEMPTION: Preemption = unsafe { Preemption::new() };
    static STACKS: [Stack<2048>; 2] = [const { Stack::new() }; 2];

    enable_devices();
    adm::spawn_static!(TASKS[0], imu()).unwrap();
    adm::spawn_static!(TASKS[1], rate()).unwrap();
    adm::spawn_static!(TASKS[2], motors()).unwrap();
    adm::spawn_static!(TASKS[3], helper()).unwrap();
    PREEMPTION.spawn(TASKS[4], &STACKS[0], eskf()).unwrap();
    adm::spawn_static!(TASKS[5], angle()).unwrap();
    adm::spawn_static!(TASKS[6], router()).unwrap();
    PREEMPTION.spawn(TASKS[7], &STACKS[1], mpc()).unwrap();
}

/// The jobs of a periodic task. It keeps no period, since adm takes that from the declaration.
struct Releases;

impl Releases {
    fn every(_micros: u32) -> Self {
        Self
    }

    /// Waits for the next job, and gives the time at which it was due in microseconds.
    async fn next(&mut self) -> u32 {
        adm::next_job().await.arrival().as_micros() as u32
    }
}
