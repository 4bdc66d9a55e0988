//! The picture's geometry, and the writing of its elements. All text is escaped here.

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt::{self, Formatter};

use super::marks::{Bar, Entry, Mark};
use crate::trace::lanes::{Interval, Nanos, millis};

/// Lengths in pixels.
pub(super) const WIDTH: f64 = 960.0;
pub(super) const MARGIN: f64 = 16.0;
pub(super) const ROW: f64 = 20.0;
const VERDICT: f64 = 60.0;

/// Draws along one line.
pub(super) struct Pen<'a, 'f> {
    pub(super) f: &'a mut Formatter<'f>,
    /// Where the span begins.
    pub(super) left: f64,
    pub(super) span: Interval,
    pub(super) y: f64,
}

impl Pen<'_, '_> {
    pub(super) const RIGHT: f64 = WIDTH - MARGIN - VERDICT;

    pub(super) fn x(&self, at: Nanos) -> f64 {
        let part = (at - self.span.from) as f64 / self.span.length().max(1) as f64;
        self.left + part * (Self::RIGHT - self.left)
    }

    pub(super) fn text(&mut self, x: f64, class: &str, anchor: &str, text: &str) -> fmt::Result {
        let (y, text) = (self.y + 4.0, escape(text));
        writeln!(
            self.f,
            r#"<text class="{class}" x="{x:.1}" y="{y}" text-anchor="{anchor}">{text}</text>"#
        )
    }

    pub(super) fn path(&mut self, x: f64, (class, path): (&str, &str), tip: &str) -> fmt::Result {
        let y = self.y;
        write!(self.f, r#"<path class="{class}" d="M{x:.1} {y}{path}""#)?;
        match tip {
            "" => writeln!(self.f, "/>"),
            tip => writeln!(self.f, "><title>{}</title></path>", escape(tip)),
        }
    }

    pub(super) fn rectangle(
        &mut self,
        x: f64,
        width: f64,
        (class, height): Bar,
        tip: &str,
    ) -> fmt::Result {
        let path = format!("m0-{}h{width:.1}v{height}h-{width:.1}z", height / 2.0);
        self.path(x, (class, &path), tip)
    }

    pub(super) fn glyph(&mut self, at: Nanos, glyph: (&str, &str), tip: &str) -> fmt::Result {
        if self.span.contains(at) {
            self.path(self.x(at), glyph, tip)?;
        }
        Ok(())
    }

    pub(super) fn bar(&mut self, time: Interval, bar: Bar, tip: &str) -> fmt::Result {
        time.within(self.span).map_or(Ok(()), |time| {
            let (from, to) = (self.x(time.from), self.x(time.to));
            self.rectangle(from, (to - from).max(0.5), bar, tip)
        })
    }

    /// Rules the `height` above it, at round times.
    pub(super) fn axis(&mut self, height: f64) -> fmt::Result {
        let least = self.span.length() / 10 + 1;
        let power = 10u64.pow(least.ilog10());
        let steps = [1, 2, 5].map(|factor| factor * power);
        let step = steps.into_iter().find(|&step| step >= least);
        let step = step.unwrap_or(10 * power);
        let rule = format!("m0-10v-{height}");
        for count in self.span.from.div_ceil(step)..=self.span.to / step {
            let at = count * step;
            self.glyph(at, ("grid", &rule), "")?;
            self.text(self.x(at), "note", "middle", &millis(at).to_string())?;
        }
        self.text(WIDTH - MARGIN, "note", "end", "ms")
    }

    pub(super) fn legend(&mut self, rows: &[&[Entry]]) -> fmt::Result {
        for row in rows {
            for (index, &(mark, meaning)) in row.iter().enumerate() {
                let x = 2.0 * MARGIN + 150.0 * index as f64;
                match mark {
                    Mark::Bar(bar) => self.rectangle(x - 9.0, 18.0, bar, "")?,
                    Mark::Glyph(glyph) => self.path(x, glyph, "")?,
                }
                self.text(x + 15.0, "note", "start", meaning)?;
            }
            self.y += ROW;
        }
        Ok(())
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(
            |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
            " ",
        )
}
