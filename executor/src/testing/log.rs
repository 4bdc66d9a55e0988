//! The events that a simulation keeps: the latest, and those around each task's first miss.

use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;
use core::cell::Cell;

use embassy_time::Instant;

use crate::events::{Event, EventKind};

/// How many events are kept unless the test says otherwise, and how many follow a miss.
const TAIL: usize = 1024;

/// The events around one miss, which stay when the tail has moved on.
#[derive(Clone)]
pub(super) struct Excerpt {
    pub(super) miss: Event,
    /// The event that ended the job, however long after.
    pub(super) end: Option<Event>,
    pub(super) events: Vec<Event>,
    pub(super) dropped: u64,
    /// How many more events it takes, and when it stopped taking them.
    room: usize,
    pub(super) until: Instant,
}

impl Excerpt {
    /// Takes an event, and gives whether it ended the job.
    fn follow(&mut self, event: &Event) -> bool {
        use EventKind::{Finished, Shed, Skipped, Withdrawn};
        if self.room > 0 {
            self.events.push(*event);
            self.room -= 1;
            if self.room == 0 {
                self.until = event.at;
            }
        }
        let ends = matches!(event.kind, Finished | Shed | Skipped | Withdrawn);
        if ends && event.rank == self.miss.rank {
            (self.end, self.until) = (Some(*event), self.until.min(event.at));
        }
        self.end.is_some()
    }

    /// A job that proves spurious after its deadline does not count as late.
    fn may_be_void(&self) -> bool {
        self.end.is_some_and(|end| end.kind == EventKind::Withdrawn)
    }
}

pub(super) struct Log {
    pub(super) limit: usize,
    pub(super) tail: VecDeque<Event>,
    pub(super) dropped: u64,
    /// By rank.
    pub(super) first_misses: Vec<Option<Excerpt>>,
    /// The ranks whose first late job has not ended.
    following: Vec<usize>,
}

impl Log {
    pub(super) fn new(tasks: usize) -> Self {
        Self {
            limit: TAIL,
            tail: VecDeque::with_capacity(TAIL),
            dropped: 0,
            first_misses: vec![None; tasks],
            following: Vec::new(),
        }
    }

    pub(super) fn restart(&mut self, limit: usize) {
        self.tail.clear();
        (self.limit, self.dropped) = (limit, 0);
    }

    pub(super) fn record(&mut self, events: &[Cell<Event>]) {
        if self.limit == 0 {
            return;
        }
        if self.following.is_empty() && events.iter().all(|it| it.get().kind != EventKind::Missed) {
            return self.append(events);
        }
        for event in events {
            self.append(core::slice::from_ref(event));
            self.record_lateness(&event.get());
        }
    }

    fn append(&mut self, events: &[Cell<Event>]) {
        let excess = (self.tail.len() + events.len()).saturating_sub(self.limit);
        let old = excess.min(self.tail.len());
        self.tail.drain(..old);
        self.tail
            .extend(events[excess - old..].iter().map(Cell::get));
        self.dropped += excess as u64;
    }

    fn record_lateness(&mut self, event: &Event) {
        let excerpts = &mut self.first_misses;
        (self.following)
            .retain(|&rank| excerpts[rank].as_mut().is_some_and(|it| !it.follow(event)));
        if let (EventKind::Missed, Some(rank)) = (event.kind, event.rank.map(usize::from))
            && excerpts[rank].as_ref().is_none_or(Excerpt::may_be_void)
        {
            self.following.push(rank);
            excerpts[rank] = Some(Excerpt {
                miss: *event,
                end: None,
                events: self.tail.iter().copied().collect(),
                dropped: self.dropped,
                room: TAIL,
                until: Instant::MAX,
            });
        }
    }
}
