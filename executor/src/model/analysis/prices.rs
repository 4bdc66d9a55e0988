//! Which way the executor decides for a set, and what each of its steps takes on that way.

use crate::model::plan::{Path, Plan};
use crate::model::task::{Kind, Task, Yields};

/// What the executor's steps take on one [`Path`], in nanoseconds.
#[derive(Clone, Copy)]
pub(in crate::model) struct Prices {
    pub(super) release: u64,
    pub(super) wake: u64,
    /// Serving one check. None falls due with no fault.
    pub(super) check: u64,
    /// One poll of a task that does not let the executor in.
    pub(super) dispatch: u64,
    pub(super) checkpoint: u64,
    /// The first checkpoint of a poll, which only sets the alarm.
    pub(super) arming: u64,
    pub(super) preemption: u64,
    /// What a poll between two jobs takes more, since the task has no budget then.
    pub(super) between_jobs: u64,
}

impl Prices {
    /// Giving the task the CPU. The first checkpoint of each poll sets the alarm.
    pub(super) const fn poll(&self, task: &Task) -> u64 {
        self.dispatch
            + match yields(task) {
                Yields::Undeclared => 0,
                Yields::Declared => self.arming,
                Yields::Preemptible => self.preemption,
            }
    }

    /// Letting the executor in, in the middle of a poll that then goes on.
    pub(super) const fn look(&self, task: &Task) -> u64 {
        match yields(task) {
            Yields::Undeclared => 0,
            Yields::Declared => self.checkpoint,
            Yields::Preemptible => self.poll(task),
        }
    }

    /// Giving way in the middle of a poll, and getting the CPU back.
    pub(super) const fn switch(&self, task: &Task) -> u64 {
        match yields(task) {
            Yields::Declared => self.checkpoint + self.poll(task),
            Yields::Undeclared | Yields::Preemptible => self.look(task),
        }
    }
}

/// How a task lets the executor in. Taking a mutex is a checkpoint, whatever it has declared.
pub(super) const fn yields(task: &Task) -> Yields {
    match task.yields {
        Yields::Undeclared if task.hold > 0 => Yields::Declared,
        declared => declared,
    }
}

/// A periodic job is released with no wake.
pub(super) const fn is_woken(task: &Task) -> bool {
    matches!(task.kind, Kind::Sporadic | Kind::Service) || task.suspensions > 0
}

impl Plan<'_> {
    /// The dearest way in which the executor decides while there is no fault.
    pub(in crate::model) const fn fault_free_path(&self) -> Path {
        if !self.config.policy.goes_by_rank() {
            return Path::Fault;
        }
        // Working out an arrival at an uneven rate is priced as a decision.
        let (mut is_contested, mut entries) = (self.digest.has_uneven_rates, self.entries);
        while let [entry, rest @ ..] = entries {
            is_contested |=
                entry.task.hold > 0 || entry.task.is_best_effort || entry.task.is_service();
            entries = rest;
        }
        if is_contested {
            Path::Contested
        } else {
            Path::Routine
        }
    }

    /// Whether a job may need one more poll after its end: a `job_on` that has given way, or a
    /// poll that has been preempted.
    pub(super) const fn is_polled_between_jobs(&self, rank: usize) -> bool {
        let task = &self.entries[rank].task;
        match yields(task) {
            _ if task.is_service() => false,
            Yields::Preemptible => rank > 0 || is_woken(task) || self.woken_beside(rank) > 0,
            _ => rank > 0 && matches!(task.kind, Kind::Sporadic),
        }
    }

    /// How many other tasks with deadlines have wakes.
    pub(super) const fn woken_beside(&self, rank: usize) -> u64 {
        let (mut count, mut other) = (0, 0);
        while other < self.ranked {
            count += (other != rank && is_woken(&self.entries[other].task)) as u64;
            other += 1;
        }
        count
    }

    pub(in crate::model) const fn prices(&self, path: Path) -> Prices {
        let costs = self.config.costs.unpack();
        let decision = match path {
            Path::Routine => 0,
            Path::Contested => costs.decision,
            Path::Fault => costs.decision + self.ranked as u64 * costs.decision_per_task,
        };
        // The decision before that poll is contested, and so is the one after it.
        let is_extra = matches!(path, Path::Routine) && self.is_isolated();
        Prices {
            release: costs.release,
            wake: costs.wake,
            check: costs.dispatch * matches!(path, Path::Fault) as u64,
            dispatch: costs.dispatch + decision,
            checkpoint: costs.checkpoint + decision,
            arming: costs.checkpoint,
            preemption: costs.preemption,
            between_jobs: 2 * costs.decision * is_extra as u64,
        }
    }
}
