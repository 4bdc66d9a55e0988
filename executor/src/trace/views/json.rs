//! The Trace Event view, for Perfetto. Each task is a thread, and thread 0 holds the overloads.

use alloc::string::{String, ToString};
use core::fmt::{self, Write};

use crate::trace::format::word;
use crate::trace::lanes::{Interval, Lane, Nanos, Terms, Trace, decimal};

impl Trace {
    /// The trace as Trace Event JSON, which <https://ui.perfetto.dev> opens.
    ///
    /// Each task has a track, with a slice for each time that it ran and an instant for each
    /// arrival, pseudo-deadline, deadline and alert. A slice has the task's name, or is called
    /// `borrowing` or `taking` if the time was not the task's own.
    pub fn to_json(&self) -> String {
        fmt::from_fn(|f| self.write_json(f)).to_string()
    }

    fn write_json(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"{"displayTimeUnit":"ms","traceEvents":["#)?;
        f.write_str(r#"{"ph":"M","pid":1,"name":"process_name","args":{"name":"adm"}}"#)?;
        let mut track = Track { f, id: 0 };
        track.name("mode")?;
        for &overload in &self.overloads {
            track.slice("overload", overload, format_args!(""))?;
        }
        if self.is_partial {
            track.id = self.lanes.len() + 1;
            track.name("lost from the log")?;
            for &gap in &self.gaps {
                track.slice("lost", gap, format_args!(""))?;
            }
            track.id = 0;
        }
        for lane in &self.lanes {
            track.id += 1;
            track.lane(lane, self.span)?;
        }
        f.write_str("\n]}\n")
    }
}

struct Track<'a, 'f> {
    f: &'a mut fmt::Formatter<'f>,
    id: usize,
}

impl Track<'_, '_> {
    fn lane(&mut self, lane: &Lane, span: Interval) -> fmt::Result {
        self.name(&lane.name)?;
        for run in &lane.runs {
            let args = format_args!(r#""job":{},"window_closed":{}"#, run.job, run.escalated);
            let name = match run.terms {
                Terms::Own => &lane.name,
                Terms::Borrowing => "borrowing",
                Terms::Taking => "taking",
            };
            self.slice(name, run.time, args)?;
        }
        for job in &lane.jobs {
            let Some((arrival, limits)) = job.arrival.zip(lane.limits) else {
                continue;
            };
            for (name, after) in [
                ("arrived", 0),
                ("pseudo-deadline", limits.demand),
                ("deadline", limits.deadline),
            ] {
                let at = arrival.saturating_add(after);
                if span.contains(at) {
                    self.instant(name, at, job.number)?;
                }
            }
        }
        (lane.alerts.iter())
            .try_for_each(|alert| self.instant(word(alert.kind), alert.at, alert.job))
    }

    fn entry(&mut self, phase: char, name: &str, rest: fmt::Arguments<'_>) -> fmt::Result {
        let (id, name) = (self.id, quoted(name));
        self.f.write_str(",\n")?;
        write!(
            self.f,
            r#"{{"ph":"{phase}","pid":1,"tid":{id},"name":{name},{rest}}}"#
        )
    }

    fn name(&mut self, name: &str) -> fmt::Result {
        let args = format_args!(r#""args":{{"name":{}}}"#, quoted(name));
        self.entry('M', "thread_name", args)
    }

    fn slice(&mut self, name: &str, time: Interval, args: fmt::Arguments<'_>) -> fmt::Result {
        let (from, length) = (decimal(time.from, 3), decimal(time.length(), 3));
        let rest = format_args!(r#""ts":{from},"dur":{length},"args":{{{args}}}"#);
        self.entry('X', name, rest)
    }

    fn instant(&mut self, name: &str, at: Nanos, job: u64) -> fmt::Result {
        let rest = format_args!(r#""s":"t","ts":{},"args":{{"job":{job}}}"#, decimal(at, 3));
        self.entry('i', name, rest)
    }
}

fn quoted(text: &str) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        f.write_char('"')?;
        for c in text.chars() {
            match c {
                '"' | '\\' | '\0'..' ' => write!(f, "\\u{:04x}", u32::from(c))?,
                _ => f.write_char(c)?,
            }
        }
        f.write_char('"')
    })
}
