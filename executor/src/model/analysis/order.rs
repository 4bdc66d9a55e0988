//! Putting a set's declarations together: ranks, pipelines, and which mutex is which.

use crate::model::error::SetError;
use crate::model::limit::MOST_MUTEXES;
use crate::model::plan::Entry;
use crate::model::task::{Kind, Task, is_same};

/// The lower, the more urgent. Tasks that tie here may be ranked either way.
const fn urgency(task: &Task) -> u128 {
    match task.kind {
        Kind::Background => u128::MAX >> 32,
        _ => (task.is_best_effort as u128) << 64 | task.deadline as u128,
    }
}

/// Guaranteed tasks come first, then best-effort ones, and last the background. Within the first
/// two, the shorter deadline goes first, and then the larger cost. A tie keeps the order given.
/// A task that another is to run after then moves up to just before it.
pub(in crate::model) const fn put_in_order(entries: &mut [Entry]) -> Result<(), SetError> {
    let (count, mut sorted) = (entries.len(), 0);
    while sorted < count {
        let task = entries[sorted].task;
        let (key, mut place, mut index) = (urgency(&task), 0, 0);
        while index < sorted {
            let other = &entries[index].task;
            if is_same(other.name, task.name) {
                return Err(SetError::DuplicateName { task: other.name });
            }
            let is_as_costly = other.value.cost >= task.value.cost;
            let goes_first = match urgency(other) {
                same if same == key => is_as_costly || matches!(task.kind, Kind::Background),
                other => other < key,
            };
            (place, index) = (place + goes_first as usize, index + 1);
        }
        move_up(entries, sorted, place);
        sorted += 1;
    }
    follow_pipelines(entries)
}

const fn move_up(entries: &mut [Entry], mut from: usize, to: usize) {
    let entry = entries[from];
    while from > to {
        entries[from] = entries[from - 1];
        from -= 1;
    }
    entries[to] = entry;
}

/// The index of the task that this one is to run after.
pub(super) const fn predecessor(entries: &[Entry], task: &Task) -> Option<usize> {
    let (mut index, count) = (0, entries.len());
    while let Some(name) = task.after
        && index < count
    {
        if is_same(entries[index].task.name, name) {
            return Some(index);
        }
        index += 1;
    }
    None
}

const fn follow_pipelines(entries: &mut [Entry]) -> Result<(), SetError> {
    let (mut rank, mut moves) = (0, 0);
    while rank < entries.len() {
        let task = entries[rank].task;
        let fix = match predecessor(entries, &task) {
            None if task.after.is_some() => {
                "is to run after a task that is not in the set; list it"
            }
            Some(_) if task.is_background() => {
                "is in the background, where no order holds; remove `after`, or declare it periodic"
            }
            Some(earlier) if urgency(&entries[earlier].task) > urgency(&task) => {
                "is to run after a less urgent task; give both the same deadline"
            }
            Some(earlier) if earlier == rank || moves > entries.len() => {
                "is to run after itself, through `after`; break that circle"
            }
            Some(earlier) if earlier > rank => {
                move_up(entries, earlier, rank);
                moves += 1;
                continue;
            }
            _ => {
                (rank, moves) = (rank + 1, 0);
                continue;
            }
        };
        let task = task.name;
        return Err(SetError::Conflict { task, fix });
    }
    Ok(())
}

/// Gives each named mutex a number, so that the analysis need not compare names.
pub(in crate::model) const fn number_mutexes(mut entries: &mut [Entry]) -> Result<(), SetError> {
    let (mut names, mut count) = ([""; MOST_MUTEXES], 0);
    while let [entry, rest @ ..] = entries {
        let mut lock = 0;
        while lock < entry.task.locks.len() {
            let (name, mut number) = (entry.task.locks[lock].0, 0);
            while number < count && !is_same(names[number], name) {
                number += 1;
            }
            if number == MOST_MUTEXES {
                let fix =
                    "names one mutex more than the 32 that a set can; declare `holds` instead";
                let task = entry.task.name;
                return Err(SetError::Conflict { task, fix });
            }
            (names[number], count) = (name, count + (number == count) as usize);
            entry.mutexes.set(lock, number);
            lock += 1;
        }
        entries = rest;
    }
    Ok(())
}
