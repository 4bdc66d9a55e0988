//! The experiments, and the sums that give each cost from them.
//!
//! Each experiment repeats one sequence of the executor's steps, so the clock's tick hardly matters.
//! It takes about four seconds, and needs a chip on which a job costs under 100 µs.

use core::time::Duration;

use adm::port::Port;
use adm::{Costs, Executor, JoinHandle, MAX_TASKS, Policy, Stack, TaskSet, ms, spawn_static};

use crate::tasks::{self, Errand, INTERRUPTIONS};

/// The sizes of two sets. The costs hold for up to `MANY` tasks, so lower it to save RAM.
const FEW: usize = 16;
const MANY: usize = MAX_TASKS;

/// Runs a future on a new executor, with a set of this size and policy.
macro_rules! run {
    ($size:expr, $policy:expr, $port:expr, $main:expr) => {{
        static SET: TaskSet<$size> = tasks::set($policy);
        static EXECUTOR: Executor<$size> = Executor::new();
        EXECUTOR.run(&SET, $port, $main)
    }};
}

pub fn costs(port: &'static dyn Port) -> Costs {
    let (job, dispatch) = run!(MANY, Policy::Isolated, port, job_and_dispatch());
    // Under the paper's rule every job has a timer for its window, which takes longer.
    let job = job.max(run!(MANY, Policy::Adm, port, crowd_pace(MANY, async {})));
    let routine = run!(MANY, Policy::Adm, port, routine_costs(job, dispatch));
    let few = run!(FEW, Policy::Isolated, port, decision(FEW, routine));
    let few = few.max(run!(FEW, Policy::Adm, port, decision(FEW, routine)));
    let many = run!(MANY, Policy::Isolated, port, decision(MANY, routine));
    let many = many.max(run!(MANY, Policy::Adm, port, decision(MANY, routine)));
    let per_task = many.saturating_sub(few) / (MANY - FEW) as u32;
    Costs {
        decision: few.saturating_sub(per_task * FEW as u32),
        decision_per_task: per_task,
        ..routine
    }
}

async fn job_and_dispatch() -> (Duration, Duration) {
    let job = crowd_pace(MANY, async {}).await;
    let dispatch = output(spawn_static!(tasks::COOPERATIVE, tasks::yield_in_job())).await;
    (job, dispatch)
}

async fn routine_costs(job: Duration, dispatch: Duration) -> Costs {
    // The urgent job, a checkpoint that gives way to it, a dispatch, and one that goes on.
    let interruption = lost_time(false, Errand::Nothing).await;
    let checkpoint = interruption.saturating_sub(job + dispatch) / 2;
    let preemption = (lost_time(true, Errand::Nothing).await).saturating_sub(job + dispatch);

    // An event adds a job, and a sleep interrupts the count once more.
    let mut wake = Duration::ZERO;
    for (errand, rest) in [
        (Errand::CauseEvent, job),
        (Errand::FireTrigger, job),
        (Errand::Sleep, 2 * (dispatch + checkpoint)),
    ] {
        let lost = lost_time(false, errand).await;
        wake = wake.max(lost.saturating_sub(interruption + rest));
    }
    Costs {
        release: job.saturating_sub(dispatch),
        dispatch,
        wake,
        checkpoint,
        preemption,
        ..Costs::ZERO
    }
}

/// What a fault adds to a yield or to a job, whichever is more.
async fn decision(size: usize, routine: Costs) -> Duration {
    let mut each_yield = Duration::ZERO;
    let fault = async {
        each_yield = output(spawn_static!(tasks::FAULTY, tasks::yield_in_fault())).await;
    };
    let job = crowd_pace(size, fault).await;
    (each_yield.max(job.saturating_sub(routine.release))).saturating_sub(routine.dispatch)
}

/// The time for each job of the crowd, which is released once `beside` has started.
async fn crowd_pace(size: usize, beside: impl Future<Output = ()>) -> Duration {
    let count = tasks::crowd_size(size);
    let crowd: [_; MANY] = core::array::from_fn(|index| {
        let task = (index < count).then(|| tasks::member(index))?;
        Some(spawn_static!(task, tasks::join_crowd(index), copies = MANY).unwrap())
    });
    beside.await;
    adm::sleep(ms(100)).await;
    for member in crowd.into_iter().flatten() {
        stop(member).await;
    }
    // The first few may have run in the course of the fault.
    tasks::crowd_pace(count / 3, count - 1)
}

/// The time that each job of `URGENT` takes from a task that counts laps.
async fn lost_time(is_preemptible: bool, errand: Errand) -> Duration {
    let undisturbed = count_laps(is_preemptible).await;
    let listener = spawn_static!(tasks::LISTENER, tasks::listen(errand)).unwrap();
    let urgent = spawn_static!(tasks::URGENT, tasks::interrupt(errand)).unwrap();
    let laps = count_laps(is_preemptible).await;
    stop(urgent).await;
    stop(listener).await;
    let lost = Duration::from(tasks::COUNT_TIME) * undisturbed.saturating_sub(laps) / undisturbed;
    lost / INTERRUPTIONS
}

async fn count_laps(is_preemptible: bool) -> u32 {
    static STACK: Stack<2048> = Stack::new();
    let counter = if is_preemptible {
        // SAFETY: it shares nothing, uses no interpolator, and makes no deep call.
        unsafe { adm::spawn_preemptible(tasks::PREEMPTIBLE, &STACK, tasks::count_laps(false)) }
    } else {
        spawn_static!(tasks::COOPERATIVE, tasks::count_laps(true))
    };
    output(counter).await
}

async fn output<T>(task: Result<JoinHandle<T>, adm::SpawnError>) -> T {
    task.unwrap().await.unwrap()
}

async fn stop(task: JoinHandle<()>) {
    task.cancel();
    _ = task.await;
}
