//! The picture. It has a background of its own, so it reads the same on a light or a dark page.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec;
use alloc::vec::Vec;
use core::fmt::{self, Formatter};

use super::marks::{
    BAND_STYLE, BARS, Entry, GLYPHS, ISOLATION_STYLE, LEGEND_COLUMNS, LOST, LOST_STYLE, Mark,
    OF_DAMAGE, OF_ISOLATION, OVERLOAD, STYLE, SURGE,
};
use super::pen::{MARGIN, Pen, ROW, WIDTH};
use super::svg_lane::{LONGEST_NAME, draw_bars, draw_lane};
use crate::trace::lanes::{Interval, Lane, Trace};

/// Lengths in pixels.
const CAPTION: f64 = 30.0;
const AXIS: f64 = 28.0;
/// Room for a bold letter in a wide font.
const LETTER: f64 = 7.8;

impl Trace {
    /// The timeline as an SVG picture. In a browser, pointing at a run or an alert names it.
    ///
    /// Where a task's runs are too many to tell apart, the height of its bar shows its share of the CPU.
    pub fn to_svg(&self) -> String {
        Self::compare_svg(&[("", self)])
    }

    /// One SVG picture of several timelines, each under its caption.
    pub fn compare_svg(panels: &[(&str, &Self)]) -> String {
        fmt::from_fn(|f| draw(f, panels)).to_string()
    }
}

fn panel_height(caption: &str, trace: &Trace) -> f64 {
    let caption = if caption.is_empty() { 0.0 } else { CAPTION };
    let blocks = trace.lanes.len().div_ceil(trace.lanes_in_block()).max(1);
    caption + ROW * trace.lanes.len() as f64 + AXIS * blocks as f64
}

fn draw(f: &mut Formatter<'_>, panels: &[(&str, &Trace)]) -> fmt::Result {
    let body = fmt::from_fn(|f| draw_panels(f, panels)).to_string();
    // Text has its `<` escaped, so no name can pass for a mark.
    let has_class = |class| body.contains(&format!(r#"<path class="{class}""#));
    let is_drawn = |&(mark, _): &Entry| {
        let (Mark::Bar((class, _)) | Mark::Glyph((class, _))) = mark;
        has_class(class)
    };
    let entries = [&BARS[..], &GLYPHS, &OF_ISOLATION, &OF_DAMAGE].concat();
    let mut entries = Vec::from_iter(entries.into_iter().filter(is_drawn));
    // Its meaning is the longest, and in a wide font would touch the next.
    entries.sort_by_key(|(mark, _)| matches!(mark, Mark::Glyph(SURGE)));
    let is_as_released = |(_, trace): &(&str, &Trace)| trace.is_version_1 && trace.gaps.is_empty();
    let (rows, mut more_style) = if panels.iter().all(is_as_released) {
        (vec![&BARS[..], &GLYPHS], String::new())
    } else {
        let rows = entries.chunks(LEGEND_COLUMNS).collect();
        (rows, String::from(ISOLATION_STYLE))
    };
    for (class, style) in [(LOST.0, LOST_STYLE), ("band", BAND_STYLE)] {
        more_style.extend(has_class(class).then_some(style));
    }
    let heights = panels
        .iter()
        .map(|&(text, trace)| panel_height(text, trace));
    let bottom = MARGIN + heights.sum::<f64>();
    let height = bottom + ROW * rows.len() as f64 + 4.0 + MARGIN;
    write!(
        f,
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}">
<style>{STYLE}{more_style}</style>
<rect width="{WIDTH}" height="{height}" rx="8" fill="#fff"/>
{body}"##
    )?;
    let mut pen = Pen {
        f,
        left: 0.0,
        span: Interval::new(0, 0),
        y: bottom + 12.0,
    };
    pen.legend(&rows)?;
    f.write_str("</svg>\n")
}

fn draw_panels(f: &mut Formatter<'_>, panels: &[(&str, &Trace)]) -> fmt::Result {
    let lanes = panels.iter().flat_map(|(_, trace)| &trace.lanes);
    let letters = lanes.map(|lane| lane.name.chars().count()).max();
    let left = MARGIN + 12.0 + LETTER * letters.unwrap_or(0).clamp(4, LONGEST_NAME) as f64;
    let mut top = MARGIN;
    for &(caption, trace) in panels {
        let span = trace.span;
        let mut pen = Pen {
            f,
            left,
            span,
            y: top + 12.0,
        };
        if !caption.is_empty() {
            pen.text(MARGIN, "caption", "start", caption)?;
        }
        pen.y = top + if caption.is_empty() { 0.0 } else { CAPTION };
        draw_panel(&mut pen, trace)?;
        top += panel_height(caption, trace);
    }
    Ok(())
}

/// Draws downwards from where the pen is.
fn draw_panel(pen: &mut Pen<'_, '_>, trace: &Trace) -> fmt::Result {
    let mut blocks = Vec::from_iter(trace.lanes.chunks(trace.lanes_in_block()));
    let last = blocks.pop().unwrap_or_default();
    for block in blocks {
        draw_block(pen, trace, block, "")?;
    }
    let dropped = format!("{} earlier events were dropped", trace.dropped());
    let notes = [
        (trace.dropped() > 0).then_some(&*dropped),
        trace.is_partial.then_some("part of the dump was lost"),
    ];
    let notes = Vec::from_iter(notes.into_iter().flatten());
    draw_block(pen, trace, last, &notes.join("; "))
}

/// Draws some of the lanes over a time axis, and leaves the pen below that.
fn draw_block(pen: &mut Pen<'_, '_>, trace: &Trace, lanes: &[Lane], note: &str) -> fmt::Result {
    let (top, height) = (pen.y, ROW * lanes.len() as f64);
    pen.y = top + height / 2.0;
    draw_bars(
        pen,
        trace,
        trace.overloads.iter().copied(),
        (OVERLOAD.0, height),
    )?;
    draw_bars(pen, trace, trace.gaps.iter().copied(), (LOST.0, height))?;
    pen.y = top + height + 10.0;
    pen.axis(height)?;
    if !note.is_empty() {
        pen.y += 13.0;
        pen.text(Pen::RIGHT, "note", "end", note)?;
    }
    for (index, lane) in lanes.iter().enumerate() {
        pen.y = top + ROW * (index as f64 + 0.5);
        if lanes.len() < trace.lanes.len() && index % 2 == 1 {
            pen.rectangle(MARGIN / 2.0, WIDTH - MARGIN, ("band", ROW), "")?;
        }
        draw_lane(pen, trace, lane)?;
    }
    pen.y = top + height + AXIS;
    Ok(())
}
