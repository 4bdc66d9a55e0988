//! One run of a system under one policy. Times are in microseconds.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use adm::testing::{Fault, Sim};
use adm::trace::Trace;
use adm::{Instant, Mutex, Preemption, Stack, Stats, us};
use fastrand::Rng;
use indicatif::ProgressBar;

use super::code::Code;
use super::faults::{Faults, Trouble};
use crate::system::{Set, System, declare};
use crate::table::row::{Kind, Row};

// SAFETY: the tasks share only `adm::Mutex`es and take no critical section, and on the host each
// gets a large stack.
const PREEMPTION: Preemption = unsafe { Preemption::new() };
static STACK: Stack<0> = Stack::new();

/// A timeline keeps this many of its latest events.
const MOST_EVENTS: usize = 1 << 20;
/// The progress bar moves after about this many jobs and stretches.
const STEPS_AT_ONCE: f64 = 1e5;

/// All that decides a run, but for the policy.
#[derive(Clone)]
pub(super) struct Trial {
    pub(super) length: u64,
    pub(super) seed: u64,
    /// The least share of its WCET that a job takes.
    pub(super) least: f64,
    pub(super) faults: Faults,
    /// The time of which a timeline is wanted.
    pub(super) shown: Option<Range<u64>>,
}

pub(super) struct Outcome {
    /// In the order of the rows. A background task has none.
    pub(super) stats: Vec<Option<Stats>>,
    pub(super) trace: Option<Trace>,
}

impl Trial {
    /// About how many jobs and stretches it has.
    pub(super) fn steps(&self, system: &System) -> f64 {
        let rate = |(row, trouble): (&Row, &Trouble)| {
            let is_endless = !trouble.is_none() || row.kind == Kind::Background;
            let share = if is_endless { 1.0 } else { row.load() };
            let stretch = if row.is_preemptible() {
                1000
            } else {
                row.longest_stretch()
            };
            let period = trouble
                .early
                .or(Some(row.period).filter(|&period| period > 0));
            share / stretch as f64 + period.map_or(0.0, |period| 1.0 / period as f64)
        };
        let rates = system.tasks.iter().zip(&self.faults.of_tasks).map(rate);
        let interrupts = system.interrupts.iter().map(|row| 1.0 / row.period as f64);
        rates.chain(interrupts).sum::<f64>() * self.length as f64
    }

    pub(super) fn run(&self, system: &System, set: &Set, progress: &ProgressBar) -> Outcome {
        let mut sim = Sim::seeded(set, self.seed);
        sim.keep_events(0);
        sim.charge_costs();
        self.spawn(&mut sim, system);
        let leap = (self.length as f64 * STEPS_AT_ONCE / self.steps(system)).max(1.0) as u64;
        let run_until = |sim: &mut Sim, end: u64| {
            while let now = sim.now().as_micros()
                && now < end
            {
                sim.run_until(Instant::from_micros(end.min(now.saturating_add(leap))));
                progress.inc(sim.now().as_micros() - now);
            }
        };
        let trace = self.shown.as_ref().map(|shown| {
            // A job that is pending when the timeline begins is drawn from its arrival.
            run_until(
                &mut sim,
                shown.start.saturating_sub(shown.end - shown.start),
            );
            sim.keep_events(MOST_EVENTS);
            run_until(&mut sim, shown.end);
            let [from, to] = [shown.start, shown.end].map(Instant::from_micros);
            let trace = sim.trace().between(from, to);
            sim.keep_events(0);
            trace
        });
        run_until(&mut sim, self.length);
        let stats = |row: &Row| (row.kind != Kind::Background).then(|| sim.stats(declare(row)));
        Outcome {
            stats: system.tasks.iter().map(stats).collect(),
            trace,
        }
    }

    fn spawn(&self, sim: &mut Sim, system: &System) {
        let (mut seeds, mut mutexes) = (Rng::with_seed(!self.seed), HashMap::new());
        let mut mutex = |name| {
            mutexes
                .entry(name)
                .or_insert_with(|| Arc::new(Mutex::named(name, ())))
                .clone()
        };
        // A task that declares `holds` may lock any mutex, so it takes one that others want.
        let named = system.tasks.iter().flat_map(|row| &row.locks);
        let any = named.map(|&(name, _)| name).next().unwrap_or("");
        let Faults {
            of_tasks,
            during,
            chance,
        } = &self.faults;
        for (row, &trouble) in system.tasks.iter().zip(of_tasks) {
            let task = declare(row);
            let locks = (row.locks.iter().copied()).chain(row.holds.map(|hold| (any, hold)));
            let code = Code {
                row: row.clone(),
                locks: locks.map(|(name, hold)| (mutex(name), hold)).collect(),
                seed: seeds.u64(..),
                least: self.least,
                trouble,
                during: during.clone(),
                chance: *chance,
            };
            if row.is_preemptible() {
                let spawned = sim.enter(|| PREEMPTION.spawn(task, &STACK, code.run()));
                spawned.expect("the task is in the set, and is spawned once");
            } else {
                sim.spawn(task, code.run());
            }
            if row.kind == Kind::Sporadic {
                sim.source(task);
            }
            if let Some(gap) = trouble.early {
                let [from, to] = [during.start, during.end].map(|at| Instant::MIN + us(at));
                sim.inject(
                    Fault::early_arrival(task, us(gap))
                        .during(from..to)
                        .chance(*chance),
                );
            }
        }
    }
}
