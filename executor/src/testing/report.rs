//! The outcome of a simulation, and assertions on it that explain a failure.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use embassy_time::{Duration, Instant};

use super::log::Excerpt;
use super::sim::Sim;
use super::stall;
use crate::events::EventKind;
use crate::model::error::misuse;
use crate::model::task::Task;
use crate::sched::slot::{Phase, Source};
use crate::sched::stats::Stats;
use crate::sched::window;
use crate::set::summary::Analysis;
use crate::trace::{Trace, in_millis};

/// How each task has fared up to one moment. `Display` prints a table.
#[derive(Clone)]
pub struct Report {
    seed: u64,
    at: Instant,
    rows: Vec<Row>,
}

#[derive(Clone)]
struct Row {
    name: &'static str,
    stats: Stats,
    is_best_effort: bool,
    /// It is periodic and running, and has never asked for a job.
    bypasses_jobs: bool,
    /// Counting a job that has not ended.
    worst_response: Duration,
    /// The deadline and the story of its first late job, if the events were kept.
    first_miss: Option<(Instant, String)>,
}

impl Sim {
    /// How each task has fared so far.
    pub fn report(&self) -> Report {
        let log = self.log();
        let row = |task: Analysis| Row {
            name: task.task().name,
            stats: self.stats(task.task()),
            is_best_effort: task.is_best_effort(),
            bypasses_jobs: task.is_periodic() && self.runs_without_jobs(task.rank()),
            worst_response: self.worst_response(task.rank()),
            first_miss: (log.first_misses[task.rank()].as_ref())
                .map(|excerpt| (excerpt.miss.at, self.tell(task, excerpt))),
        };
        Report {
            seed: self.world.seed,
            at: self.now(),
            rows: self.plan().analyses().map(row).collect(),
        }
    }

    fn runs_without_jobs(&self, rank: usize) -> bool {
        let kernel = &self.kernel;
        kernel.header(rank).is_some_and(|task| task.has_body())
            && kernel.scheduler.slot(rank).source.get() == Source::Nothing
    }

    /// The longest that any of a task's jobs has taken, counting one that has not ended.
    pub(super) fn worst_response(&self, rank: usize) -> Duration {
        let kernel = &self.kernel;
        let (scheduler, slot) = (&kernel.scheduler, kernel.scheduler.slot(rank));
        let age = match slot.phase() {
            Phase::Idle => Duration::MIN,
            _ => self.now() - Instant::from_ticks(slot.arrival.get()),
        };
        window::stats(scheduler, slot).worst_response().max(age)
    }

    /// What became of a late job, and what ran meanwhile.
    fn tell(&self, task: Analysis, excerpt: &Excerpt) -> String {
        let (job, due) = (excerpt.miss.job, excerpt.miss.at);
        let fate = match excerpt
            .end
            .map(|end| (end.kind, in_millis(end.at.as_ticks())))
        {
            Some((EventKind::Finished, at)) => format!("finished at {at} ms"),
            Some((EventKind::Shed, at)) => format!("was shed at {at} ms"),
            Some((EventKind::Skipped, at)) => format!("was skipped at {at} ms"),
            Some((_, at)) => format!("was withdrawn at {at} ms"),
            None => {
                let waits = stall::chain(&self.kernel, task.rank());
                format!("has not ended:{waits}")
            }
        };
        let (arrival, until) = (due - task.deadline(), excerpt.until.min(self.now()));
        // What made it late came before its deadline, so that gets at least half of the width.
        let timeline = Trace::of(self.plan(), &excerpt.events, excerpt.dropped, until)
            .between(arrival, until.min(due + task.deadline()));
        let (arrival, due) = (in_millis(arrival.as_ticks()), in_millis(due.as_ticks()));
        format!("job {job} arrived at {arrival} ms, was due at {due} ms and {fate}\n\n{timeline}")
    }
}

impl Report {
    /// The seed, which [`Sim::seeded`] takes to give this run again.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// A task's record.
    ///
    /// # Panics
    /// If it is not in the set with a deadline.
    pub fn stats(&self, task: Task) -> Stats {
        self.row(task).stats
    }

    /// Asserts that no job of this task has missed its deadline, and that one at least has ended.
    ///
    /// # Panics
    /// If not, with the seed, the first late job, and a timeline of what ran instead.
    #[track_caller]
    pub fn assert_on_time(&self, task: Task) {
        let row = self.row(task);
        self.assert_none_late([row].into_iter());
        assert!(
            row.stats.jobs() > 0,
            "task `{}` has ended no job, so nothing was tested: \
             spawn it, release it or run for longer\n{self}",
            row.name
        );
    }

    /// Asserts that no guaranteed job has missed its deadline, and that one job at least has ended.
    ///
    /// # Panics
    /// As [`assert_on_time`](Self::assert_on_time) does, for the earliest miss. Also if a periodic
    /// task is running and has never asked for a job.
    #[track_caller]
    pub fn assert_all_on_time(&self) {
        self.assert_none_late(self.rows.iter().filter(|row| !row.is_best_effort));
        if let Some(row) = self.rows.iter().find(|row| row.bypasses_jobs) {
            panic!(
                "task `{}` is periodic and has not asked for a job, so it was not tested: \
                 await `adm::next_job`, not a `Ticker`\n{self}",
                row.name
            );
        }
        assert!(
            self.rows.iter().any(|row| row.stats.jobs() > 0),
            "no task has ended a job, so nothing was tested: spawn them or run for longer\n{self}"
        );
    }

    #[track_caller]
    fn assert_none_late<'a>(&self, rows: impl Iterator<Item = &'a Row>) {
        let late = rows.filter(|row| row.stats.late() > 0);
        if let Some(row) = late.min_by_key(|row| row.first_miss.as_ref().map(|(due, _)| *due)) {
            let story = row.first_miss.as_ref().map_or(
                "call `Sim::keep_events` with more than 0 to see why",
                |(_, story)| story,
            );
            let (name, seed) = (row.name, self.seed);
            panic!("task `{name}` is late, with seed {seed}: {story}\n\n{self}");
        }
    }

    fn row(&self, task: Task) -> &Row {
        let row = self.rows.iter().find(|row| row.name == task.name);
        row.unwrap_or_else(|| not_in_set(task))
    }

    /// Writes the table, with one more column that has this heading and a cell for each task.
    pub(super) fn write_table(
        &self,
        f: &mut fmt::Formatter<'_>,
        heading: &str,
        cell: impl Fn(usize) -> String,
    ) -> fmt::Result {
        let title = format!("seed {}, {} ms", self.seed, in_millis(self.at.as_ticks()));
        let names = self.rows.iter().map(|row| row.name.chars().count());
        let width = names.fold(title.len(), usize::max);
        write!(
            f,
            "{title:width$}     jobs   late   shed  overruns   worst ms{heading}"
        )?;
        for (index, row) in self.rows.iter().enumerate() {
            let (name, stats, cell) = (row.name, row.stats, cell(index));
            let (jobs, late, shed, overruns) =
                (stats.jobs(), stats.late(), stats.shed(), stats.overruns());
            let worst = in_millis(row.worst_response.as_ticks());
            write!(
                f,
                "\n{name:width$} {jobs:8} {late:6} {shed:6} {overruns:9} {worst:>10}{cell}"
            )?;
        }
        Ok(())
    }
}

pub(super) fn not_in_set(task: Task) -> ! {
    misuse(task.name, "had no deadline in the simulated TaskSet")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_table(f, "", |_| String::new())
    }
}

/// The same table as `Display`.
impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
