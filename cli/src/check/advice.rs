//! The kinds of change that can mend a set, and the words for them.

use adm::Value;

use super::search::{Advice, Goal, Search, mildest};
use crate::sheet::MOST_NAMES;
use crate::system::{System, value};
use crate::table::number::with_unit;
use crate::table::row::{Kind, Row};

/// No period is made longer than this many times.
const MOST_SLOWDOWN: u64 = 16;

impl Search<'_> {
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
        let pairs = self.system.tasks.iter().zip(&changed.tasks);
        if pairs.filter(|(old, new)| old != new).count() > MOST_NAMES {
            let all = self.edited(&rows, |row| edit(row, time));
            return self.advice(&all, |_| {
                format!("{words} of every task to at most {}", with_unit(time))
            });
        }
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

    /// The last resort, which also makes room for the times that are not the tasks' own.
    fn all_slower(&self, first: fn(&mut Row), words: &str) -> Option<Advice> {
        let rows = Vec::from_iter(0..self.system.tasks.len());
        let scaled = |percent: u64| {
            let scale = |time: u64| time.saturating_mul(percent).div_ceil(100);
            self.edited(&rows, |row| {
                first(row);
                (row.period, row.hertz, row.deadline) =
                    (scale(row.period), None, row.deadline.map(scale));
            })
        };
        let mut percents = (1..=12).map(|doublings| 100 << doublings);
        let works = |percent| self.is_met(&scaled(percent));
        let percent = mildest(percents.find(|&percent| works(percent))?, 100, works)?;
        self.advice(&scaled(percent), |_| {
            format!("{words}lengthen every task's period and deadline to {percent}% of what it is")
        })
    }

    /// A faster processor, after `first` has changed each task.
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
        for last_resort in [Search::all_lighter, Search::all_slower] {
            let preemptible = |row: &mut Row| row.preemptible = Some(true);
            advice.extend(last_resort(&search, |_| {}, ""));
            if system.tasks.iter().any(|row| !row.is_preemptible()) {
                advice.extend(last_resort(
                    &search,
                    preemptible,
                    "make every task preemptible, and ",
                ));
            }
        }
    }
    advice
}
