//! The text view: a strip of characters for each task, and then the alerts.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use crate::events::{EventKind, Surge};
use crate::trace::format::word;
use crate::trace::lanes::{Interval, Lane, Nanos, Terms, Trace, millis};

const COLUMNS: usize = 60;

/// More would push the strips off the screen.
const MOST_ALERTS: usize = 12;

/// The marks, and what they mean. A version 1 dump has the first four.
const LEGEND: [(char, &str); 6] = [
    ('#', "runs"),
    ('^', "runs with its window closed"),
    ('.', "waits"),
    ('!', "waits, late"),
    ('b', "borrows"),
    ('T', "takes"),
];

/// One character for each sixtieth of the span.
struct Strip {
    span: Interval,
    cells: [char; COLUMNS],
}

impl Strip {
    fn new(span: Interval) -> Self {
        let cells = [' '; COLUMNS];
        Self { span, cells }
    }

    /// Marks every cell that `time` touches, so that nothing is too short to show.
    fn paint(&mut self, time: Interval, mark: char) {
        let Some(time) = time.within(self.span) else {
            return;
        };
        let scaled = |at: Nanos| u128::from(at - self.span.from) * COLUMNS as u128;
        let length = u128::from(self.span.length());
        let (first, end) = (scaled(time.from) / length, scaled(time.to).div_ceil(length));
        self.cells[first as usize..end as usize].fill(mark);
    }

    fn of(lane: &Lane, span: Interval) -> Self {
        let mut strip = Self::new(span);
        for job in &lane.jobs {
            strip.paint(job.pending(span), '.');
        }
        for late in lane.jobs.iter().filter_map(|job| job.late(span)) {
            strip.paint(late, '!');
        }
        for run in &lane.runs {
            let mark = match run.terms {
                Terms::Own if run.escalated => '^',
                Terms::Own => '#',
                Terms::Borrowing => 'b',
                Terms::Taking => 'T',
            };
            strip.paint(run.time, mark);
        }
        strip
    }
}

impl fmt::Display for Strip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "|{}|", String::from_iter(self.cells))
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const OVERLOAD: &str = "overload";
        let names = self.lanes.iter().map(|lane| lane.name.chars().count());
        let width = names.fold(OVERLOAD.len(), usize::max).min(40);
        let (from, to) = (millis(self.span.from), millis(self.span.to));
        let half = COLUMNS / 2 + 1;
        let scale = format!("{:width$} {from:half$}{to:>half$} CPU ms", "ms");
        writeln!(f, "{scale}")?;
        let mut marks = BTreeSet::new();
        for (index, lane) in self.lanes.iter().enumerate() {
            if index > 0 && index % self.lanes_in_block() == 0 {
                writeln!(f, "{scale}")?;
            }
            let cpu = millis(cpu_time(lane, |_| true));
            let name = match self.is_version_1 {
                true => lane.label(),
                false => lane.short_label(width),
            };
            let strip = Strip::of(lane, self.span);
            writeln!(f, "{name:width$} {strip} {cpu}{}", account(lane))?;
            marks.extend(strip.cells);
        }
        for (name, times, mark) in [(OVERLOAD, &self.overloads, '='), ("lost", &self.gaps, '?')] {
            if !times.is_empty() {
                let mut strip = Strip::new(self.span);
                times.iter().for_each(|&time| strip.paint(time, mark));
                writeln!(f, "{name:width$} {strip}")?;
            }
        }
        if self.is_version_1 {
            marks.extend(LEGEND[..4].iter().map(|(mark, _)| mark));
        }
        let legend = LEGEND.iter().filter(|(mark, _)| marks.contains(mark));
        let legend = Vec::from_iter(legend.map(|(mark, meaning)| format!("{mark} {meaning}")));
        f.write_str(&legend.join("   "))?;
        if self.is_partial {
            f.write_str("\npart of the dump was lost")?;
        }
        self.list_alerts(f)
    }
}

fn cpu_time(lane: &Lane, counts: impl Fn(Terms) -> bool) -> Nanos {
    let runs = lane.runs.iter().filter(|run| counts(run.terms));
    runs.fold(0, |sum, run| sum.saturating_add(run.time.length()))
}

/// What isolation did with the task. A strip is too coarse for it, and the list of alerts too short.
fn account(lane: &Lane) -> String {
    let mut notes = Vec::new();
    for (terms, verb) in [(Terms::Borrowing, "borrowed"), (Terms::Taking, "took")] {
        let time = cpu_time(lane, |of_run| of_run == terms);
        notes.extend((time > 0).then(|| format!("{verb} {}", millis(time))));
    }
    for (kind, state) in [
        (EventKind::OverBudget, "over budget"),
        (EventKind::TakenFrom, "taken from"),
        (EventKind::Runaway, "allowance used up"),
    ] {
        match lane.count(kind) {
            0 => {}
            1 => notes.push(state.into()),
            times => notes.push(format!("{state} {times} times")),
        }
    }
    if notes.is_empty() {
        return String::new();
    }
    format!(" ({})", notes.join(", "))
}

impl Trace {
    fn list_alerts(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lanes = self.lanes.iter();
        let mut alerts: Vec<_> = lanes
            .flat_map(|lane| lane.alerts.iter().map(move |alert| (alert, lane)))
            // Every job that is held up has this one, and it tells nothing of the cause.
            .filter(|(alert, _)| alert.kind != EventKind::Surge(Surge::PastDemand))
            .collect();
        alerts.sort_by_key(|(alert, _)| alert.at);
        for (alert, lane) in alerts.iter().take(MOST_ALERTS) {
            write!(f, "\n{:>9} ms  {}", millis(alert.at), lane.label())?;
            if lane.limits.is_some() {
                write!(f, ", job {}", alert.job)?;
            }
            write!(f, ": {}", word(alert.kind))?;
        }
        if alerts.len() > MOST_ALERTS {
            write!(f, "\nand {} more alerts", alerts.len() - MOST_ALERTS)?;
        }
        Ok(())
    }
}
