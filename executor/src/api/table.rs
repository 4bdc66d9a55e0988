//! The table that sets what has been measured beside what was declared.

use core::fmt;

use super::measure::{live_tasks, load};
use super::observing::stats_of;
use crate::kernel::{clock, current};
use crate::model::task::{Kind, Task};
use crate::model::time::{Span, duration, micros, span};
use crate::sched::stats::Stats;

/// A table of each task's longest times beside its declared ones, and what to change.
///
/// Each row is read as it is printed, so print it in a task, and where the time that this takes
/// does no harm. It has a row for each listed task, for `main`, and for each other live one.
///
/// # Panics
/// The printing does, outside a task.
pub fn measurements() -> impl fmt::Display {
    Table
}

struct Table;

struct Row {
    task: Task,
    is_listed: bool,
    stats: Stats,
    has_long_stretch: bool,
}

impl Row {
    fn of(name: &'static str) -> Self {
        current::with(|kernel| {
            let plan = kernel.plan();
            let (index, stats) = (plan.find(name), stats_of(kernel, name, true));
            let slot = index.and_then(|index| kernel.scheduler.slots.get(index));
            let limit = clock::stretch_limit(kernel, slot).saturating_add(clock::slop(kernel));
            let stretch = span(stats.longest_stretch().as_ticks());
            Self {
                task: index.map_or(Task::background(name), |index| plan.entries[index].task),
                is_listed: index.is_some(),
                has_long_stretch: clock::is_beyond(kernel, stretch, limit),
                stats,
            }
        })
    }

    /// Each time as measured and as declared, if the task has it, and whether it is too long.
    fn cells(&self) -> [Option<(Span, Span, bool)>; 5] {
        let (task, stats, [peaks]) = (&self.task, &self.stats, self.stats.peaks);
        let [stretch, response] = [stats.longest_stretch(), stats.worst_response()];
        let has_jobs = !task.is_background();
        // A service is stopped at its budget, so it can need more without having had it.
        let overruns = stats.overruns() > 0 || task.is_service() && stats.over_budget() > 0;
        let holds_wrongly = peaks.has_held_too_long || peaks.has_undeclared_lock;
        let suspends = peaks.suspended > task.suspended || peaks.suspensions > task.suspensions;
        let stretches = (span(stretch.as_ticks()), task.longest_stretch());
        let is_late = stats.late() > 0 && !task.is_best_effort;
        [
            has_jobs.then_some((peaks.job, task.wcet, overruns)),
            (!task.is_preemptible()).then_some((stretches.0, stretches.1, self.has_long_stretch)),
            (task.hold > 0 || peaks.hold > 0 || holds_wrongly).then_some((
                peaks.hold,
                task.hold,
                holds_wrongly,
            )),
            (has_jobs && (task.suspensions > 0 || peaks.suspensions > 0)).then_some((
                peaks.suspended,
                task.suspended,
                suspends,
            )),
            has_jobs.then_some((span(response.as_ticks()), task.deadline, is_late)),
        ]
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, width: usize) -> fmt::Result {
        let (task, stats, [peaks]) = (&self.task, &self.stats, self.stats.peaks);
        let (jobs, late, cpu) = (stats.jobs(), stats.late(), micros(stats.cpu_time()));
        write!(f, "\n{:width$} {jobs:8} {late:6} {cpu:10}", task.name)?;
        let cells = self.cells();
        for cell in cells {
            let Some((measured, declared, is_over)) = cell else {
                write!(f, " {:>7} {:8}", "-", "")?;
                continue;
            };
            let [measured, declared] = [measured, declared].map(|time| micros(duration(time)));
            let mark = if is_over { '>' } else { '/' };
            write!(f, " {measured:7} {mark} {declared:<6}")?;
        }
        let [job, stretch, _, suspension, _] = cells.map(|it| it.is_some_and(|it| it.2));
        let changes = [
            (job, "raise wcet"),
            (stretch && self.is_listed, "raise stretch"),
            (stretch && !self.is_listed, "list it with its stretch"),
            (peaks.has_undeclared_lock, "declare its locks"),
            (peaks.has_held_too_long, "raise its hold time"),
            (peaks.has_come_early, "lower its least gap or raise jitter"),
            (
                task.kind == Kind::Sporadic && stats.unknown_arrivals() > 0,
                "release it with a Trigger",
            ),
            (suspension, "raise suspends"),
        ];
        let mut before = " ";
        for (_, change) in changes.iter().filter(|(is_needed, _)| *is_needed) {
            write!(f, "{}{change}", core::mem::replace(&mut before, ", "))?;
        }
        if suspension {
            write!(f, " (it waits {} times)", peaks.suspensions)?;
        }
        Ok(())
    }
}

/// The listed tasks, then `main`, and then each other name that is live.
fn names() -> impl Iterator<Item = &'static str> {
    let listed = |index: usize| current::with(|it| Some(it.plan().entries.get(index)?.task.name));
    let is_listed = |name: &&str| current::with(|kernel| kernel.plan().find(name).is_some());
    let is_first = |&(index, name): &(usize, &str)| !live_tasks().take(index).any(|it| it == name);
    let others = (live_tasks().enumerate().filter(is_first)).map(|(_, name)| name);
    let unlisted = ["main"]
        .into_iter()
        .chain(others.filter(|name| *name != "main"));
    ((0..).map_while(listed)).chain(unlisted.filter(move |name| !is_listed(name)))
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const TITLE: &str = "task (us)";
        let load = load();
        let [elapsed, idle] = [load.elapsed(), load.idle()].map(micros);
        let tenths = (elapsed - idle).saturating_mul(1000) / elapsed.max(1);
        write!(f, "load {}.{}% of {elapsed} us", tenths / 10, tenths % 10)?;
        f.write_str("; each time is the longest measured / declared, and > marks a fault\n")?;
        let width = (names().map(|name| name.chars().count())).fold(TITLE.len(), usize::max);
        write!(f, "{TITLE:width$}     jobs   late        CPU")?;
        for heading in ["job", "stretch", "hold", "suspension", "response"] {
            write!(f, " {heading:^16}")?;
        }
        f.write_str(" to change")?;
        names().try_for_each(|name| Row::of(name).write(f, width))
    }
}
