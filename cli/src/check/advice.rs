//! What to change. Each piece of advice is found by trial, and the analysis has accepted the very
//! table that it gives. It is the mildest of its kind that the search met, and may not be the best.

use adm::Value;
use serde::Serialize;

use crate::sheet::listed;
use crate::system::{System, value};
use crate::table::column::Column;
use crate::table::number::with_unit;
use crate::table::row::{Kind, Row};

/// Each of so many changes is tried for whether the others are enough.
const MOST_TRIED_SINGLY: usize = 16;
/// No period is made longer than this many times.
const MOST_SLOWDOWN: u64 = 16;

#[derive(Clone, Copy)]
pub(super) enum Goal {
    Feasible,
    /// Every task is protected.
    Protected,
}

#[derive(Serialize)]
pub(super) struct Advice {
    pub(super) text: String,
    changes: Vec<Change>,
}

/// The new text of a cell.
#[derive(Serialize)]
struct Change {
    task: &'static str,
    column: &'static str,
    value: String,
}

/// The cells in which two rows differ.
fn changes(old: &Row, new: &Row) -> impl Iterator<Item = Change> + use<> {
    let cells = |row: &Row| {
        let locks = (row.locks.iter()).map(|&(name, hold)| format!("{name}:{}", with_unit(hold)));
        [
            (Column::Kind, Some(row.kind.word().into())),
            (Column::Period, Some(with_unit(row.period))),
            (Column::Wcet, Some(with_unit(row.wcet))),
            (
                Column::Deadline,
                Some(with_unit(row.deadline.unwrap_or(row.period))),
            ),
            (Column::Stretch, row.stretch.map(with_unit)),
            (
                Column::Preemptible,
                row.is_preemptible().then(|| "yes".into()),
            ),
            (Column::Holds, row.holds.map(with_unit)),
            (Column::Locks, Some(locks.collect::<Vec<_>>().join("; "))),
        ]
    };
    let task = new.name;
    let changed = cells(new)
        .into_iter()
        .zip(cells(old))
        .filter(|(new, old)| new != old);
    changed.filter_map(move |((column, value), _)| {
        Some(Change {
            task,
            column: column.name(),
            value: value?,
        })
    })
}

/// The number nearest to `bad` for which `works`, or a round one near that. `None` if `good` fails.
fn mildest(mut good: u64, mut bad: u64, works: impl Fn(u64) -> bool) -> Option<u64> {
    if !works(good) {
        return None;
    }
    let worst = bad;
    while good.abs_diff(bad) > (good / 200).max(1) {
        let middle = good.midpoint(bad);
        *if works(middle) { &mut good } else { &mut bad } = middle;
    }
    let step = 10u64.pow(good.max(10).ilog10() - 1);
    let mut round = [good / step * step, good.next_multiple_of(step)];
    round.sort_by_key(|number| number.abs_diff(worst));
    Some(
        round
            .into_iter()
            .find(|&number| number == good || works(number))
            .unwrap_or(good),
    )
}

struct Search<'a> {
    system: &'a System,
    goal: Goal,
}

