//! One scenario: its JSON form, and its run on the executor in virtual time.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;
use std::sync::Mutex;

use adm::testing::Sim;
use adm::{
    Config, Duration, EventKind, Instant, MAX_TASKS, OnLate, Policy, Task, TaskSet, Value, Window,
    us,
};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::whole::Whole;

/// About nine years, in microseconds. All of a scenario must fit in it.
const LONGEST_RUN: u64 = 1 << 48;

type Micros = Whole<u64>;
type OtherKeys = BTreeMap<String, IgnoredAny>;

/// `expect` is for a reference model's results, and is not read.
const SCENARIO_KEYS: &str = "name policy window tasks jobs expect";
const TASK_KEYS: &str = "name wcet deadline period benefit cost tardiness late on_late allowance";

#[derive(Deserialize)]
#[serde(expecting = "a scenario, which is a JSON object")]
pub(crate) struct Scenario {
    name: Option<String>,
    policy: PolicyName,
    window: Option<WindowName>,
    tasks: Vec<TaskSpec>,
    /// Task index, arrival, and the CPU time that it really needs.
    jobs: Vec<(Whole<usize>, Micros, Micros)>,
    #[serde(flatten)]
    other: OtherKeys,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PolicyName {
    Adm,
    Dms,
    Vbs,
    Edf,
    Isolated,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum WindowName {
    #[serde(alias = "minimum")]
    Min,
    #[serde(alias = "maximum")]
    Max,
    Spare,
    Guarded,
    Fixed(Micros),
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Late {
    #[default]
    Finish,
    Shed,
}

#[derive(Deserialize)]
struct TaskSpec {
    name: String,
    wcet: Micros,
    deadline: Micros,
    period: Micros,
    benefit: Whole<u32>,
    cost: Whole<u32>,
    tardiness: Micros,
    #[serde(default, alias = "on_late")]
    late: Late,
    allowance: Option<Micros>,
    #[serde(flatten)]
    other: OtherKeys,
}

/// The analysis of each task, when each job ended, and which jobs were shed.
#[derive(Serialize)]
pub(crate) struct Outcome {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    response: Vec<u64>,
    spare: Vec<u64>,
    protected: Vec<bool>,
    /// Under isolation only.
    #[serde(skip_serializing_if = "Option::is_none")]
    tolerance: Option<Vec<u64>>,
    end: Vec<u64>,
    shed: Vec<usize>,
}

/// Task names are `'static`. Each distinct one is leaked once.
fn intern(name: &str) -> &'static str {
    static NAMES: Mutex<Option<HashSet<&'static str>>> = Mutex::new(None);
    let mut names = NAMES.lock().expect("nothing panics with the lock held");
    let names = names.get_or_insert_default();
    let name = names
        .get(name)
        .copied()
        .unwrap_or_else(|| name.to_owned().leak());
    names.insert(name);
    name
}

impl TaskSpec {
    /// Every task is sporadic here, since the scenario gives each arrival.
    fn task(&self) -> Task {
        Task::sporadic(intern(&self.name), us(self.period.0))
            .wcet(us(self.wcet.0))
            .deadline(us(self.deadline.0))
            .value(Value::soft(self.benefit.0, us(self.tardiness.0)).with_cost(self.cost.0))
            .allowance(us(self.allowance.unwrap_or(self.deadline).0))
            .on_late(match self.late {
                Late::Finish => OnLate::Finish,
                Late::Shed => OnLate::Shed,
            })
    }
}

impl Scenario {
    /// A warning for each key that means nothing here.
    pub(crate) fn unknown_keys(&self) -> impl Iterator<Item = String> {
        let of_tasks = self.tasks.iter().flat_map(|task| task.other.keys());
        let keys =
            (self.other.keys().filter(|&key| key != "expect")).map(|key| (key, SCENARIO_KEYS));
        keys.chain(of_tasks.map(|key| (key, TASK_KEYS)))
            .map(|(key, known)| {
                let key: String = key.chars().take(40).collect();
                let nearest =
                    (known.split(' ')).min_by_key(|known| strsim::osa_distance(known, &key));
                let nearest = nearest.unwrap_or_default();
                format!("the unknown key {key:?} is ignored; the nearest known one is {nearest:?}")
            })
    }

    fn jobs(&self) -> impl Iterator<Item = (usize, u64, u64)> {
        (self.jobs.iter()).map(|(task, arrival, cpu)| (task.0, arrival.0, cpu.0))
    }
    fn config(&self) -> Config {
        let policy = match self.policy {
            PolicyName::Adm => Policy::Adm,
            PolicyName::Dms => Policy::Dms,
            PolicyName::Vbs => Policy::Vbs,
            PolicyName::Edf => Policy::Edf,
            PolicyName::Isolated => Policy::Isolated,
        };
        let window = match self.window {
            Some(WindowName::Min) => Window::Minimum,
            Some(WindowName::Max) => Window::Maximum,
            Some(WindowName::Spare) => Window::Spare,
            Some(WindowName::Fixed(width)) => Window::Fixed(us(width.0)),
            Some(WindowName::Guarded) | None => Window::Guarded,
        };
        Config::new().ideal_cpu().policy(policy).window(window)
    }

    /// Checks the jobs, and gives a time by which all of them have ended.
    fn horizon(&self) -> Result<Instant, String> {
        let (mut last_arrival, mut end) = (0, 0u64);
        for (index, (task, arrival, cpu)) in self.jobs().enumerate() {
            if task >= self.tasks.len() {
                let count = self.tasks.len();
                return Err(format!(
                    "job {index} is of task {task}, but there are {count} tasks, counted from 0"
                ));
            }
            if arrival < last_arrival {
                return Err(format!(
                    "job {index} arrives before the one ahead of it; sort the jobs by arrival"
                ));
            }
            (last_arrival, end) = (arrival, end.max(arrival).saturating_add(cpu));
            if end > LONGEST_RUN {
                return Err(format!(
                    "job {index} would end after {LONGEST_RUN} us; use smaller times"
                ));
            }
        }
        Ok(Instant::from_micros(end + 1))
    }

    /// Runs it, or says what is wrong with it.
    pub(crate) fn run(self) -> Result<Outcome, String> {
        let tasks: Vec<Task> = self.tasks.iter().map(TaskSpec::task).collect();
        let set = TaskSet::<MAX_TASKS>::from_slice(self.config(), &tasks)
            .map_err(|error| error.to_string())?;
        let horizon = self.horizon()?;

        let mut sim = Sim::new(&set);
        sim.record();
        // For each rank, the indices of its jobs in the scenario.
        let mut jobs_by_rank = vec![Vec::new(); tasks.len()];
        for (position, analysis) in set.iter().enumerate() {
            let own = self.jobs().enumerate().filter(|(_, job)| job.0 == position);
            let (indices, times): (_, Vec<_>) = own.map(|(index, job)| (index, us(job.2))).unzip();
            jobs_by_rank[analysis.rank()] = indices;
            sim.spawn(analysis.task(), burn_each(times.into()));
        }
        for (task, arrival, _) in self.jobs() {
            sim.release(tasks[task], Instant::from_micros(arrival));
        }
        sim.run_until(horizon);

        let (mut end, mut shed) = (vec![None; self.jobs.len()], Vec::new());
        for event in sim.events() {
            if let (EventKind::Finished | EventKind::Shed, Some(rank)) = (event.kind, event.rank) {
                let index = jobs_by_rank[usize::from(rank)][event.job as usize];
                end[index] = Some(event.at.as_micros());
                shed.extend((event.kind == EventKind::Shed).then_some(index));
            }
        }
        shed.sort_unstable();
        Ok(Outcome {
            name: self.name,
            response: set.iter().map(|task| task.demand().as_micros()).collect(),
            spare: set.iter().map(|task| task.spare().as_micros()).collect(),
            protected: set.iter().map(|task| task.is_protected()).collect(),
            tolerance: matches!(self.policy, PolicyName::Isolated).then(|| {
                set.iter()
                    .map(|task| task.tolerance().as_micros())
                    .collect()
            }),
            end: end
                .into_iter()
                .collect::<Option<_>>()
                .ok_or("a job never ended")?,
            shed,
        })
    }
}

async fn burn_each(times: Rc<[Duration]>) {
    loop {
        let job = adm::next_job().await;
        // Shedding shows in the events.
        let _ = job.run(adm::work(times[job.number() as usize])).await;
    }
}
