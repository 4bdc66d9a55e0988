//! One task's lane in the picture.
//!
//! Marks that are too many to tell apart are merged, so a lane's size is bounded. That is not done
//! for a version 1 dump, whose views never change.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use super::marks::{
    ARRIVAL, BORROWING, Bar, CLOSING, DEADLINE, DEMAND, ESCALATED, LATE, MISS, OVER_BUDGET, RUN,
    RUNAWAY, SURGE, TAKEN_FROM, TAKING, WAIT,
};
use super::pen::{MARGIN, Pen, WIDTH};
use crate::events::{EventKind, Surge};
use crate::trace::format::word;
use crate::trace::lanes::{Interval, Lane, Run, Terms, Trace, millis};

/// Longer names are cut short.
pub(super) const LONGEST_NAME: usize = 32;

/// More bars than this are merged into this many columns, of about two pixels.
const COLUMNS: usize = 360;
/// The marks of more jobs than this would touch, and so would more alerts of one kind.
const MOST_GLYPHS: usize = 90;

pub(super) fn draw_lane(pen: &mut Pen<'_, '_>, trace: &Trace, lane: &Lane) -> fmt::Result {
    draw_name_and_verdict(pen, trace, lane)?;
    let (jobs, span) = (lane.jobs.iter(), trace.span);
    if !is_crowded(trace, lane.runs.len(), COLUMNS) {
        draw_bars(pen, trace, jobs.clone().map(|job| job.pending(span)), WAIT)?;
    }
    draw_bars(pen, trace, jobs.filter_map(|job| job.late(span)), LATE)?;
    if is_crowded(trace, lane.runs.len(), COLUMNS) {
        draw_shares(pen, lane)?;
    } else {
        lane.runs.iter().try_for_each(|run| draw_run(pen, run))?;
    }
    if !is_crowded(trace, lane.jobs.len(), MOST_GLYPHS) {
        draw_limits(pen, lane)?;
    }
    draw_alerts(pen, trace, lane)
}

fn is_crowded(trace: &Trace, marks: usize, room: usize) -> bool {
    marks > room && !trace.is_version_1
}

fn draw_name_and_verdict(pen: &mut Pen<'_, '_>, trace: &Trace, lane: &Lane) -> fmt::Result {
    let late = lane.count(EventKind::Missed);
    let mut name = lane.short_label(LONGEST_NAME);
    if trace.is_version_1 && lane.name.chars().count() > LONGEST_NAME {
        let label = lane.label();
        name = label.chars().take(LONGEST_NAME - 1).chain(['…']).collect();
    }
    let class = if late > 0 { "bad" } else { "name" };
    pen.text(pen.left - 10.0, class, "end", &name)?;
    // The jobs that wait behind a late one are not on record yet, and may be late too.
    let is_behind = (lane.jobs.last()).is_some_and(|job| job.missed.is_some() && job.end.is_none());
    let more = if is_behind && !trace.is_version_1 {
        "+"
    } else {
        ""
    };
    let verdict = match late {
        0 if lane.jobs.is_empty() => return Ok(()),
        0 if trace.is_partial => "on time?",
        0 => "on time",
        _ => return pen.text(WIDTH - MARGIN, class, "end", &format!("{late}{more} late")),
    };
    pen.text(WIDTH - MARGIN, "note", "end", verdict)
}

/// For each column, the part of it that `times` cover.
fn coverage(span: Interval, times: impl Iterator<Item = Interval>) -> Vec<f64> {
    let mut columns = vec![0.0; COLUMNS];
    for time in times.filter_map(|time| time.within(span)) {
        let place = |at| (at - span.from) as f64 / span.length() as f64 * COLUMNS as f64;
        let (from, to) = (place(time.from), place(time.to));
        let touched = (columns.iter_mut().enumerate()).take(to.ceil() as usize);
        for (index, part) in touched.skip(from as usize) {
            *part += to.min(index as f64 + 1.0) - from.max(index as f64);
        }
    }
    columns
}

/// Draws each column that has a height, with equal neighbours as one.
fn draw_columns(pen: &mut Pen<'_, '_>, class: &'static str, heights: &[f64]) -> fmt::Result {
    let (mut x, column) = (pen.left, (Pen::RIGHT - pen.left) / COLUMNS as f64);
    for equal in heights.chunk_by(|left, right| left == right) {
        let width = column * equal.len() as f64;
        if equal[0] > 0.0 {
            pen.rectangle(x, width, (class, equal[0]), "")?;
        }
        x += width;
    }
    Ok(())
}

