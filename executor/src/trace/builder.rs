//! Sorting a stream of events into lanes.
//!
//! Where events were lost, nothing is drawn that one of them could have ended.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;

use embassy_time::Instant;

use super::lanes::{Alert, Interval, Lane, Life, Limits, Nanos, Terms, Trace, host_nanos};
use crate::events::{Event, EventKind, Mode};
use crate::model::plan::Plan;

impl Trace {
    /// A trace of events of this process, up to `end`.
    pub(crate) fn of<'a>(
        plan: Plan<'_>,
        events: impl IntoIterator<Item = &'a Event>,
        dropped: u64,
        end: Instant,
    ) -> Self {
        let mut builder = Builder::new(dropped, false);
        for task in plan.analyses() {
            let limits = Limits {
                demand: host_nanos(task.demand().as_ticks()),
                deadline: host_nanos(task.deadline().as_ticks()),
            };
            builder.declare(task.rank() as u64, task.task().name, Some(limits));
        }
        for event in events {
            let ranked = event.rank.and_then(|rank| builder.ranked(rank.into()));
            let lane = ranked.unwrap_or_else(|| builder.background(event.task));
            builder.add(lane, host_nanos(event.at.as_ticks()), event.kind, event.job);
        }
        builder.finish(host_nanos(end.as_ticks()))
    }
}

/// The task that has the CPU.
#[derive(Clone, Copy)]
struct Turn {
    lane: usize,
    from: Nanos,
    job: u64,
    terms: Terms,
    /// The index of the lane's latest job when the turn began.
    first_life: usize,
}

/// Takes events in the order in which they were noticed. The first may come in the middle of a job.
#[derive(Default)]
pub(super) struct Builder {
    lanes: Vec<Lane>,
    /// For each lane, the indices of the jobs whose numbers are below those of all later ones.
    least_numbers: Vec<Vec<usize>>,
    by_rank: BTreeMap<u64, usize>,
    by_name: BTreeMap<String, usize>,
    running: Option<Turn>,
    overloads: Vec<Interval>,
    /// How many gaps came before the latest change of mode.
    gaps_before_mode: usize,
    /// A gap lasts until the CPU next changes hands.
    gaps: Vec<Interval>,
    /// The times of the earliest and the latest event.
    seen: Option<Interval>,
    /// The first time at which the CPU changed hands. Unlike others, that is never noticed late.
    first_switch: Option<Nanos>,
    dropped: u64,
    begins_midway: bool,
    /// In a version 1 dump a whole turn belongs to the job that began it.
    is_version_1: bool,
}

impl Builder {
    pub(super) fn new(dropped: u64, is_version_1: bool) -> Self {
        Self {
            dropped,
            begins_midway: dropped > 0,
            is_version_1,
            ..Self::default()
        }
    }

    fn add_lane(&mut self, name: &str, limits: Option<Limits>) -> usize {
        self.lanes.push(Lane {
            name: name.into(),
            limits,
            ..Lane::default()
        });
        self.least_numbers.push(Vec::new());
        self.lanes.len() - 1
    }

    pub(super) fn declare(&mut self, rank: u64, name: &str, limits: Option<Limits>) -> usize {
        let lane = self.add_lane(name, limits);
        self.by_rank.insert(rank, lane);
        lane
    }

    pub(super) fn ranked(&self, rank: u64) -> Option<usize> {
        self.by_rank.get(&rank).copied()
    }

    pub(super) fn background(&mut self, name: &str) -> usize {
        self.by_name.get(name).copied().unwrap_or_else(|| {
            let lane = self.add_lane(name, None);
            self.by_name.insert(name.into(), lane);
            lane
        })
    }

    /// Notes that events were lost before the next.
    pub(super) fn lose(&mut self) {
        let Some(seen) = self.seen else {
            self.begins_midway = true;
            return;
        };
        self.pause(seen.to);
        self.end_gap(seen.to);
        self.gaps.push(Interval::new(seen.to, Nanos::MAX));
    }

    fn end_gap(&mut self, at: Nanos) {
        if let Some(gap) = self.gaps.last_mut().filter(|gap| gap.to == Nanos::MAX) {
            *gap = Interval::new(gap.from, at);
        }
    }

    pub(super) fn add(&mut self, lane: usize, at: Nanos, kind: EventKind, job: u64) {
        let seen = self.seen.get_or_insert(Interval::new(at, at));
        *seen = Interval::new(seen.from.min(at), seen.to.max(at));
        if kind == EventKind::Arrived && !self.is_version_1 {
            self.hand_on(lane, at, job);
        }
        if let Some(life) = (self.lanes[lane].jobs.last_mut()).filter(|life| life.number == job) {
            life.gaps_before = self.gaps.len();
        }
        match kind {
            EventKind::Running | EventKind::Paused => {
                self.first_switch.get_or_insert(at);
                self.end_gap(at);
                self.pause(at);
                if kind == EventKind::Running {
                    self.begin_turn(lane, at, job, Terms::Own);
                }
                return;
            }
            EventKind::Borrowing => return self.set_terms(lane, Terms::Borrowing),
            EventKind::Taking => return self.set_terms(lane, Terms::Taking),
            EventKind::Mode(mode) => return self.change_mode(mode, at),
            EventKind::Arrived => {
                let life = self.life(lane, job, at);
                (life.arrival, life.known_from) = (Some(at), None);
            }
            EventKind::WindowClosed => self.life(lane, job, at).closed = Some(at),
            EventKind::Missed => self.life(lane, job, at).missed = Some(at),
            EventKind::Finished | EventKind::Shed | EventKind::Skipped | EventKind::Withdrawn => {
                self.life(lane, job, at).end = Some(at);
            }
            _ => {}
        }
        if kind.is_alert() {
            self.lanes[lane].alerts.push(Alert { at, kind, job });
        }
    }

