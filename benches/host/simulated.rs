//! The time per empty periodic job in virtual time.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use adm::testing::Sim;
use adm::{TaskSet, secs};

use crate::{ROUNDS, TASKS, nanos_each, period_micros, periodic_tasks, race};

const SECONDS: u64 = 2;

/// Simulates this many seconds. `events` is how many to keep, if not the default.
pub(crate) fn on_adm(seconds: u64, events: Option<usize>) -> f64 {
    let tasks = periodic_tasks();
    let mut sim = Sim::new(&TaskSet::new(tasks));
    if let Some(count) = events {
        sim.keep_events(count);
    }
    for task in tasks {
        sim.spawn(task, async {
            loop {
                adm::next_job().await;
            }
        });
    }
    nanos_each(|| {
        sim.run_for(secs(seconds));
        tasks.iter().map(|&task| sim.stats(task).jobs()).sum()
    })
}

fn on_tokio() -> f64 {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build();
    let runtime = runtime.expect("tokio starts");
    let jobs = Arc::new(AtomicU64::new(0));
    for index in 0..TASKS {
        let jobs = jobs.clone();
        runtime.spawn(async move {
            let mut interval = tokio::time::interval(Duration::from_micros(period_micros(index)));
            loop {
                interval.tick().await;
                jobs.store(jobs.load(Relaxed) + 1, Relaxed);
            }
        });
    }
    nanos_each(|| {
        runtime.block_on(async { tokio::time::sleep(Duration::from_secs(SECONDS)).await });
        jobs.load(Relaxed)
    })
}

pub(crate) fn run() {
    race(
        ROUNDS,
        &[
            ("virtual/adm", &|| on_adm(SECONDS, None)),
            ("virtual/adm-no-events", &|| on_adm(SECONDS, Some(0))),
            ("virtual/tokio", &on_tokio),
        ],
    );
}
