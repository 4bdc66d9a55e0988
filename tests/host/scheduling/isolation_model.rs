//! Isolation on an ideal CPU, against a naive model that keeps every account and decides at every tick.
//! `ADM_SEARCH=n` tries `n` times as many scenarios.

use std::collections::VecDeque;

use fastrand::Rng;
use serde_json::{Value, json};

use super::vectors::replay;

#[derive(Default)]
struct Task {
    wcet: u64,
    deadline: u64,
    period: u64,
    cost: u64,
    allowance: u64,
    /// The age at which a job is shed.
    shed_after: Option<u64>,
    demand: u64,
    tolerance: u64,
    /// Where its window starts to slide. The minimum window does not.
    window: Option<u64>,
    jobs: VecDeque<Job>,
    budget: u64,
    next_grant: u64,
    lent: u64,
    excess: u64,
}

struct Job {
    index: usize,
    arrival: u64,
    need: u64,
    used: u64,
    is_closed: bool,
}

impl Task {
    fn of(line: &Value, analysis: &Value, index: usize) -> Self {
        let spec = &line["tasks"][index];
        let field = |name: &str| spec[name].as_u64().unwrap();
        let bound = |name: &str| analysis[name][index].as_u64().unwrap();
        let (wcet, deadline, demand) = (field("wcet"), field("deadline"), bound("response"));
        let width = match line["window"].as_str() {
            Some("min") => None,
            Some("max") => Some(deadline),
            _ => Some(line["window"]["fixed"].as_u64().unwrap_or(bound("spare"))),
        };
        Self {
            wcet,
            deadline,
            period: field("period"),
            cost: field("cost"),
            allowance: spec["allowance"].as_u64().unwrap_or(deadline),
            shed_after: (spec["late"] == "shed").then(|| deadline + 2 * field("tardiness")),
            demand,
            tolerance: bound("tolerance"),
            window: width.map(|width| (demand + width).min(deadline - wcet)),
            ..Self::default()
        }
    }

    fn claim(&self) -> u64 {
        self.cost * u64::from(self.excess < self.allowance)
    }

    fn is_runaway(&self) -> bool {
        self.excess >= self.allowance.max(1)
    }

    fn is_contained(&self) -> bool {
        self.excess
            >= if self.allowance > 0 {
                self.allowance
            } else {
                self.deadline
            }
    }

    /// Sheds, grants and closes.
    fn catch_up(&mut self, now: u64, ends: &mut [Option<u64>]) {
        let is_shed = |job: &mut Job| self.shed_after.is_some_and(|age| now >= job.arrival + age);
        while let Some(job) = self.jobs.pop_front_if(is_shed) {
            ends[job.index] = Some(now);
        }
        let Some(job) = self.jobs.front_mut() else {
            self.budget = 0;
            return;
        };
        if now >= self.next_grant {
            (self.budget, self.next_grant) = (self.wcet, now + self.period);
        }
        let edge = self.window.map_or(0, |it| it + job.used.min(self.wcet));
        job.is_closed |= now >= job.arrival + edge.max(self.demand);
    }

    fn run(&mut self, now: u64, ends: &mut [Option<u64>]) {
        let job = self.jobs.front_mut().unwrap();
        job.used += 1;
        self.excess += u64::from(job.used > self.wcet);
        if job.used == job.need {
            ends[job.index] = Some(now + 1);
            self.jobs.pop_front();
            self.excess = 0;
            self.budget *= u64::from(!self.jobs.is_empty());
        }
    }
}

/// Chooses who has the next tick, and has it paid for. The tasks are by rank.
fn choose(tasks: &mut [Task], now: u64) -> Option<usize> {
    let is_closed = |task: &&Task| task.jobs.front().is_some_and(|job| job.is_closed);
    let floor = tasks.iter().filter(is_closed).map(Task::claim).max();
    let floor = floor.unwrap_or(0);
    let owner = tasks.iter().position(|task| task.budget > 0);
    for task in tasks.iter_mut().take(owner.unwrap_or(usize::MAX)) {
        task.lent = 0;
        if owner.is_none() && task.jobs.is_empty() {
            task.next_grant = now;
        }
    }
    let mut able =
        (0..tasks.len()).filter(|&it| !tasks[it].jobs.is_empty() && tasks[it].claim() >= floor);
    let Some(owner) = owner else {
        return able.min_by_key(|&rank| tasks[rank].is_runaway());
    };
    let can_borrow = |&rank: &usize| {
        let lends = |it: &Task| it.cost < tasks[rank].claim() || it.lent < it.tolerance;
        rank < owner && !tasks[rank].is_contained() && tasks[owner..].iter().all(lends)
    };
    let runner = if tasks[owner].cost < floor {
        able.next()
    } else if let Some(borrower) = able.find(can_borrow) {
        tasks[owner..].iter_mut().for_each(|it| it.lent += 1);
        return Some(borrower);
    } else {
        Some(owner)
    };
    tasks[owner].budget -= 1;
    runner
}

