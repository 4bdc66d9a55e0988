//! The scheduler's state, its ready queue and its choice. `jobs` moves jobs through their lives.
//!
//! The ready queue is a bitmap of ranks, and keys are computed when a choice is made, so a key
//! cannot go stale. A choice costs one step, and one more for each ready job that has escalated.

use super::event::{EventKind, Mode};
use super::key::{self, Key, KeyFn};
use super::ranks::RankSet;
use super::slot::Slot;
use super::timers::Timers;
use crate::model::analysis::Plan;
use crate::model::config::Policy;
use crate::model::set::MAX_TASKS;
use crate::model::time::Ticks;
use crate::model::value::Value;

/// What the scheduler needs from the runtime.
pub(crate) trait Outside {
    /// Whether anyone listens for this kind of event.
    fn wants(&self, kind: EventKind) -> bool;

    fn emit(&mut self, kind: EventKind, rank: usize, slot: &Slot<'_>, at: Ticks);

    /// The oldest arrival in the backlog of a task that a handle releases.
    fn peek_arrival(&self, rank: usize) -> Option<Ticks>;

    /// Removes that arrival.
    fn take_arrival(&mut self, rank: usize) -> Option<Ticks>;

    /// Emits an event if it is wanted.
    #[inline(always)]
    fn report(&mut self, kind: EventKind, rank: usize, slot: &Slot<'_>, at: Ticks) {
        if self.wants(kind) {
            self.emit(kind, rank, slot, at);
        }
    }
}

/// What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct Scheduler<'a, O> {
    /// Rank alone decides, and the mode is normal. While it is false, each `advance` looks again.
    pub(crate) by_rank: bool,
    /// The due time of the task that is `running` counts on its keeping the CPU.
    pub(super) sliding: bool,
    pub(super) has_windows: bool,
    pub(crate) mode: Mode,
    /// The task that has the CPU or has just had it. No rank, if that is in the background or none.
    pub(super) running: usize,
    /// The time of all that happens, until the runtime moves it on.
    pub(crate) now: Ticks,
    /// Tasks that want the CPU, apart from the one that has it.
    pub(crate) ready: RankSet,
    pub(crate) slots: &'a mut [Slot<'a>],
    pub(super) timers: Timers,
    pub(crate) outside: O,
    /// Tasks whose oldest job's window is closed.
    pub(crate) closed: RankSet,
    /// Tasks with a job in the backlog whose window is closed.
    pub(super) closed_behind: RankSet,
    /// The policy is VBS or EDF.
    always_keyed: bool,
    /// The task whose window last closed or went away.
    pub(super) mode_cause: usize,
    /// How many deadlines protected tasks have missed. Only changes matter, so it may wrap.
    pub(crate) protected_misses: u32,
    key: KeyFn,
    pub(crate) plan: Plan<'a>,
}

impl<'a, O: Outside> Scheduler<'a, O> {
    /// `slots` holds a new slot for each ranked entry of `plan`.
    #[inline(always)]
    pub(crate) fn new(plan: Plan<'a>, key: KeyFn, slots: &'a mut [Slot<'a>], outside: O) -> Self {
        let policy = plan.config.policy;
        Self {
            by_rank: false,
            sliding: false,
            has_windows: policy == Policy::Adm,
            mode: Mode::Normal,
            running: usize::MAX,
            now: 0,
            ready: RankSet::EMPTY,
            timers: Timers::new(slots),
            slots,
            outside,
            closed: RankSet::EMPTY,
            closed_behind: RankSet::EMPTY,
            always_keyed: matches!(policy, Policy::Vbs | Policy::Edf),
            mode_cause: 0,
            protected_misses: 0,
            key,
            plan,
        }
    }

    /// The earliest that anything can happen with no wake.
    #[inline(always)]
    pub(crate) fn due(&self) -> Ticks {
        self.timers.first.due
    }

    /// Reports an event of the task of this rank, which happens now.
    #[inline(always)]
    pub(crate) fn emit(&mut self, kind: EventKind, rank: usize) {
        if self.outside.wants(kind) {
            self.emit_wanted(kind, rank);
        }
    }

    #[cold]
    #[inline(never)]
    fn emit_wanted(&mut self, kind: EventKind, rank: usize) {
        self.outside.emit(kind, rank, &self.slots[rank], self.now);
    }

    /// The candidate with the lowest key.
    #[inline(never)]
    pub(crate) fn choose(&self, mut candidates: RankSet) -> Option<usize> {
        let first = candidates.pop()?;
        if !self.always_keyed {
            // Of those with open windows, only the first can win.
            let open = (candidates & !self.closed).first();
            candidates = candidates & self.closed;
            if let Some(open) = open.filter(|_| self.closed.contains(first)) {
                candidates.insert(open);
            }
        }
        if candidates.is_empty() {
            return Some(first);
        }
        let mut best = (self.key(first), first);
        while let Some(rank) = candidates.first() {
            candidates.remove(rank);
            let key = self.key(rank);
            if key < best.0 {
                best = (key, rank);
            }
        }
        Some(best.1)
    }

    /// Takes the ready task with the lowest key out of the queue.
    #[inline(never)]
    pub(crate) fn take_lowest_key(&mut self) -> Option<usize> {
        let first = self.ready.pop()?;
        if self.ready.is_empty() {
            return Some(first);
        }
        self.ready.insert(first);
        let rank = self.choose(self.ready)?;
        self.ready.remove(rank);
        Some(rank)
    }

    #[inline(never)]
    fn key(&self, rank: usize) -> Key {
        let slot = &self.slots[rank];
        if self.always_keyed || self.closed.contains(rank) {
            (self.key)(slot, self.now)
        } else {
            key::open(slot)
        }
    }

    /// Notes who gets the CPU next. The window of the job that loses it stops sliding.
    #[inline(always)]
    pub(crate) fn switch_to(&mut self, rank: usize) {
        let before = core::mem::replace(&mut self.running, rank);
        if self.sliding && before != rank {
            self.sliding = false;
            self.review(before);
        }
    }

    /// Brings every job up to now: arrivals, shedding and closings, and then the mode.
    #[inline(always)]
    pub(crate) fn advance(&mut self) {
        while self.due() <= self.now {
            self.expire();
        }
        if !self.by_rank {
            self.update_mode();
        }
    }

    #[inline(never)]
    fn update_mode(&mut self) {
        let is_normal = (self.closed | self.closed_behind).is_empty();
        self.by_rank = is_normal && !self.always_keyed;
        let mode = if is_normal {
            Mode::Normal
        } else {
            Mode::Overload
        };
        if mode != self.mode {
            self.mode = mode;
            self.emit(EventKind::Mode(mode), self.mode_cause);
        }
    }

    /// Changes a value function and works out protection again. True if the protected set changed.
    pub(crate) fn set_value(&mut self, rank: usize, value: Value) -> bool {
        self.slots[rank].value = value;
        let mut costs = [0; MAX_TASKS];
        for (cost, slot) in costs.iter_mut().zip(&*self.slots) {
            *cost = slot.value.cost;
        }
        let mut changed = false;
        let protection = self.plan.protection(&costs);
        for (rank, &escalated) in protection.iter().enumerate().take(self.slots.len()) {
            let before = core::mem::replace(&mut self.slots[rank].escalated, escalated);
            changed |= (before > 0) != (escalated > 0);
            self.review_soon(rank, self.now);
        }
        changed
    }

    /// Has [`advance`](Self::advance) look at a task at `at`, which is no later than it is due.
    pub(crate) fn review_soon(&mut self, rank: usize, at: Ticks) {
        self.timers.set(self.slots, rank, at);
    }
}
