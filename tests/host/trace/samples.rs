//! Dumps of random runs in either version, and a way to tell whether one trace is part of another.

use std::sync::Arc;

use adm::testing::{Fault, Sim};
use adm::trace::Trace;
use adm::{Config, Detail, Instant, OnLate, Policy, Recorder, Task, TaskSet, ms, us};
use fastrand::Rng;
use serde_json::Value as Json;

/// The latest 120 events of a run with overruns, which begins at `start`.
pub fn version_2(seed: u64, start: Instant) -> String {
    let mut rng = Rng::with_seed(seed);
    let tasks = ["pump", "valve é", "log"].map(|name| {
        let period = rng.u64(4000..30_000);
        let task = Task::periodic(name, us(period)).wcet(us(period / 6));
        task.on_late(rng.choice([OnLate::Finish, OnLate::Shed]).unwrap())
    });
    let policy = rng.choice([Policy::Adm, Policy::Dms]).unwrap();
    let set = TaskSet::with_config(Config::new().ideal_cpu().policy(policy), tasks);
    let recorder = Arc::new(Recorder::<120>::new());
    let (mut sim, hook) = (Sim::seeded(&set, seed), recorder.clone());
    sim.run_until(start);
    sim.enter(|| adm::on_event(Detail::All, move |event| hook.record(event)));
    for task in tasks {
        sim.spawn(task, async {
            loop {
                let _ = adm::next_job().await.run(adm::work(us(400))).await;
            }
        });
        sim.inject(Fault::overrun(task, ms(rng.u64(1..60))).chance(0.1));
    }
    sim.spawn(Task::background("idle"), adm::work(ms(9)));
    sim.run_for(ms(rng.u64(60..400)));
    recorder.dump(&set).to_string()
}

/// The same events as version 1 has them.
pub fn as_version_1(dump: &str) -> String {
    let (mut text, mut has_events) = (String::new(), false);
    for line in dump.lines() {
        let words = Vec::from_iter(line.split(" #").next().unwrap().split(' '));
        has_events |= words[1] == "at";
        let line = match words[1] {
            "trace" => format!("@adm trace 1 {} {}", words[3], words[4]),
            "task" | "recap" if has_events => continue,
            _ => words.join(" ").replace('=', "\""),
        };
        text += &format!("{line}{}\n", if line.contains('"') { "\"" } else { "" });
    }
    text
}

pub fn both_versions(seed: u64) -> [String; 2] {
    let dump = version_2(seed, Instant::from_secs(2));
    [as_version_1(&dump), dump]
}

/// The last dump of a log.
pub fn recover(log: impl AsRef<[u8]>) -> Trace {
    Trace::recover(log).pop().unwrap().unwrap()
}

/// Each run as its task's name, its start and its end.
pub fn runs(trace: &Trace) -> Vec<(String, f64, f64)> {
    let json: Json = serde_json::from_str(&trace.to_json()).unwrap();
    let entries = json["traceEvents"].as_array().unwrap().iter();
    let run = |run: &Json| {
        let [from, length] = ["ts", "dur"].map(|key| run[key].as_f64().unwrap());
        (run["name"].as_str().unwrap().into(), from, from + length)
    };
    let is_run = |entry: &&Json| entry["ph"] == "X" && entry["args"]["job"].is_u64();
    entries.filter(is_run).map(run).collect()
}

/// Fails if `part` has a task run when it does not in `whole`. Gives how many runs it has.
#[track_caller]
pub fn assert_is_part(part: &Trace, whole: &[(String, f64, f64)]) -> usize {
    let runs = runs(part);
    for (name, from, to) in &runs {
        let own = whole.iter().filter(|run| run.0 == *name);
        let shared: f64 = own
            .map(|run| (run.2.min(*to) - run.1.max(*from)).max(0.0))
            .sum();
        assert_eq!(shared, to - from, "{name} from {from}: {:?}", part.damage());
    }
    runs.len()
}
