//! The columns of a table, and the headings by which they are known.

use super::number::Unit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Column {
    Name,
    Kind,
    Period,
    Rate,
    Wcet,
    Deadline,
    Offset,
    Jitter,
    After,
    Stretch,
    Preemptible,
    Suspensions,
    Suspended,
    Holds,
    Locks,
    Allowance,
    Value,
    Cost,
    Tardiness,
    Window,
    OnLate,
    OnBacklog,
    /// For people.
    Notes,
}

/// Each column's own name comes first. A heading's case, spaces and punctuation do not count.
const HEADINGS: &[(Column, &str)] = &[
    (Column::Name, "name task task_name"),
    (Column::Kind, "kind type"),
    (Column::Period, "period least_gap"),
    (Column::Rate, "rate frequency"),
    (Column::Wcet, "wcet budget"),
    (Column::Deadline, "deadline"),
    (Column::Offset, "offset"),
    (Column::Jitter, "jitter"),
    (Column::After, "after"),
    (Column::Stretch, "stretch"),
    (Column::Preemptible, "preemptible"),
    (Column::Suspensions, "suspensions"),
    (Column::Suspended, "suspended"),
    (Column::Holds, "holds"),
    (Column::Locks, "locks"),
    (Column::Allowance, "allowance"),
    (Column::Value, "value benefit"),
    (Column::Cost, "cost"),
    (Column::Tardiness, "tardiness"),
    (Column::Window, "window"),
    (Column::OnLate, "on_late"),
    (Column::OnBacklog, "on_backlog"),
    (
        Column::Notes,
        "notes note comment comments description remarks",
    ),
];

/// Only its letters and digits, in lower case.
pub(super) fn squeezed(text: &str) -> String {
    let letters = text.chars().filter(|c| c.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

fn headings() -> impl Iterator<Item = (Column, &'static str)> {
    (HEADINGS.iter()).flat_map(|&(column, names)| names.split(' ').map(move |name| (column, name)))
}

impl Column {
    pub(crate) fn name(self) -> &'static str {
        let own = headings().find(|&(column, _)| column == self);
        own.map_or("", |(_, name)| name)
    }

    /// The column that a heading such as `Period (ms)` names, and its unit.
    pub(super) fn headed(heading: &str) -> Option<(Self, Option<Unit>)> {
        // `periods` is a plural, and `period_s` is in seconds.
        let is_plural = (heading.trim_end().strip_suffix(['s', 'S']))
            .is_some_and(|it| it.ends_with(char::is_alphabetic));
        let heading = squeezed(heading);
        headings().find_map(|(column, name)| {
            let unit = heading.strip_prefix(&squeezed(name))?;
            if unit.is_empty() || unit == "s" && is_plural {
                return Some((column, None));
            }
            let unit = Unit::named(unit.strip_prefix("in").unwrap_or(unit))?;
            column.has_unit().then_some((column, Some(unit)))
        })
    }

    pub(super) fn has_unit(self) -> bool {
        let are_words = [
            Self::Name,
            Self::Kind,
            Self::After,
            Self::Preemptible,
            Self::OnLate,
            Self::OnBacklog,
            Self::Notes,
        ];
        !are_words.contains(&self) && !matches!(self, Self::Suspensions | Self::Value | Self::Cost)
    }

    /// The known heading that is most like this one.
    pub(super) fn nearest(heading: &str) -> String {
        let heading: String = squeezed(heading).chars().take(40).collect();
        let spellings = headings().flat_map(|(column, name)| {
            let units: &[&str] = match column {
                Self::Rate => &["_hz"],
                _ if column.has_unit() => &["_us", "_ms"],
                _ => &[""],
            };
            units.iter().map(move |unit| format!("{name}{unit}"))
        });
        let likeness = |known: &String| strsim::jaro_winkler(&squeezed(known), &heading);
        let nearest = spellings.min_by(|a, b| likeness(b).total_cmp(&likeness(a)));
        nearest.unwrap_or_default()
    }
}