    /// The job in hand, which is new here if it arrived before the record begins or in a gap.
    fn life(&mut self, lane: usize, number: u64, at: Nanos) -> &mut Life {
        let (jobs, least) = (&mut self.lanes[lane].jobs, &mut self.least_numbers[lane]);
        if (jobs.last()).is_none_or(|job| job.number != number || job.end.is_some()) {
            least.truncate(least.partition_point(|&index| jobs[index].number < number));
            least.push(jobs.len());
            jobs.push(Life {
                number,
                known_from: self.gaps.last().map(|gap| gap.to.min(at)),
                gaps_before: self.gaps.len(),
                ..Life::default()
            });
        }
        let last = jobs.len() - 1;
        &mut jobs[last]
    }

    fn begin_turn(&mut self, lane: usize, from: Nanos, job: u64, terms: Terms) {
        self.running = Some(Turn {
            lane,
            from,
            job,
            terms,
            first_life: self.lanes[lane].jobs.len().saturating_sub(1),
        });
    }

    fn set_terms(&mut self, lane: usize, terms: Terms) {
        if let Some(turn) = self.running.as_mut().filter(|turn| turn.lane == lane) {
            turn.terms = terms;
        }
    }

    /// If the task's last job ended in the turn that it still has, the rest of that is the new job's.
    fn hand_on(&mut self, lane: usize, arrival: Nanos, job: u64) {
        if let Some(turn) = self.running.filter(|turn| turn.lane == lane)
            && let Some(end) = self.lanes[lane].jobs.last().and_then(|last| last.end)
            && end >= turn.from
        {
            let from = arrival.max(end);
            self.pause(from);
            self.begin_turn(lane, from, job, turn.terms);
        }
    }

    fn pause(&mut self, at: Nanos) {
        let Some(turn) = self.running.take() else {
            return;
        };
        let (lane, least) = (&mut self.lanes[turn.lane], &self.least_numbers[turn.lane]);
        let life = if self.is_version_1 {
            // The one after the last with a lower number.
            let lower = least.partition_point(|&index| lane.jobs[index].number < turn.job);
            (lane.jobs).get(least[..lower].last().map_or(0, |index| index + 1))
        } else {
            // A job that was withdrawn leaves its number to the next.
            (lane.jobs[turn.first_life..].iter())
                .rfind(|life| life.number == turn.job)
                .filter(|life| life.end.is_none_or(|end| end > turn.from))
        };
        let closed = life.and_then(|life| life.closed).unwrap_or(Nanos::MAX);
        lane.ran(Interval::new(turn.from, at), turn.job, turn.terms, closed);
    }

    fn change_mode(&mut self, mode: Mode, at: Nanos) {
        let gap = self.gaps[self.gaps_before_mode..].last().copied();
        let is_open = (self.overloads.last()).is_some_and(|last| last.to == Nanos::MAX);
        match (mode, gap.filter(|_| !is_open), self.overloads.last_mut()) {
            (Mode::Overload, ..) => {
                self.end_overload_at_gap();
                self.overloads.push(Interval::new(at, Nanos::MAX));
            }
            (Mode::Normal, Some(gap), _) => self.overloads.push(Interval::new(gap.to.min(at), at)),
            (Mode::Normal, None, Some(last)) => *last = Interval::new(last.from, at),
            (Mode::Normal, None, None) => self.overloads.push(Interval::new(0, at)),
        }
        self.gaps_before_mode = self.gaps.len();
    }

    /// An overload whose end is not on record may have ended in the first gap after its start.
    fn end_overload_at_gap(&mut self) {
        if let Some(gap) = self.gaps.get(self.gaps_before_mode)
            && let Some(last) = (self.overloads.last_mut()).filter(|last| last.to == Nanos::MAX)
        {
            *last = Interval::new(last.from, gap.from);
        }
    }

    /// The trace, which lasts until `end` or the last event, whichever is later.
    pub(super) fn finish(mut self, end: Nanos) -> Trace {
        let seen = self.seen.unwrap_or(Interval::new(end, end));
        // Before the first switch that is on record, it is not known what ran.
        let from = self.first_switch.filter(|_| self.begins_midway);
        let span = Interval::new(from.unwrap_or(seen.from), seen.to.max(end));
        self.pause(span.to);
        self.end_overload_at_gap();
        // So may a job, after its last event.
        for life in self.lanes.iter_mut().flat_map(|lane| &mut lane.jobs) {
            life.end = (life.end).or(self.gaps.get(life.gaps_before).map(|gap| gap.from));
        }
        let trace = Trace {
            lanes: self.lanes,
            overloads: self.overloads,
            span,
            is_version_1: self.is_version_1,
            dropped: self.dropped,
            is_partial: !self.gaps.is_empty(),
            gaps: self.gaps,
            damage: Vec::new(),
        };
        trace.trimmed()
    }
}
