//! Trying changes to a table on the analysis. A piece of advice is made only of a table that it
//! has accepted. That is the mildest that the search met, and may not be the mildest of all.

use serde::Serialize;

use crate::sheet::listed;
use crate::system::System;
use crate::table::column::Column;
use crate::table::number::with_unit;
use crate::table::row::Row;

/// Each of so many changes is tried for whether the others are enough.
const MOST_TRIED_SINGLY: usize = 16;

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
pub(super) fn mildest(mut good: u64, mut bad: u64, works: impl Fn(u64) -> bool) -> Option<u64> {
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

pub(super) struct Search<'a> {
    pub(super) system: &'a System,
    pub(super) goal: Goal,
}

impl Search<'_> {
    pub(super) fn is_met(&self, system: &System) -> bool {
        system.analyse().is_ok_and(|set| match self.goal {
            Goal::Feasible => true,
            Goal::Protected => set
                .iter()
                .all(|task| task.is_protected() || task.is_best_effort()),
        })
    }

    pub(super) fn edited(&self, rows: &[usize], edit: impl Fn(&mut Row)) -> System {
        let mut system = self.system.clone();
        rows.iter()
            .for_each(|&index| edit(&mut system.tasks[index]));
        system
    }

    /// The rows for which `need` is above zero, with the largest need first.
    pub(super) fn by_need(&self, need: impl Fn(&Row) -> u64) -> Vec<usize> {
        let tasks = &self.system.tasks;
        let mut rows = Vec::from_iter((0..tasks.len()).filter(|&index| need(&tasks[index]) > 0));
        rows.sort_by_key(|&index| std::cmp::Reverse(need(&tasks[index])));
        rows
    }

    /// Makes the edit in as few of `rows` as will do, the first before the last.
    pub(super) fn fewest(&self, rows: &[usize], edit: impl Fn(&mut Row)) -> Option<System> {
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
    pub(super) fn tuned(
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
    pub(super) fn advice(
        &self,
        changed: &System,
        words: impl Fn(String) -> String,
    ) -> Option<Advice> {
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
}
