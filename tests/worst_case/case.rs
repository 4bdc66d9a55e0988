//! A case: a small task set, and all that its tasks do in one run. Times are in microseconds.
//!
//! Arrivals and steps are wishes, which `program` trims to what the task may do. So any change to
//! a case gives another valid case.

use adm::{Config, OnLate, Policy, Task, TaskSet, Value, Window, us};

pub const MOST_TASKS: usize = 5;
pub const NAMES: [&str; MOST_TASKS] = ["a", "b", "c", "d", "e"];

/// No deadline is longer, which keeps runs short.
const LONGEST_DEADLINE: u64 = 600;

pub type Set = TaskSet<MOST_TASKS>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    Periodic,
    Trigger,
    JobOn,
    Service,
    BestEffort,
    Background,
}

/// What is done to a periodic task's rate.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    Pause,
    Resume,
    /// To this much more than its declared period.
    Slow(u64),
}

pub const MUTEXES: [&str; 2] = ["one", "two"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yields {
    Undeclared,
    Stretch(u64),
    Preemptible,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Run(u64),
    Sleep(u64),
    Checkpoint,
    Lock(usize),
    Unlock(usize),
    /// Computes for ever, in stretches of this length.
    Spin(u64),
}

#[derive(Clone, Debug)]
pub struct Job {
    pub at: u64,
    pub steps: Vec<Step>,
    /// Whether it then uses up its WCET.
    pub fills: bool,
}

#[derive(Clone, Debug)]
pub struct Spec {
    pub release: Release,
    pub yields: Yields,
    pub wcet: u64,
    /// How often, and for how long in all.
    pub suspends: (u8, u64),
    pub hold: u64,
    /// If it names its mutexes: for each that it locks, by how much that hold is shorter.
    pub locks: Option<[Option<u64>; 2]>,
    pub jitter: u64,
    /// When its rate is changed, and how.
    pub changes: Vec<(u64, Change)>,
    pub deadline: u64,
    /// By how much the period is longer than the deadline.
    pub rest: u64,
    /// By how much [`Case::fit_deadlines`] puts the deadline after the bound.
    pub laxity: u64,
    /// The bound is its demand, even if that leaves it unprotected.
    pub is_tight: bool,
    pub cost: u32,
    pub allowance: Option<u64>,
    pub sheds: bool,
    /// Its listed jobs keep to nothing but its stretch and its hold time.
    pub is_faulty: bool,
    /// After these, the last comes again in each period, and keeps to the declaration.
    pub jobs: Vec<Job>,
    /// When it is woken for no job, and how long it then computes if it is faulty.
    pub wakes: Vec<(u64, u64)>,
}

#[derive(Clone, Debug)]
pub struct Case {
    pub policy: Policy,
    pub window: Window,
    pub overhead: u64,
    pub mutexes: usize,
    /// In rank order, and background tasks last.
    pub tasks: Vec<Spec>,
    /// The task whose response the search lengthens.
    pub victim: usize,
    /// A call of `set_value`: when, for which task, and the new cost.
    pub revalues: Option<(u64, usize, u32)>,
}

impl Spec {
    pub fn period(&self) -> u64 {
        // An event at the very instant that the last job ends could find no one listening.
        self.deadline + self.jitter + self.rest.max(u64::from(self.release == Release::JobOn))
    }

    /// Whether the analysis covers it.
    pub fn is_ranked(&self) -> bool {
        !matches!(self.release, Release::Background | Release::BestEffort)
    }

    /// Whether only the executor can tell when its jobs arrive.
    pub fn has_unplanned_jobs(&self) -> bool {
        matches!(self.release, Release::Service | Release::BestEffort) || !self.changes.is_empty()
    }

    /// For how long it may hold this mutex, or zero.
    pub fn hold_of(&self, mutex: usize) -> u64 {
        match self.locks.map_or(Some(0), |locks| locks[mutex]) {
            Some(shorter) if self.hold > 0 => self.hold.saturating_sub(shorter).max(1),
            _ => 0,
        }
    }

    /// The longest that it may keep the executor out, without the overhead.
    pub fn stretch(&self) -> u64 {
        match self.yields {
            Yields::Undeclared => self.wcet,
            Yields::Stretch(stretch) => stretch,
            Yields::Preemptible => 0,
        }
    }

    pub fn can_sleep_under_lock(&self) -> bool {
        self.hold > 0 && self.suspends.0 > 0
    }

    pub fn task(&self, index: usize) -> Task {
        let (name, period) = (NAMES[index], us(self.period()));
        let mut task = match self.release {
            Release::Periodic => Task::periodic(name, period).offset(us(self.jobs[0].at.max(1))),
            Release::Trigger | Release::JobOn => {
                Task::sporadic(name, period).jitter(us(self.jitter))
            }
            Release::Service => Task::service(name, period),
            Release::BestEffort => Task::periodic(name, us(self.rest + 5))
                .offset(us(self.jobs[0].at.max(1)))
                .wcet(us(self.wcet))
                .best_effort(),
            Release::Background => Task::background(name),
        };
        task = match self.yields {
            Yields::Undeclared => task,
            Yields::Stretch(stretch) => task.stretch(us(stretch)),
            Yields::Preemptible => task.preemptible(),
        };
        task = task.suspends(self.suspends.0, us(self.suspends.1));
        task = match self.locks {
            None => task.holds(us(self.hold)),
            Some(_) => {
                let locks = [0, 1].map(|mutex| (MUTEXES[mutex], us(self.hold_of(mutex))));
                task.locks(Vec::from_iter(locks.into_iter().filter(|it| it.1 > us(0))).leak())
            }
        };
        if !self.is_ranked() {
            return task;
        }
        if let Some(allowance) = self.allowance {
            task = task.allowance(us(allowance));
        }
        if self.sheds {
            task = task.on_late(OnLate::Shed);
        }
        (task.wcet(us(self.wcet)).deadline(us(self.deadline))).value(Value::firm(self.cost))
    }

    /// The arrivals of its listed jobs, and then one in each period.
    pub fn arrivals(&self) -> impl Iterator<Item = u64> + '_ {
        // The earliest that the next may come, with all the jitter that is left.
        let (mut last, mut earliest) = (None, 0);
        (0..).map(move |number| {
            let job = self.jobs.get(number);
            let is_free = self.is_faulty || !self.is_ranked() || self.release == Release::Service;
            let at = match (last, job) {
                (None, _) => self.jobs[0].at.max(1),
                (Some(last), Some(job)) if self.release != Release::Periodic => {
                    job.at.max(if is_free { last } else { earliest })
                }
                _ => earliest,
            };
            let leeway = last.map_or(self.jitter, |_| at.saturating_sub(earliest));
            earliest = at + self.period() - leeway.min(self.jitter);
            *last.insert(at)
        })
    }
}

