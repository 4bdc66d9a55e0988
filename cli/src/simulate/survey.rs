//! Many runs with bursts of overruns and with endless loops, as docs/evaluation.md states them.

use adm::Analysis;
use fastrand::Rng;
use indicatif::ProgressBar;

use super::POLICIES;
use super::faults::{Faults, Trouble};
use super::run::Trial;
use crate::Verdict;
use crate::sheet::{Datum, Sheet, aligned};
use crate::system::{Set, System, declare, value};
use crate::table::row::{Kind, Row};

/// How many runs there are with no fault, and with each kind of burst.
const SEEDS: u64 = 20;
/// The most that a job takes in a burst, in WCETs.
const WORST_OVERRUN: u64 = 4;

pub(super) struct Survey<'a> {
    system: &'a System,
    /// In the order of `POLICIES`.
    sets: &'a [Set],
    /// The median cost. A task that costs more is critical.
    median: u32,
    groups: Vec<(&'static str, Vec<Trial>)>,
}

/// Late jobs, apart from a stuck task's own and from best-effort ones.
#[derive(Clone, Copy, Default)]
struct Late {
    critical: u64,
    other: u64,
    /// Of sound, protected tasks that cost at least as much as every faulty one.
    covered: u64,
}

pub(super) struct Findings {
    title: String,
    groups: Vec<(&'static str, Vec<Late>)>,
}

fn cost(row: &Row) -> u32 {
    value(row).cost()
}

/// Runs in which a burst strikes each task that `is_exposed` with a chance of one half.
fn bursts(rows: &[Row], like: &Trial, is_exposed: impl Fn(&Row) -> bool) -> Vec<Trial> {
    let draw = |seed| {
        let mut rng = Rng::with_seed(seed);
        let trouble = |row: &Row| Trouble {
            overrun: (rng.bool() && is_exposed(row) && row.wcet > 0)
                .then_some((0, (WORST_OVERRUN - 1) * row.wcet)),
            ..Trouble::default()
        };
        let faults = Faults {
            of_tasks: rows.iter().map(trouble).collect(),
            during: like.length / 5..like.length * 2 / 5,
            chance: 1.0,
        };
        Trial {
            seed,
            faults,
            ..like.clone()
        }
    };
    (0..SEEDS).map(draw).collect()
}

/// A run for each task that `is_exposed`, in which its first job never ends. All tasks start
/// together, so even the slowest has a job in the run.
fn each_stuck(rows: &[Row], like: &Trial, is_exposed: impl Fn(&Row) -> bool) -> Vec<Trial> {
    let trial = |index: usize| {
        let mut trial = like.clone();
        trial.faults.of_tasks[index].is_stuck = true;
        trial
    };
    let is_tried =
        |&index: &usize| is_exposed(&rows[index]) && rows[index].kind != Kind::Background;
    (0..rows.len()).filter(is_tried).map(trial).collect()
}

impl<'a> Survey<'a> {
    /// Its runs are `like` a trial with no fault.
    pub(super) fn new(system: &'a System, sets: &'a [Set], like: &Trial) -> Self {
        let rows = &system.tasks;
        let mut costs = Vec::from_iter(rows.iter().map(cost));
        costs.sort_unstable();
        let median = costs
            .get(costs.len().saturating_sub(1) / 2)
            .copied()
            .unwrap_or(0);
        let groups = vec![
            ("no fault", bursts(rows, like, |_| false)),
            (
                "burst in other tasks",
                bursts(rows, like, |row| cost(row) <= median),
            ),
            ("burst in any task", bursts(rows, like, |_| true)),
            (
                "each other task stuck",
                each_stuck(rows, like, |row| cost(row) <= median),
            ),
            (
                "each critical task stuck",
                each_stuck(rows, like, |row| cost(row) > median),
            ),
        ];
        Self {
            system,
            sets,
            median,
            groups,
        }
    }

    pub(super) fn runs(&self) -> usize {
        self.sets.len()
            * self
                .groups
                .iter()
                .map(|(_, trials)| trials.len())
                .sum::<usize>()
    }

    fn count_late(&self, set: &Set, trials: &[Trial], progress: &ProgressBar) -> Late {
        let mut total = Late::default();
        let is_protected = |row| {
            set.analysis(declare(row))
                .is_some_and(|it| it.is_protected())
        };
        let protected = Vec::from_iter(self.system.tasks.iter().map(is_protected));
        for trial in trials {
            let tasks = || self.system.tasks.iter().zip(&trial.faults.of_tasks);
            let faulty = tasks().filter(|(_, trouble)| !trouble.is_none());
            let costliest = faulty.map(|(row, _)| cost(row)).max().unwrap_or(0);
            let stats = trial.run(self.system, set, progress).stats;
            for (index, (row, trouble)) in tasks()
                .enumerate()
                .filter(|(_, (row, trouble))| row.is_guaranteed() && !trouble.is_stuck)
            {
                let late = stats[index].map_or(0, |stats| u64::from(stats.late()));
                *if cost(row) > self.median {
                    &mut total.critical
                } else {
                    &mut total.other
                } += late;
                if trouble.is_none() && protected[index] && cost(row) >= costliest {
                    total.covered += late;
                }
            }
        }
        total
    }

    pub(super) fn run(&self, progress: &ProgressBar) -> Findings {
        let groups = Vec::from_iter(self.groups.iter().map(|(name, trials)| {
            let late = (self.sets.iter()).map(|set| self.count_late(set, trials, progress));
            (*name, late.collect())
        }));
        progress.finish_and_clear();
        let rows = &self.system.tasks;
        let critical = rows.iter().filter(|row| cost(row) > self.median).count();
        let protected = (self.sets.last().iter().flat_map(|set| set.iter()))
            .filter(Analysis::is_protected)
            .count();
        let title = format!(
            "{} tasks, {critical} critical, {protected} protected under isolation",
            rows.len()
        );
        Findings { title, groups }
    }
}

impl Findings {
    /// How many late jobs broke isolation's promise.
    fn broken(&self) -> u64 {
        let isolated = self.groups.iter().filter_map(|(_, late)| late.last());
        isolated.map(|late| late.covered).sum()
    }

    pub(super) fn verdict(&self) -> Verdict {
        if self.broken() == 0 {
            Verdict::Yes
        } else {
            Verdict::No
        }
    }

    pub(super) fn sheet(&self) -> Sheet {
        let rows = self.groups.iter().flat_map(|(fault, late)| {
            POLICIES.iter().zip(late).map(|((_, policy), late)| {
                vec![
                    Datum::Text(policy),
                    Datum::Text(fault),
                    Datum::Count(late.critical),
                    Datum::Count(late.other),
                ]
            })
        });
        Sheet {
            keys: &["policy", "fault", "late_critical", "late_other"],
            rows: rows.collect(),
        }
    }

    pub(super) fn to_text(&self) -> String {
        let headings = ["late jobs, critical / other"]
            .into_iter()
            .chain(POLICIES.map(|(_, name)| name));
        let mut rows = vec![Vec::from_iter(headings.map(String::from))];
        for &(fault, ref late) in &self.groups {
            let cells = late
                .iter()
                .map(|late| format!("{} / {}", late.critical, late.other));
            rows.push([fault.into()].into_iter().chain(cells).collect());
        }
        let verdict = match self.broken() {
            0 => "Under isolation no fault made a sound, protected task late that costs as much."
                .into(),
            late => format!("{late} jobs were late against isolation's promise."),
        };
        format!("{}\n{}\n{verdict}\n", self.title, aligned(&rows))
    }
}