impl Search<'_> {
    fn is_met(&self, system: &System) -> bool {
        system.analyse().is_ok_and(|set| match self.goal {
            Goal::Feasible => true,
            Goal::Protected => set
                .iter()
                .all(|task| task.is_protected() || task.is_best_effort()),
        })
    }

    fn edited(&self, rows: &[usize], edit: impl Fn(&mut Row)) -> System {
        let mut system = self.system.clone();
        rows.iter()
            .for_each(|&index| edit(&mut system.tasks[index]));
        system
    }

    /// The rows for which `need` is above zero, with the largest need first.
    fn by_need(&self, need: impl Fn(&Row) -> u64) -> Vec<usize> {
        let tasks = &self.system.tasks;
        let mut rows = Vec::from_iter((0..tasks.len()).filter(|&index| need(&tasks[index]) > 0));
        rows.sort_by_key(|&index| std::cmp::Reverse(need(&tasks[index])));
        rows
    }

    /// Makes the edit in as few of `rows` as will do, the first before the last.
    fn fewest(&self, rows: &[usize], edit: impl Fn(&mut Row)) -> Option<System> {
        let works = |rows: &[usize]| self.is_met(&self.edited(rows, &edit));
        let first = |count: u64| &rows[..rows.len().min(count as usize)];
        let mut rows = first(mildest(rows.len() as u64, 0, |count| works(first(count)))?).to_vec();
        for index in (0..rows.len()).rev().take(MOST_TRIED_SINGLY) {
            let without = [&rows[..index], &rows[index + 1..]].concat();
            if works(&without) {
                rows = without;
            }
        }
        Some(self.edited(&rows, edit))
    }

    /// Finds the mildest number for the edit, and then the fewest rows.
    fn tuned(
        &self,
        rows: &[usize],
        (good, bad): (u64, u64),
        edit: impl Fn(&mut Row, u64),
    ) -> Option<(System, u64)> {
        let works = |number| self.is_met(&self.edited(rows, |row| edit(row, number)));
        let number = mildest(good, bad, works)?;
        Some((self.fewest(rows, |row| edit(row, number))?, number))
    }

    /// `words` is given the names of the tasks that are changed.
    fn advice(&self, changed: &System, words: impl Fn(String) -> String) -> Option<Advice> {
        let pairs = || {
            self.system
                .tasks
                .iter()
                .zip(&changed.tasks)
                .filter(|(old, new)| old != new)
        };
        let names = match pairs().count() {
            count if count == changed.tasks.len() && count > 2 => "every task".into(),
            _ => listed(pairs().map(|(row, _)| row.name)),
        };
        self.is_met(changed).then(|| Advice {
            text: words(names),
            changes: pairs().flat_map(|(old, new)| changes(old, new)).collect(),
        })
    }

    /// Caps a time that `length` gives of each task.
    fn capped(
        &self,
        length: fn(&Row) -> u64,
        cap: fn(&mut Row, u64),
        words: &str,
    ) -> Option<Advice> {
        let rows = self.by_need(length);
        let longest = length(&self.system.tasks[*rows.first()?]);
        let edit = |row: &mut Row, time| {
            if length(row) > time {
                cap(row, time);
            }
        };
        let (changed, time) = self.tuned(&rows, (1, longest), edit)?;
        self.advice(&changed, |names| {
            format!("{words} of {names} to {}", with_unit(time))
        })
    }

    fn preemption(&self) -> Option<Advice> {
        let changed = self.fewest(&self.by_need(Row::longest_stretch), |row| {
            row.preemptible = Some(true)
        })?;
        self.advice(&changed, |names| format!("make {names} preemptible"))
    }

    fn later_deadlines(&self, rows: &[usize]) -> Option<Advice> {
        let period = |&index: &usize| self.system.tasks[index].period;
        let edit = |row: &mut Row, time: u64| {
            row.deadline = row.deadline.map(|old| time.clamp(old, row.period.max(old)));
        };
        let (changed, time) = self.tuned(rows, (rows.iter().map(period).max()?, 0), edit)?;
        let or_period = if rows.iter().map(period).any(|it| it < time) {
            ", or to the period"
        } else {
            ""
        };
        let time = with_unit(time.min(rows.iter().map(period).max()?));
        self.advice(&changed, |names| {
            format!("lengthen the deadline of {names} to {time}{or_period}")
        })
    }

    fn slower(&self, index: usize) -> Option<Advice> {
        let old = self.system.tasks[index].period;
        let edit = |row: &mut Row, time| (row.period, row.hertz, row.deadline) = (time, None, None);
        let (changed, time) = self.tuned(&[index], (old * MOST_SLOWDOWN, old), edit)?;
        let time = with_unit(time);
        self.advice(&changed, |name| {
            format!("lengthen the period and the deadline of {name} to {time}")
        })
    }

    fn lighter(&self, index: usize) -> Option<Advice> {
        let old = self.system.tasks[index].wcet;
        let (changed, time) = self.tuned(&[index], (old.div_ceil(4), old), |row, time| {
            row.wcet = time
        })?;
        self.advice(&changed, |name| {
            format!("cut the WCET of {name} to {}", with_unit(time))
        })
    }

    /// Gives up the guarantee of some of the cheapest tasks, the heaviest first.
    fn best_effort(&self) -> Option<Advice> {
        let costs = self.system.tasks.iter().map(|row| value(row).cost());
        let least = costs.min().filter(|&cost| cost < Value::INFINITE)?;
        let is_cheap = |row: &Row| row.kind == Kind::Periodic && value(row).cost() == least;
        let mut rows = self.by_need(|row| (row.load() * 1e9) as u64 * u64::from(is_cheap(row)));
        rows.truncate(self.system.tasks.len() / 2);
        let changed = self.fewest(&rows, |row| row.kind = Kind::BestEffort)?;
        self.advice(&changed, |names| {
            format!("make {names} best-effort, with no guarantee")
        })
    }

    /// The last resort: a faster processor, after `first` has changed each task.
    fn all_lighter(&self, first: fn(&mut Row), words: &str) -> Option<Advice> {
        let rows = Vec::from_iter(0..self.system.tasks.len());
        let scaled = |percent: u64| {
            let scale = |time: u64| (time * percent).div_ceil(100);
            self.edited(&rows, |row| {
                first(row);
                row.wcet = scale(row.wcet);
                row.stretch = row.stretch.map(scale);
                row.change_holds(scale);
            })
        };
        let percent = mildest(1, 100, |percent| self.is_met(&scaled(percent)))?;
        self.advice(&scaled(percent), |_| {
            format!("{words}cut every WCET, stretch and hold to {percent}% of what it is")
        })
    }
}