pub(super) fn draw_bars(
    pen: &mut Pen<'_, '_>,
    trace: &Trace,
    mut times: impl Iterator<Item = Interval> + Clone,
    bar @ (class, height): Bar,
) -> fmt::Result {
    if !is_crowded(trace, times.clone().count(), COLUMNS) {
        return times.try_for_each(|time| pen.bar(time, bar, ""));
    }
    let parts = coverage(pen.span, times).into_iter();
    let heights = Vec::from_iter(parts.map(|part| if part > 0.0 { height } else { 0.0 }));
    draw_columns(pen, class, &heights)
}

fn bar_of(run: &Run) -> Bar {
    match run.terms {
        Terms::Own if run.escalated => ESCALATED,
        Terms::Own => RUN,
        Terms::Borrowing => BORROWING,
        Terms::Taking => TAKING,
    }
}

fn draw_run(pen: &mut Pen<'_, '_>, run: &Run) -> fmt::Result {
    let (from, to) = (millis(run.time.from), millis(run.time.to));
    let terms = match run.terms {
        Terms::Own => "",
        Terms::Borrowing => ", borrowing",
        Terms::Taking => ", taking",
    };
    let tip = format!("job {}: {from} to {to} ms{terms}", run.job);
    pen.bar(run.time, bar_of(run), &tip)
}

/// Draws runs as the task's share of the CPU in each column. Each kind lies inside the one before.
fn draw_shares(pen: &mut Pen<'_, '_>, lane: &Lane) -> fmt::Result {
    let bars = [RUN, BORROWING, ESCALATED, TAKING];
    for (index, &(class, height)) in bars.iter().enumerate() {
        let share = |bars: &[Bar]| {
            let runs = lane.runs.iter().filter(|run| bars.contains(&bar_of(run)));
            coverage(pen.span, runs.map(|run| run.time))
        };
        let shares = share(&bars[index..=index])
            .into_iter()
            .zip(share(&bars[index..]));
        let heights = Vec::from_iter(shares.map(|(own, with_inner)| match own > 0.0 {
            true => (1.0 + (height - 1.0) * with_inner.min(1.0)).round(),
            false => 0.0,
        }));
        draw_columns(pen, class, &heights)?;
    }
    Ok(())
}

fn draw_limits(pen: &mut Pen<'_, '_>, lane: &Lane) -> fmt::Result {
    for (arrival, limits) in (lane.jobs.iter()).filter_map(|job| job.arrival.zip(lane.limits)) {
        pen.glyph(arrival, ARRIVAL, "")?;
        pen.glyph(arrival.saturating_add(limits.demand), DEMAND, "")?;
        pen.glyph(arrival.saturating_add(limits.deadline), DEADLINE, "")?;
    }
    Ok(())
}

fn draw_alerts(pen: &mut Pen<'_, '_>, trace: &Trace, lane: &Lane) -> fmt::Result {
    // A runaway's mark goes on top, since it most often falls with a miss.
    let mut alerts = Vec::from_iter(&lane.alerts);
    alerts.sort_by_key(|alert| alert.kind == EventKind::Runaway);
    let is_crowded = is_crowded(trace, alerts.len(), COLUMNS);
    let mut taken = BTreeSet::new();
    for alert in alerts {
        let glyph = match alert.kind {
            // The pseudo-deadline's own mark shows it.
            EventKind::Surge(Surge::PastDemand) => continue,
            EventKind::WindowClosed => CLOSING,
            EventKind::Missed => MISS,
            EventKind::OverBudget => OVER_BUDGET,
            EventKind::TakenFrom => TAKEN_FROM,
            EventKind::Runaway => RUNAWAY,
            _ => SURGE,
        };
        // In a crowd, the first of each kind stands for its neighbours.
        let place = (alert.at - pen.span.from) / (pen.span.length() / MOST_GLYPHS as u64 + 1);
        if is_crowded && !taken.insert((glyph.0, place)) {
            continue;
        }
        let (job, kind, at) = (alert.job, word(alert.kind), millis(alert.at));
        pen.glyph(alert.at, glyph, &format!("job {job}: {kind} at {at} ms"))?;
    }
    Ok(())
}
