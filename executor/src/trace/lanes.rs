//! A stream of events sorted into one lane for each task, which is what every view draws.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use embassy_time::{Instant, TICK_HZ};

use crate::events::EventKind;
use crate::trace::error::ParseError;

/// A time in a trace. It is not in ticks, since a chip's tick rate need not be the host's.
pub(super) type Nanos = u64;

const SECOND: u128 = 1_000_000_000;

/// `None` if it is too large.
pub(super) fn nanos(ticks: u64, tick_hz: u64) -> Option<Nanos> {
    Nanos::try_from(u128::from(ticks) * SECOND / u128::from(tick_hz)).ok()
}

pub(super) fn host_nanos(ticks: u64) -> Nanos {
    nanos(ticks, TICK_HZ).unwrap_or(Nanos::MAX)
}

/// A time in units of `10^digits` nanoseconds, exactly and with no trailing zeros.
pub(super) fn decimal(time: Nanos, digits: u32) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        let (whole, rest) = (time / 10u64.pow(digits), time % 10u64.pow(digits));
        let text = alloc::format!("{whole}.{rest:0width$}", width = digits as usize);
        f.pad(text.trim_end_matches('0').trim_end_matches('.'))
    })
}

pub(super) fn millis(time: Nanos) -> impl fmt::Display {
    decimal(time, 6)
}

/// A count of this process's ticks, for a message.
pub(crate) fn in_millis(ticks: u64) -> impl fmt::Display {
    millis(host_nanos(ticks))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Interval {
    pub(super) from: Nanos,
    pub(super) to: Nanos,
}

impl Interval {
    pub(super) fn new(from: Nanos, to: Nanos) -> Self {
        let to = to.max(from);
        Self { from, to }
    }

    pub(super) fn length(self) -> Nanos {
        self.to - self.from
    }

    pub(super) fn contains(self, at: Nanos) -> bool {
        (self.from..=self.to).contains(&at)
    }

    /// The part that lies in `other`, unless that has no length.
    pub(super) fn within(self, other: Self) -> Option<Self> {
        let (from, to) = (self.from.max(other.from), self.to.min(other.to));
        (from < to).then_some(Self { from, to })
    }
}

/// On whose time a task runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Terms {
    Own,
    Borrowing,
    Taking,
}

/// A time for which a task had the CPU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub(super) time: Interval,
    pub(super) job: u64,
    /// The job's window was closed.
    pub(super) escalated: bool,
    pub(super) terms: Terms,
}

/// A job's life. A time is `None` if it did not come, or lies outside the record.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Life {
    pub(super) number: u64,
    pub(super) arrival: Option<Nanos>,
    pub(super) closed: Option<Nanos>,
    pub(super) missed: Option<Nanos>,
    pub(super) end: Option<Nanos>,
    /// If its arrival was lost, from when it is known to have been pending.
    pub(super) known_from: Option<Nanos>,
    /// How many gaps came before its latest event.
    pub(super) gaps_before: usize,
}

impl Life {
    /// From its arrival to its end, with the edges of `span` for those that are not known.
    pub(super) fn pending(&self, span: Interval) -> Interval {
        Interval::new(
            self.arrival.or(self.known_from).unwrap_or(span.from),
            self.end.unwrap_or(span.to),
        )
    }

    pub(super) fn late(&self, span: Interval) -> Option<Interval> {
        Some(Interval::new(self.missed?, self.end.unwrap_or(span.to)))
    }
}

/// An event that is out of the ordinary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Alert {
    pub(super) at: Nanos,
    pub(super) kind: EventKind,
    pub(super) job: u64,
}

/// Times that count from a job's arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Limits {
    pub(super) demand: Nanos,
    pub(super) deadline: Nanos,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Lane {
    pub(super) name: String,
    /// `None` for a background task.
    pub(super) limits: Option<Limits>,
    pub(super) runs: Vec<Run>,
    pub(super) jobs: Vec<Life>,
    pub(super) alerts: Vec<Alert>,
}

impl Lane {
    /// The name on one line, with no character that a terminal or XML would refuse.
    pub(super) fn label(&self) -> String {
        let is_unfit = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
        self.name.replace(is_unfit, "\u{fffd}")
    }