/// `victims` are the tasks whose deadlines are in danger.
pub(super) fn advise(system: &System, goal: Goal, victims: &[&str]) -> Vec<Advice> {
    let search = Search { system, goal };
    let victims = search.by_need(|row| u64::from(victims.contains(&row.name)));
    let tight = search.by_need(|row| row.deadline.map_or(0, |_| row.period));
    let heaviest = search.by_need(|row| (row.load() * 1e9) as u64 * u64::from(row.is_guaranteed()));
    let longest = search.by_need(Row::longest_stretch);
    let mut culprits = Vec::from_iter(
        [&victims, &longest, &heaviest]
            .iter()
            .filter_map(|rows| rows.first().copied()),
    );
    culprits.retain(|&index| system.tasks[index].wcet > 0);
    culprits.dedup();
    let stretch = |row: &mut Row, time| row.stretch = Some(time);
    let hold = |row: &mut Row, time: u64| row.change_holds(|hold| hold.min(time));
    let mut advice = Vec::from_iter(
        [
            search.capped(
                Row::longest_stretch,
                stretch,
                "add checkpoints, to cut the stretch",
            ),
            search.preemption(),
            search.capped(Row::longest_hold, hold, "cut the mutex hold"),
            (search.later_deadlines(&victims)).or_else(|| search.later_deadlines(&tight)),
            culprits.iter().find_map(|&index| search.slower(index)),
            culprits.iter().find_map(|&index| search.lighter(index)),
            matches!(goal, Goal::Feasible)
                .then(|| search.best_effort())
                .flatten(),
        ]
        .into_iter()
        .flatten(),
    );
    if advice.is_empty() {
        let either = |row: &Row| row.longest_stretch().max(row.longest_hold());
        let both = |row: &mut Row, time: u64| {
            row.change_holds(|hold| hold.min(time));
            if row.longest_stretch() > time {
                row.stretch = Some(time);
            }
        };
        advice.extend(search.capped(either, both, "cut any longer stretch and mutex hold"));
        let preemptible = |row: &mut Row| row.preemptible = Some(true);
        advice.extend(search.all_lighter(|_| {}, ""));
        if system.tasks.iter().any(|row| !row.is_preemptible()) {
            advice.extend(search.all_lighter(preemptible, "make every task preemptible, and "));
        }
    }
    advice
}
