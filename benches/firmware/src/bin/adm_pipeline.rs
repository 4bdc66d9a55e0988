//! The pipeline of the Pico project on `adm`. The set is isolated, or has fixed priorities in the
//! `dms` variant.
#![no_std]
#![no_main]

#[path = "../../../../examples/rp2040/src/pipeline/mod.rs"]
mod pipeline;

use adm::{Config, Executor, Policy, TaskSet};
use adm_bench_firmware::start;
use workload::variant;

static TASKS: TaskSet<8> = if variant("dms") {
    TaskSet::with_config(Config::new().policy(Policy::Dms), pipeline::TASKS)
} else {
    TaskSet::isolated(pipeline::TASKS)
};
static EXECUTOR: Executor<8> = Executor::new();

#[cortex_m_rt::entry]
fn main() -> ! {
    EXECUTOR.run(&TASKS, start(), async {
        pipeline::spawn();
        core::future::pending().await
    })
}