impl Case {
    pub fn ranked(&self) -> usize {
        self.tasks.iter().filter(|spec| spec.is_ranked()).count()
    }

    pub fn set(&self) -> Option<Set> {
        let config = Config::new().policy(self.policy).window(self.window);
        let tasks = self.tasks.iter().enumerate();
        let tasks: Vec<_> = tasks.map(|(index, spec)| spec.task(index)).collect();
        Set::from_slice(config.overhead(us(self.overhead)), &tasks).ok()
    }

    /// The same case with the costs that are in force at its end.
    pub fn revalued(&self) -> Self {
        let mut case = self.clone();
        if let Some((_, task, cost)) = case.revalues.take() {
            case.tasks[task].cost = cost;
        }
        case
    }

    /// Puts each deadline at the least for which the task is protected, or else feasible, plus its
    /// laxity. `None` if the set is infeasible even so.
    pub fn fit_deadlines(&mut self) -> Option<()> {
        for (index, spec) in self.tasks.iter_mut().enumerate() {
            spec.deadline = if spec.is_ranked() {
                LONGEST_DEADLINE + index as u64
            } else {
                LONGEST_DEADLINE
            };
        }
        let mut earliest = 1;
        for rank in 0..self.ranked() {
            let analysis = self.set()?.iter().nth(rank)?;
            let (demand, spec) = (analysis.demand().as_micros(), &mut self.tasks[rank]);
            let bound = match (self.policy, analysis.escalated_demand()) {
                _ if spec.is_tight => demand,
                (Policy::Isolated, Some(beside_faults)) => beside_faults.as_micros().max(demand),
                (Policy::Adm, Some(escalated)) if !spec.is_faulty => {
                    demand - spec.wcet + escalated.as_micros() + 1
                }
                _ => demand,
            };
            spec.deadline = earliest.max(bound + spec.laxity);
            earliest = spec.deadline + 1;
        }
        (earliest <= LONGEST_DEADLINE).then_some(())
    }
}
