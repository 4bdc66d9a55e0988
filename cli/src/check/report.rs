//! What `adm check` found, in each of its forms.

use std::collections::HashSet;

use adm::{SetError, Value};
use serde_json::{Value as Json, json};

use super::advice::advise;
use super::search::{Advice, Goal};
use crate::message::printable;
use crate::sheet::{Datum, MOST_NAMES, Sheet, aligned, listed};
use crate::system::{Set, System, declare};
use crate::table::row::{Kind, Row};

const KEYS: [&str; 11] = [
    "name",
    "kind",
    "wcet_us",
    "deadline_us",
    "period_us",
    "blocking_us",
    "demand_us",
    "spare_us",
    "tolerance_us",
    "cost",
    "protected",
];

pub(super) struct Report<'a> {
    system: &'a System,
    set: Result<Set, SetError>,
    /// The refusal, or why each task is not protected.
    problems: Vec<SetError>,
    goal: Goal,
    advice: Vec<Advice>,
}

/// The library's words, without the general advice that ends them.
fn cause(error: &SetError) -> String {
    let text = error.to_string();
    printable(text.rsplit_once("; ").map_or(&text, |(cause, _)| cause))
}

/// The task whose deadline is in danger.
fn at_risk(error: &SetError) -> &'static str {
    match *error {
        SetError::Unprotected { at_risk, .. } => at_risk,
        _ => error.task(),
    }
}

impl<'a> Report<'a> {
    pub(super) fn of(system: &'a System) -> Self {
        let set = system.analyse();
        let (goal, problems) = match &set {
            Ok(set) => (
                Goal::Protected,
                set.iter()
                    .filter_map(|it| set.why_unprotected(it.task()))
                    .collect(),
            ),
            Err(error) => (Goal::Feasible, vec![*error]),
        };
        let victims = Vec::from_iter(problems.iter().map(at_risk));
        let advice = if victims.is_empty() {
            Vec::new()
        } else {
            advise(system, goal, &victims)
        };
        Self {
            system,
            set,
            problems,
            goal,
            advice,
        }
    }

    pub(super) fn is_feasible(&self) -> bool {
        self.set.is_ok()
    }

    pub(super) fn sheet(&self) -> Sheet {
        let row = |set: &Set, row: &Row| {
            let mut cells = vec![Datum::Text(row.name), Datum::Text(row.kind.word())];
            if let Some(task) = set.analysis(declare(row)) {
                let times = [
                    task.wcet(),
                    task.deadline(),
                    task.period(),
                    task.blocking(),
                    task.demand(),
                    task.spare(),
                    task.tolerance(),
                ];
                // Nothing is worked out for a best-effort task.
                let known = if task.is_best_effort() {
                    3
                } else {
                    times.len()
                };
                cells.extend(times[..known].iter().map(|&time| Datum::from(time)));
                cells.extend(vec![Datum::None; times.len() - known]);
                cells.push(match task.value().cost() {
                    Value::INFINITE => Datum::Text("hard"),
                    cost => Datum::Count(cost.into()),
                });
                cells.extend((!task.is_best_effort()).then(|| Datum::Answer(task.is_protected())));
            }
            cells.resize(KEYS.len(), Datum::None);
            cells
        };
        let rows =
            (self.set.iter()).flat_map(|set| self.system.tasks.iter().map(|it| row(set, it)));
        Sheet {
            keys: &KEYS,
            rows: rows.collect(),
        }
    }

    /// The problems and the advice, in lines.
    pub(super) fn findings(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if let Err(error) = &self.set {
            let load = self.system.load() * 100.0;
            lines.push(format!(
                "Not feasible, at a load of {load:.1}%: {}.",
                cause(error)
            ));
        }
        let mut victims = Vec::from_iter(
            self.problems
                .iter()
                .filter(|_| self.is_feasible())
                .map(at_risk),
        );
        let mut seen = HashSet::new();
        victims.retain(|&victim| seen.insert(victim));
        for victim in victims {
            let mut exposed =
                Vec::from_iter(self.problems.iter().filter(|it| at_risk(it) == victim));
            exposed.sort_by_key(|error| error.task() != victim);
            lines.push(format!("T{}.", &cause(exposed[0])[1..]));
            let others = match exposed.len() - 1 {
                0 => continue,
                count if count > MOST_NAMES => format!("{count} cheaper tasks"),
                _ => listed(exposed[1..].iter().map(|error| error.task())),
            };
            lines.push(format!(
                "Then {} can take the time of {others}.",
                listed([victim])
            ));
        }
        let aim = match self.goal {
            Goal::Feasible => "makes the set feasible",
            Goal::Protected => "protects every guaranteed task",
        };
        match self.advice.len() {
            0 if self.problems.is_empty() => {}
            0 => lines.push(format!("No one kind of change was found that {aim}.")),
            1 => lines.push(format!("This {aim}:")),
            _ => lines.push(format!("Any one of these {aim}:")),
        }
        lines.extend(
            self.advice
                .iter()
                .map(|advice| format!("  - {}", advice.text)),
        );
        lines
    }

    pub(super) fn to_text(&self) -> String {
        let mut text = String::new();
        if self.is_feasible() {
            let headings = KEYS.map(|key| key.trim_end_matches("_us").replace("wcet", "WCET"));
            let mut rows = vec![headings.to_vec()];
            rows[0][0] = "task (ms)".into();
            let sheet = self.sheet();
            rows.extend(
                sheet
                    .rows
                    .iter()
                    .map(|row| row.iter().map(Datum::for_people).collect()),
            );
            if self
                .system
                .tasks
                .iter()
                .all(|row| row.kind == Kind::Periodic)
            {
                rows.iter_mut().for_each(|row| drop(row.remove(1)));
            }
            let load = self.system.load() * 100.0;
            let all = self
                .system
                .tasks
                .iter()
                .filter(|row| row.is_guaranteed())
                .count();
            let protected = all - self.problems.len();
            text = aligned(&rows);
            text +=
                &format!("\nFeasible, at a load of {load:.1}%. Protected: {protected} of {all}.\n");
        }
        text + &String::from_iter(self.findings().into_iter().map(|line| line + "\n"))
    }

    pub(super) fn to_json(&self) -> Json {
        let problem = |error| json!({"task": SetError::task(error), "at_risk": at_risk(error), "text": cause(error)});
        json!({
            "feasible": self.is_feasible(),
            "load": (self.system.load() * 1e6).round() / 1e6,
            "tasks": self.sheet().to_json(),
            "problems": Vec::from_iter(self.problems.iter().map(problem)),
            "advice": self.advice,
        })
    }
}
