//! All the runs, and the measures that are taken of them. Every measure is in percent.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io::{IsTerminal, stderr};
use std::sync::Mutex;
use std::thread;

use adm::Stats;

use crate::run::{CONTENDERS, Contender, Outcome, analyses, draw_bursts};

const SEEDS: u32 = 5;

/// A figure for one run, from each task's record and benefit.
pub type Measure = fn(&[(Stats, f64)]) -> f64;

fn percent(tasks: &[(Stats, f64)], part_and_whole: impl Fn(&Stats, f64) -> (f64, f64)) -> f64 {
    let pairs = tasks
        .iter()
        .map(|(stats, benefit)| part_and_whole(stats, *benefit));
    let (part, whole) = pairs.fold((0.0, 0.0), |sum, pair| (sum.0 + pair.0, sum.1 + pair.1));
    100.0 * part / whole
}

/// The share of all jobs that were late.
pub const LATE: Measure =
    |tasks| percent(tasks, |stats, _| (stats.late().into(), stats.jobs() as f64));

/// The sum over tasks of each one's mean value, against the most that it could be.
pub const VALUE_BY_TASK: Measure = |tasks| {
    percent(tasks, |stats, benefit| {
        (stats.value_earned() / stats.jobs() as f64, benefit)
    })
};

/// The sum of all jobs' values, against the most that it could be.
pub const VALUE_BY_JOB: Measure = |tasks| {
    percent(tasks, |stats, benefit| {
        (stats.value_earned(), benefit * stats.jobs() as f64)
    })
};

pub struct Results {
    pub loads: Vec<u32>,
    /// By load and seed, the outcome for each of [`CONTENDERS`].
    runs: BTreeMap<(u32, u32), [Outcome; CONTENDERS.len()]>,
}

impl Results {
    /// Makes every run, on all cores. No fault strikes the first `sound` tasks.
    pub fn gather(sound: usize, loads: &[u32]) -> Self {
        let cases = loads
            .iter()
            .flat_map(|&load| (0..SEEDS).map(move |seed| (load, seed)));
        let total = cases.clone().count();
        let (cases, done) = (Mutex::new(cases), Mutex::new(BTreeMap::new()));
        let next_case = || cases.lock().unwrap().next();
        let work = || {
            while let Some((load, seed)) = next_case() {
                let bursts = draw_bursts(sound, load, seed);
                let outcomes = CONTENDERS.map(|contender| contender.run(&bursts));
                let mut done = done.lock().unwrap();
                done.insert((load, seed), outcomes);
                show_progress(done.len(), total);
            }
        };
        thread::scope(|scope| {
            for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
                scope.spawn(work);
            }
        });
        Self {
            loads: loads.into(),
            runs: done.into_inner().unwrap(),
        }
    }

    /// The mean over the seeds and its standard error, for one task or else for all.
    pub fn measure(
        &self,
        measure: Measure,
        who: Contender,
        load: u32,
        task: Option<usize>,
    ) -> (f64, f64) {
        let column = CONTENDERS.iter().position(|&other| other == who);
        let column = column.expect("every contender is listed");
        let benefits: Vec<f64> = analyses()
            .iter()
            .map(|task| task.value().benefit().into())
            .collect();
        let of_run = |outcome: &Outcome| {
            let tasks: Vec<_> = outcome
                .iter()
                .copied()
                .zip(benefits.iter().copied())
                .collect();
            measure(task.map_or(&tasks, |task| &tasks[task..=task]))
        };
        let runs = self.runs.range((load, 0)..(load + 1, 0));
        let samples: Vec<f64> = runs
            .map(|(_, outcomes)| of_run(&outcomes[column]))
            .collect();
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let squares: f64 = samples.iter().map(|it| (it - mean) * (it - mean)).sum();
        (mean, (squares / (count - 1.0) / count).sqrt())
    }

    /// A row for each load and policy.
    pub fn totals_csv(&self) -> String {
        let mut csv = String::from(
            "load,policy,late,late_error,value_by_task,value_by_task_error,value_by_job,value_by_job_error",
        );
        for &load in &self.loads {
            for who in CONTENDERS {
                write!(csv, "\n{load},{}", who.name).unwrap();
                for measure in [LATE, VALUE_BY_TASK, VALUE_BY_JOB] {
                    let (mean, error) = self.measure(measure, who, load, None);
                    write!(csv, ",{mean:.3},{error:.3}").unwrap();
                }
            }
        }
        csv + "\n"
    }

    /// A row for each load and policy, with each task's mean value against its benefit.
    pub fn tasks_csv(&self) -> String {
        let names: Vec<_> = analyses().iter().map(|task| task.task().name()).collect();
        let mut csv = format!("load,policy,{}", names.join(","));
        for &load in &self.loads {
            for who in CONTENDERS {
                write!(csv, "\n{load},{}", who.name).unwrap();
                for task in 0..names.len() {
                    let (mean, _) = self.measure(VALUE_BY_TASK, who, load, Some(task));
                    write!(csv, ",{mean:.2}").unwrap();
                }
            }
        }
        csv + "\n"
    }
}

fn show_progress(done: usize, total: usize) {
    let (runs, all) = (done * CONTENDERS.len(), total * CONTENDERS.len());
    // A log gets a line for each tenth, and a terminal one line that changes.
    if stderr().is_terminal() && done < total {
        eprint!("{runs} of {all} runs\r");
    } else if done * 10 / total > (done - 1) * 10 / total {
        eprintln!("{runs} of {all} runs");
    }
}
