//! What the tests of `adm::testing` share.

#![allow(dead_code, reason = "each test file uses a part")]

use std::panic::{AssertUnwindSafe, catch_unwind};

use adm::testing::Sim;
use adm::{EventKind, Instant, Task};

pub fn at(millis: u64) -> Instant {
    Instant::from_millis(millis)
}

/// A task whose code takes no time.
pub async fn idle_jobs() {
    loop {
        adm::next_job().await;
    }
}

/// When this has happened to `task`, in milliseconds.
pub fn times(sim: &Sim, task: Task, kind: EventKind) -> Vec<u64> {
    let events = sim.events().into_iter();
    let matching = events.filter(|event| (event.task, event.kind) == (task.name(), kind));
    matching.map(|event| event.at.as_millis()).collect()
}

/// The message with which `code` panics.
#[track_caller]
pub fn failure<T>(code: impl FnOnce() -> T) -> String {
    let payload = catch_unwind(AssertUnwindSafe(code)).err();
    *payload.expect("it fails").downcast().expect("with a text")
}

#[track_caller]
pub fn assert_fails<T>(parts: &[&str], code: impl FnOnce() -> T) {
    let message = failure(code);
    for part in parts {
        assert!(message.contains(part), "no {part:?} in:\n{message}");
    }
}