    /// The label in at most `letters`. The end stays, since that is where numbered names differ.
    pub(super) fn short_label(&self, letters: usize) -> String {
        const END: usize = 8;
        let label = Vec::from_iter(self.label().chars());
        if label.len() <= letters {
            return String::from_iter(label);
        }
        let (start, end) = (&label[..letters - END - 1], &label[label.len() - END..]);
        String::from_iter([start, &['…'], end].concat())
    }

    /// How many of its alerts are of this kind.
    pub(super) fn count(&self, kind: EventKind) -> usize {
        let alerts = self.alerts.iter();
        alerts.filter(|alert| alert.kind == kind).count()
    }

    /// Adds a run, in two parts if the job's window `closed` during it.
    pub(super) fn ran(&mut self, time: Interval, job: u64, terms: Terms, closed: Nanos) {
        for (from, to, escalated) in [(0, closed, false), (closed, Nanos::MAX, true)] {
            let Some(time) = time.within(Interval { from, to }) else {
                continue;
            };
            match self.runs.last_mut() {
                Some(last)
                    if last.time.to == time.from
                        && (last.job, last.escalated, last.terms) == (job, escalated, terms) =>
                {
                    last.time.to = time.to;
                }
                _ => self.runs.push(Run {
                    time,
                    job,
                    escalated,
                    terms,
                }),
            }
        }
    }
}

/// The schedule of one run. `Display` draws it as text.
///
/// Tasks come in the order of declaration, and background tasks of one name share a lane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    pub(super) lanes: Vec<Lane>,
    pub(super) overloads: Vec<Interval>,
    /// The time that the views show.
    pub(super) span: Interval,
    /// The views of a version 1 dump never change, so their legends name all the marks that it has.
    pub(super) is_version_1: bool,
    pub(super) dropped: u64,
    /// The times in which events were lost from the log, so that it is not known what ran.
    pub(super) gaps: Vec<Interval>,
    /// Events were lost, in the gaps or elsewhere.
    pub(super) is_partial: bool,
    pub(super) damage: Vec<ParseError>,
}

impl Trace {
    /// How many earlier events the recorder or simulation no longer held.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// What was wrong with the log that it was read from, in the order of the lines.
    pub fn damage(&self) -> &[ParseError] {
        &self.damage
    }

    /// The time that it covers, on the clock of whoever recorded it.
    pub fn span(&self) -> Range<Instant> {
        let ticks = |time| u128::from(time) * u128::from(TICK_HZ);
        let instant = |ticks: u128| Instant::from_ticks(ticks.try_into().unwrap_or(u64::MAX));
        instant(ticks(self.span.from) / SECOND)..instant(ticks(self.span.to).div_ceil(SECOND))
    }

    /// Only the tasks whose names `keep` accepts.
    #[must_use]
    pub fn only(mut self, mut keep: impl FnMut(&str) -> bool) -> Self {
        self.lanes.retain(|lane| keep(&lane.name));
        self
    }

    /// The part from `from` to `to`. A view of a long run is large, and too fine to read.
    #[must_use]
    pub fn between(mut self, from: Instant, to: Instant) -> Self {
        let clamp = |at: Instant| host_nanos(at.as_ticks()).clamp(self.span.from, self.span.to);
        self.span = Interval::new(clamp(from), clamp(to));
        self.trimmed()
    }

    /// How many lanes share one time axis, so that in a large set one is always in sight.
    pub(super) fn lanes_in_block(&self) -> usize {
        const MOST: usize = 24;
        let lanes = self.lanes.len().max(1);
        match self.is_version_1 {
            true => lanes,
            false => lanes.div_ceil(lanes.div_ceil(MOST)),
        }
    }

    /// Drops what lies outside the span, so that the views need not look.
    pub(super) fn trimmed(mut self) -> Self {
        let span = self.span;
        let clip = |time: &mut Interval| time.within(span).map(|part| *time = part).is_some();
        self.overloads.retain_mut(clip);
        self.gaps.retain_mut(clip);
        for lane in &mut self.lanes {
            lane.runs.retain_mut(|run| clip(&mut run.time));
            lane.alerts.retain(|alert| span.contains(alert.at));
            lane.jobs.retain(|job| {
                let pending = job.pending(span);
                pending.from <= span.to && pending.to >= span.from
            });
        }
        self.lanes
            .retain(|lane| lane.limits.is_some() || lane.runs.len() + lane.alerts.len() > 0);
        self
    }
}
