//! What is left of one dump, and its way into a trace.

use alloc::format;
use alloc::vec::Vec;

use super::line::{Declaration, Happening, Header, Who, expected};
use crate::trace::builder::Builder;
use crate::trace::error::ParseError;
use crate::trace::format::MARKER;
use crate::trace::lanes::{Limits, Trace, nanos};

/// The commonest tick rate, for a dump that has lost its own.
const LIKELY_TICK_HZ: u64 = 1_000_000;

/// What a line of the log holds.
pub(super) struct Found<T> {
    pub(super) line: usize,
    /// Its place among the dump's tasks, or among its events. Where one is left out, lines were lost.
    pub(super) number: u64,
    pub(super) item: T,
}

#[derive(Default)]
pub(super) struct Dump {
    pub(super) is_version_1: bool,
    pub(super) first_line: usize,
    pub(super) last_line: usize,
    pub(super) header: Option<Header>,
    /// It has a line that is or was a header.
    pub(super) is_announced: bool,
    /// Why none of it can be read.
    pub(super) refusal: Option<ParseError>,
    pub(super) tasks: Vec<Found<Declaration>>,
    pub(super) events: Vec<Found<Happening>>,
    pub(super) is_partial: bool,
    pub(super) damage: Vec<ParseError>,
}

impl Dump {
    pub(super) fn new(line: usize, is_version_1: bool) -> Self {
        Self {
            is_version_1,
            first_line: line,
            last_line: line,
            ..Self::default()
        }
    }

    /// Notes a loss.
    pub(super) fn lose(&mut self, damage: ParseError) {
        self.is_partial = true;
        self.damage.push(damage);
    }

    pub(super) fn into_trace(mut self) -> Result<Trace, ParseError> {
        if let Some(refusal) = self.refusal {
            return Err(refusal);
        }
        let header = self.header.unwrap_or_else(|| {
            let cause = format!(
                "the dump has no sound `{MARKER}trace` line, so its tick rate is not known: \
                 times are drawn as if a tick were 1 us"
            );
            self.lose(ParseError::at(self.first_line, cause));
            Header {
                tick_hz: LIKELY_TICK_HZ,
                dropped: 0,
                counts: None,
            }
        });
        let mut builder = Builder::new(header.dropped, self.is_version_1);
        let mut damage = self.damage;
        let time = |ticks, what| {
            nanos(ticks, header.tick_hz).ok_or_else(|| expected(what, &format!("{ticks}")))
        };
        for Found { line, item, .. } in self.tasks {
            let limits = || {
                if builder.ranked(item.rank).is_some() {
                    return Err(expected("a new rank", &format!("{}", item.rank)));
                }
                Ok(Limits {
                    demand: time(item.demand, "a demand in ticks")?,
                    deadline: time(item.deadline, "a deadline in ticks")?,
                })
            };
            match limits() {
                Ok(limits) => drop(builder.declare(item.rank, &item.name, Some(limits))),
                Err(cause) => damage.push(ParseError::at(line, cause)),
            }
        }
        let mut next = Some(0);
        for Found { line, number, item } in self.events {
            let at = time(item.at, "a time in ticks");
            let Ok(at) = at.map_err(|cause| damage.push(ParseError::at(line, cause))) else {
                continue;
            };
            if next != Some(number) {
                builder.lose();
            }
            next = number.checked_add(1);
            let lane = match item.who {
                Who::Background(name) => builder.background(&name),
                Who::Ranked(rank) => builder.ranked(rank).unwrap_or_else(|| {
                    let cause = format!(
                        "no `{MARKER}task` line has rank {rank}, so its name is not known: \
                         one was lost, or `dump` was given another set than the executor's"
                    );
                    damage.push(ParseError::at(line, cause));
                    builder.declare(rank, &format!("rank {rank}"), None)
                }),
            };
            builder.add(lane, at, item.kind, item.job);
        }
        damage.sort_by_key(ParseError::line);
        let mut trace = builder.finish(0);
        trace.is_partial |= self.is_partial;
        trace.damage = damage;
        Ok(trace)
    }
}
