//! What the tests share.

#![allow(dead_code, reason = "each test uses a part")]

pub mod random;

use std::cell::Cell;
use std::rc::Rc;

use adm::testing::Sim;
use adm::{Config, Duration, EventKind, Instant, MAX_TASKS, Task, TaskSet};

/// A simulation of these tasks that records its events.
pub fn simulate(config: Config, tasks: &[Task]) -> Sim {
    let mut sim = Sim::new(&TaskSet::<MAX_TASKS>::from_slice(config, tasks).unwrap());
    sim.record();
    sim
}

/// The same on the paper's CPU.
pub fn ideal(tasks: &[Task]) -> Sim {
    simulate(Config::new().ideal_cpu(), tasks)
}

/// This many milliseconds after the start.
pub fn at(millis: u64) -> Instant {
    Instant::from_millis(millis)
}

/// When each event of this kind happened to this task, in milliseconds.
pub fn times(sim: &Sim, task: Task, kind: EventKind) -> Vec<u64> {
    let events = sim
        .events()
        .into_iter()
        .filter(|event| event.task == task.name() && event.kind == kind);
    events.map(|event| event.at.as_millis()).collect()
}

/// When each of this task's jobs finished, in milliseconds.
pub fn ends(sim: &Sim, task: Task) -> Vec<u64> {
    times(sim, task, EventKind::Finished)
}

/// A task whose jobs take these times in turn, and then the last over and over.
pub async fn takes<const N: usize>(times: [Duration; N]) {
    loop {
        let job = adm::next_job().await;
        let _ = job
            .run(adm::work(times[(N - 1).min(job.number() as usize)]))
            .await;
    }
}

/// Counts how often its tokens are dropped.
#[derive(Clone, Default)]
pub struct Drops(Rc<Cell<u32>>);

pub struct Token(Drops);

impl Drops {
    pub fn token(&self) -> Token {
        Token(self.clone())
    }

    pub fn count(&self) -> u32 {
        self.0.get()
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.0.update(|count| count + 1);
    }
}
