//! How late a 1 kHz loop wakes on the real clock.

use std::time::Duration;

use adm::{Task, TaskSet, ms, us};

use crate::{quantile, report};

const WAKES: usize = 250;
const ROUNDS: usize = 12;

/// The microseconds by which each wake is late.
fn on_adm() -> Vec<f64> {
    const LOOP: Task = Task::periodic("loop", ms(1)).wcet(us(100));
    let body = async {
        let mut late = Vec::with_capacity(WAKES);
        for _ in 0..WAKES {
            let arrival = adm::next_job().await.arrival();
            late.push((adm::now() - arrival).as_micros() as f64);
        }
        late
    };
    adm::run(&TaskSet::new([LOOP]), async {
        let handle = adm::spawn(LOOP, body).expect("the task is in the set");
        handle.await.expect("the loop ends")
    })
}

fn on_tokio() -> Vec<f64> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().build().expect("tokio starts");
    runtime.block_on(async {
        let mut interval = tokio::time::interval(Duration::from_millis(1));
        let mut late = Vec::with_capacity(WAKES);
        for _ in 0..WAKES {
            late.push(interval.tick().await.elapsed().as_micros() as f64);
        }
        late
    })
}

pub(crate) fn run() {
    let (mut adm, mut tokio) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        adm.extend(on_adm());
        tokio.extend(on_tokio());
    }
    for (name, mut late) in [("adm", adm), ("tokio", tokio)] {
        for (label, share) in [("median", 0.5), ("p99", 0.99)] {
            let figure = quantile(&mut late, share);
            report(&format!("lateness/{name}/{label}"), figure, "µs");
        }
    }
}
