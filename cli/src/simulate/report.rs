//! The runs of one trial under each policy, side by side.

use adm::Stats;

use super::POLICIES;
use super::run::{Outcome, Trial};
use crate::message::printable;
use crate::sheet::{Datum, Sheet, aligned};
use crate::system::System;
use crate::table::number::millis;

/// Three timelines of more tasks than this do not fit on a screen.
const MOST_LANES: usize = 12;

pub(super) struct Report<'a> {
    pub(super) system: &'a System,
    pub(super) trial: &'a Trial,
    /// In the order of `POLICIES`.
    pub(super) outcomes: &'a [Outcome],
}

impl Report<'_> {
    pub(super) fn sheet(&self) -> Sheet {
        let mut rows = Vec::new();
        for ((_, policy), outcome) in POLICIES.iter().zip(self.outcomes) {
            for (row, stats) in self.system.tasks.iter().zip(&outcome.stats) {
                rows.extend(stats.map(|stats| {
                    let counts = [stats.late(), stats.shed(), stats.overruns()];
                    let mut cells = vec![
                        Datum::Text(policy),
                        Datum::Text(row.name),
                        Datum::Count(stats.jobs()),
                    ];
                    cells.extend(counts.map(|count| Datum::Count(count.into())));
                    cells.extend([stats.worst_response(), stats.cpu_time()].map(Datum::from));
                    cells
                }));
            }
        }
        let keys = &[
            "policy",
            "name",
            "jobs",
            "late",
            "shed",
            "overruns",
            "worst_response_us",
            "cpu_time_us",
        ];
        Sheet { keys, rows }
    }

    fn stats(&self, index: usize) -> impl Iterator<Item = Stats> {
        (self.outcomes.iter()).filter_map(move |outcome| outcome.stats[index])
    }

    fn is_faulty(&self, index: usize) -> bool {
        !self.trial.faults.of_tasks[index].is_none()
    }

    /// The tasks that were to overrun and never did, so that a run with no late job shows nothing.
    pub(super) fn unstruck(&self) -> impl Iterator<Item = &'static str> {
        let tasks = self
            .system
            .tasks
            .iter()
            .zip(&self.trial.faults.of_tasks)
            .enumerate();
        tasks.filter_map(|(index, (row, trouble))| {
            let is_meant = trouble.is_stuck || trouble.overrun.is_some();
            (is_meant && self.stats(index).all(|stats| stats.overruns() == 0)).then_some(row.name)
        })
    }

    fn counts(&self) -> String {
        let policies = POLICIES.map(|(_, name)| name);
        let title = format!("in {} ms", millis(self.trial.length));
        let mut rows = vec![
            [&title, "", "late:", "", "", "worst ms:"]
                .map(String::from)
                .to_vec(),
            [&["task", "ended"][..], &policies, &policies]
                .concat()
                .into_iter()
                .map(String::from)
                .collect(),
        ];
        let mut sound_late = [0u64; POLICIES.len()];
        for (index, row) in self.system.tasks.iter().enumerate() {
            let Some(jobs) = self.stats(index).map(|stats| stats.jobs()).max() else {
                continue;
            };
            let mark = match (self.is_faulty(index), row.is_guaranteed()) {
                (true, _) => " (faulty)",
                (_, false) => " (best-effort)",
                _ => "",
            };
            let mut cells = vec![printable(row.name) + mark, jobs.to_string()];
            cells.extend(self.stats(index).map(|stats| stats.late().to_string()));
            cells.extend(self.stats(index).map(|stats| match stats.worst_response() {
                // No job has ended.
                adm::Duration::MIN => Datum::None.for_people(),
                time => Datum::from(time).for_people(),
            }));
            rows.push(cells);
            for (sum, stats) in sound_late.iter_mut().zip(self.stats(index)) {
                *sum += u64::from(stats.late()) * u64::from(mark.is_empty());
            }
        }
        let total = ["sound and guaranteed".into(), String::new()].into_iter();
        rows.push(
            total
                .chain(sound_late.map(|late| late.to_string()))
                .collect(),
        );
        aligned(&rows)
    }

    pub(super) fn to_text(&self) -> String {
        let mut text = self.counts();
        let tasks = &self.system.tasks;
        // The faulty tasks, and then those that suffer most.
        let mut shown = Vec::from_iter(0..tasks.len());
        shown.sort_by_key(|&index| {
            let late = self.stats(index).map(|stats| stats.late()).max();
            (!self.is_faulty(index), std::cmp::Reverse(late))
        });
        shown.truncate(MOST_LANES);
        for ((_, policy), outcome) in POLICIES.iter().zip(self.outcomes) {
            let is_shown = |name: &str| shown.iter().any(|&index| tasks[index].name == name);
            let timeline = outcome
                .trace
                .clone()
                .map(|trace| trace.only(is_shown).to_string());
            let timeline = timeline.unwrap_or_default();
            // The alerts come after the legend, which is the first line with no strip.
            let lines = timeline
                .lines()
                .skip(1)
                .take_while(|line| line.contains(" |"))
                .count();
            text += &format!("\n{policy}\n");
            text.extend(
                timeline
                    .lines()
                    .take(lines + 2)
                    .map(|line| printable(line) + "\n"),
            );
        }
        if shown.len() < tasks.len() {
            let (shown, all) = (shown.len(), tasks.len());
            text +=
                &format!("\nThe timelines show {shown} of {all} tasks. `--svg FILE` draws all.\n");
        }
        text
    }
}
