//! Periodic tasks of equal cost on `adm`, under isolation. The first is the most urgent, and its
//! first job is an endless loop with checkpoints. The others are sound.
//!
//! Their releases drift past each other, so the loop is interrupted for each one. In the `harmonic`
//! variant they all come together every 40 ms instead, which gives one turn the most to do.
#![no_std]
#![no_main]

use adm::{Executor, Task, TaskSet, ms, us};
use adm_bench_firmware::{each_task, name, start};
use board as _;
use workload::fault::{fault_job, fault_lap, period_micros};
use workload::{Mark, TASKS};

/// The WCET is that of the control workload. The offset has every first job arrive at one instant,
/// after start-up, so that all the sound tasks are waiting while the loop overruns.
const fn declare(index: usize) -> Task {
    let period = us(period_micros(index) as u64);
    let task = Task::periodic(name(index), period)
        .wcet(us(150))
        .offset(ms(10));
    if index == 0 {
        // With this allowance the sound tasks have several jobs before the loop is contained.
        task.stretch(us(20)).allowance(ms(50))
    } else {
        task
    }
}

static SET: TaskSet<TASKS> = TaskSet::isolated(each_task!(declare));
static EXECUTOR: Executor<TASKS> = Executor::new();

async fn endless() {
    let job = adm::next_job().await;
    Mark::Expiry.send(job.arrival().as_micros() as u32);
    loop {
        fault_lap();
        adm::checkpoint().await;
    }
}

async fn sound(index: usize) {
    loop {
        adm::next_job().await;
        fault_job(index as u32);
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    EXECUTOR.run(&SET, start(), async {
        adm::spawn_static!(declare(0), endless()).unwrap();
        for index in 1..TASKS {
            adm::spawn_static!(declare(index), sound(index), copies = TASKS).unwrap();
        }
        core::future::pending().await
    })
}
