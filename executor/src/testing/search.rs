//! Trying many seeds for the worst case, and finding how much overrun it takes to make a task late.

use alloc::format;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use embassy_time::Duration;

use super::report::{Report, not_in_set};
use super::sim::Sim;
use crate::model::task::Task;
use crate::model::time::Ticks;
use crate::set::TaskSet;
use crate::set::summary::Analysis;
use crate::trace::in_millis;

/// How much every job of one task can overrun before the watched task is late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bearable {
    /// The watched task is late already.
    Nothing,
    /// With this much it is on time under every seed, and with one tick more it is not.
    UpTo(Duration),
    /// It is on time even if the first job lasts for the whole run.
    Any,
}

/// What a [`search`] found. `Display` prints the worst run, and each task's bearable overrun.
#[derive(Clone, Debug)]
pub struct WorstCase {
    report: Report,
    /// In the order of declaration.
    bearable: Vec<(&'static str, Bearable)>,
}

/// Runs `scenario` under each seed, and finds the worst case for the `watched` task.
///
/// `scenario` is given a [`Sim::seeded`]: it spawns the tasks, injects any faults, and runs. It is
/// then run again with each task overrunning in turn, some tens of times more than there are seeds.
/// A search tries cases, and proves nothing about those that it does not try.
///
/// ```
/// use adm::testing::{Bearable, search};
/// use adm::{Task, TaskSet, Value, ms};
///
/// const PID: Task = Task::periodic("pid", ms(10)).wcet(ms(2));
/// const PLAN: Task = Task::periodic("plan", ms(50)).wcet(ms(5)).value(Value::firm(9));
///
/// let worst = search(&TaskSet::new([PID, PLAN]), PLAN, 0..20, |sim| {
///     for task in [PID, PLAN] {
///         sim.spawn(task, async { loop { adm::next_job().await; } });
///     }
///     sim.charge_wcet([PID, PLAN]);
///     sim.run_for(ms(200));
/// });
/// worst.report().assert_on_time(PLAN);
/// assert_eq!(worst.bearable_overrun(PID), Bearable::Any);
/// ```
///
/// # Panics
/// If `scenario` does, or if the watched task has no job under any seed.
#[track_caller]
pub fn search<const N: usize>(
    tasks: &TaskSet<N>,
    watched: Task,
    seeds: Range<u64>,
    mut scenario: impl FnMut(&mut Sim),
) -> WorstCase {
    let mut run = |seed, overrun: Option<(usize, Ticks)>| {
        let mut sim = Sim::seeded(tasks, seed);
        if let Some((rank, time)) = overrun {
            sim.keep_events(0);
            sim.world.roles.borrow_mut()[rank].probe = time;
        }
        scenario(&mut sim);
        sim
    };
    let (mut worst, mut length) = (None, 0);
    for seed in seeds.clone() {
        let sim = run(seed, None);
        let (stats, response) = (
            sim.stats(watched),
            sim.worst_response(sim.rank(watched.name)),
        );
        let score = (stats.late() > 0, response, stats.jobs() > 0);
        if score
            > worst
                .as_ref()
                .map_or_else(Default::default, |(most, _)| *most)
        {
            worst = Some((score, sim.report()));
        }
        length = length.max(sim.now().as_ticks());
    }
    let Some(((is_late, ..), report)) = worst else {
        panic!(
            "task `{}` had no job under seeds {seeds:?}: spawn it, release it and run the `Sim`",
            watched.name
        );
    };
    let bearable = |task: Analysis| {
        let holds = |seed, time| run(seed, Some((task.rank(), time))).stats(watched).late() == 0;
        let bearable = if is_late {
            Bearable::Nothing
        } else {
            let ladder = task.wcet().as_ticks()..length;
            most_overrun(holds, report.seed(), seeds.clone(), ladder)
        };
        (task.task().name, bearable)
    };
    WorstCase {
        bearable: tasks.iter().map(bearable).collect(),
        report,
    }
}

/// The most time for which `holds` is true of every seed, given that it is for no time at all.
///
/// More overrun can do less harm, since it closes windows sooner. So the worst seed climbs the
/// `ladder` by doubling, and a bound counts only once all seeds have held at it.
fn most_overrun(
    mut holds: impl FnMut(u64, Ticks) -> bool,
    worst_seed: u64,
    seeds: Range<u64>,
    ladder: Range<Ticks>,
) -> Bearable {
    let mut rungs = core::iter::successors(Some(ladder.start), |time| time.checked_mul(2))
        .take_while(|time| ladder.contains(time));
    let first_failure = rungs.find(|&time| !holds(worst_seed, time));
    let mut bound = first_failure.unwrap_or(ladder.end);
    let (count, mut held) = (seeds.end - seeds.start, 0);
    for seed in seeds.cycle() {
        if !holds(seed, bound) {
            let mut failing = core::mem::take(&mut bound);
            while failing - bound > 1 {
                let middle = bound.midpoint(failing);
                *if holds(seed, middle) {
                    &mut bound
                } else {
                    &mut failing
                } = middle;
            }
            held = 0;
        }
        held += 1;
        if held == count {
            break;
        }
    }
    if bound == ladder.end {
        Bearable::Any
    } else {
        Bearable::UpTo(Duration::from_ticks(bound))
    }
}

impl WorstCase {
    /// The first run in which a job of the watched task took longest. A late one always counts first.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// How much every job of `task` can overrun, on top of the scenario's faults.
    ///
    /// # Panics
    /// If it is not in the set with a deadline.
    pub fn bearable_overrun(&self, task: Task) -> Bearable {
        let found = self.bearable.iter().find(|(name, _)| *name == task.name);
        found.unwrap_or_else(|| not_in_set(task)).1
    }
}

impl fmt::Display for WorstCase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cell = |index: usize| match self.bearable[index].1 {
            Bearable::Nothing => "  none".into(),
            Bearable::UpTo(time) => format!("  {} ms", in_millis(time.as_ticks())),
            Bearable::Any => "  any".into(),
        };
        self.report.write_table(f, "  bearable overrun", cell)
    }
}