/// When each job ends or is shed.
fn model(line: &Value, analysis: &Value) -> Value {
    let count = line["tasks"].as_array().unwrap().len();
    let mut tasks: Vec<_> = (0..count)
        .map(|index| (index, Task::of(line, analysis, index)))
        .collect();
    tasks.sort_by_key(|(_, task)| (task.deadline, u64::MAX - task.cost));
    let (indices, mut tasks): (Vec<usize>, Vec<Task>) = tasks.into_iter().unzip();
    let jobs: Vec<(usize, u64, u64)> = serde_json::from_value(line["jobs"].clone()).unwrap();
    let mut ends = vec![None; jobs.len()];
    let mut to_come = jobs.into_iter().enumerate().peekable();
    for now in 0.. {
        while let Some((index, (task, arrival, need))) = to_come.next_if(|it| it.1.1 == now) {
            let rank = indices.iter().position(|&it| it == task).unwrap();
            tasks[rank].jobs.push_back(Job {
                index,
                arrival,
                need,
                used: 0,
                is_closed: false,
            });
        }
        tasks.iter_mut().for_each(|it| it.catch_up(now, &mut ends));
        match choose(&mut tasks, now) {
            Some(rank) => tasks[rank].run(now, &mut ends),
            None if to_come.peek().is_none() => break,
            None => {}
        }
    }
    json!(ends)
}

/// A few tasks with small times, so that events coincide. Some overrun, and some come early.
fn scenario(rng: &mut Rng) -> Value {
    let (count, horizon) = (rng.u64(2..=5), rng.u64(30..200));
    let (mut tasks, mut jobs) = (Vec::new(), Vec::new());
    for index in 0..count {
        let period = rng.u64(6..=40);
        let deadline = rng.u64(period / 2..=period);
        let wcet = rng.u64(1..=(deadline / count).max(1));
        tasks.push(json!({
            "name": (["a", "b", "c", "d", "e"][index as usize]),
            "wcet": wcet, "deadline": deadline, "period": period, "benefit": 1,
            "cost": rng.choice([1, 1, 5, 9]),
            "tardiness": rng.choice([0, 0, 5]),
            "late": rng.choice(["finish", "finish", "shed"]),
            "allowance": rng.choice([deadline, deadline, deadline, 0, 1, 3, 100]),
        }));
        let (overruns, is_early) = (rng.u8(..5) < 2, rng.u8(..3) == 0);
        let mut at = rng.u64(..=period);
        while at < horizon {
            let mut need = rng.u64(1..=3 * wcet).min(wcet);
            if overruns && rng.u8(..5) < 2 {
                let most = rng.choice([1, 10, 80]).unwrap();
                need = wcet + rng.u64(1..=most);
            }
            jobs.push((index, at, need));
            at += match rng.u8(..3) {
                0 if is_early => rng.u64(1..=period),
                1 => period + rng.u64(..10),
                _ => period,
            };
        }
    }
    jobs.sort_by_key(|job| job.1);
    let windows = ["min", "max", "spare", "guarded"].map(Value::from);
    let window = rng.choice([&windows[..], &[json!({"fixed": 3})]].concat());
    json!({"policy": "isolated", "window": window, "tasks": tasks, "jobs": jobs})
}

#[test]
fn the_model_gives_the_reference_vectors() {
    // The longest take too many ticks.
    let is_short = |line: &Value| {
        let ends = line["expect"]["end"].as_array().unwrap();
        ends.iter().all(|end| end.as_u64() < Some(300_000))
    };
    let lines = include_str!("../../vectors/isolated.jsonl").lines();
    let lines = lines.map(|line| serde_json::from_str(line).unwrap());
    let short: Vec<Value> = lines.filter(is_short).collect();
    assert!(short.len() >= 10, "only {} vectors", short.len());
    for line in short {
        let expected = &line["expect"];
        assert_eq!(model(&line, expected), expected["end"], "{}", line["name"]);
    }
}

#[test]
fn every_job_ends_when_it_does_in_the_model() {
    let longer = std::env::var("ADM_SEARCH").map_or(1, |times| times.parse().unwrap());
    let (scenarios, mut feasible): (u64, u64) = (4000 * longer, 0);
    for seed in 0..scenarios {
        let line = scenario(&mut Rng::with_seed(seed));
        if let Ok(outcome) = replay(&line) {
            feasible += 1;
            assert_eq!(outcome["end"], model(&line, &outcome), "{line}");
        }
    }
    assert!(
        feasible > scenarios / 2,
        "only {feasible} sets are feasible"
    );
}
