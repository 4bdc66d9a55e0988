//! Stacks, and short ways to declare and start tasks. The tests on QEMU's boards use this file too.

use adm::{Duration, Job, JoinHandle, Preemption, Stack, Task, ms, secs};

use crate::spin;

// SAFETY: no test uses `ThreadModeRawMutex` or an interpolator, and each fits its stack, but for
// those that overflow into memory kept free for them.
/// The program's promises.
pub const PREEMPTION: Preemption = unsafe { Preemption::new() };
/// The size of each of [`STACKS`].
pub const STACK_BYTES: usize = 2048;
/// One for each task of a test.
pub static STACKS: [Stack<STACK_BYTES>; 3] = [const { Stack::new() }; 3];

/// Starts a preemptible task on one of [`STACKS`].
pub fn start<T: Send>(
    task: Task,
    stack: usize,
    code: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    PREEMPTION.spawn(task, &STACKS[stack], code).unwrap()
}

/// A task with one job a second. Its first arrival, WCET and deadline are in milliseconds.
pub const fn once(name: &'static str, arrival: u64, wcet: u64, deadline: u64) -> Task {
    Task::periodic(name, secs(1))
        .offset(ms(arrival))
        .wcet(ms(wcet))
        .deadline(ms(deadline))
}

/// The time since `job` arrived.
pub fn age(job: Job) -> Duration {
    adm::now() - job.arrival()
}

/// Takes one job, spins for `time`, and gives its response time.
pub async fn one_job(time: Duration) -> Duration {
    let job = adm::next_job().await;
    spin(time);
    age(job)
}

/// Checks that `time` is `millis`, plus at most 300 µs of the executor's own time.
#[track_caller]
pub fn assert_about(time: Duration, millis: u64) {
    let micros = time.as_micros();
    assert!(
        (millis * 1000..millis * 1000 + 300).contains(&micros),
        "{micros} us is not about {millis} ms"
    );
}
