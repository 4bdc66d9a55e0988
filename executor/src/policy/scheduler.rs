//! The scheduler's state, its ready queue and its choice. `jobs` moves jobs through their lives.
//!
//! The ready queue is a bitmap of ranks, and keys are computed when a choice is made, so a key
//! cannot go stale. A choice costs one step, and one more for each ready job that has escalated.

use super::event::{EventKind, Mode, Surge};
use super::key::{self, Key, KeyFn};
use super::slot::{Phase, Slot};
use super::stats::count;
use super::timers;
use crate::model::analysis::{Plan, Ranks};
use crate::model::config::Policy;
use crate::model::set::MAX_TASKS;
use crate::model::time::{Span, Ticks, span};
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
}

pub(crate) struct Scheduler<'a, O> {
    /// Tasks that want the CPU, apart from the one that has it.
    pub(crate) ready: Ranks,
    /// Tasks whose oldest job's window is closed.
    pub(crate) closed: Ranks,
    /// Tasks with a job in the backlog whose window is closed.
    pub(super) closed_behind: Ranks,
    /// Every task under VBS and EDF, or else none.
    always_keyed: Ranks,
    /// The earliest due time of any slot, and that slot.
    pub(crate) due: Ticks,
    pub(super) first_due: usize,
    pub(crate) slots: &'a mut [Slot<'a>],
    /// The task that has the CPU or has just had it, and whether its due time counts on that.
    pub(super) running: Option<u8>,
    pub(super) sliding: bool,
    pub(super) has_windows: bool,
    pub(crate) mode: Mode,
    /// The task whose window last closed or went away.
    pub(super) mode_cause: u8,
    /// How many deadlines protected tasks have missed. Only changes matter, so it may wrap.
    pub(crate) protected_misses: u32,
    key: KeyFn,
    pub(crate) plan: Plan<'a>,
    pub(crate) outside: O,
}

#[inline(always)]
pub(crate) fn bit(rank: usize) -> Ranks {
    1 << rank
}

/// The most urgent of a set that is not empty.
#[inline(always)]
pub(crate) fn first(ranks: Ranks) -> usize {
    ranks.trailing_zeros() as usize
}

impl<'a, O: Outside> Scheduler<'a, O> {
    /// `slots` holds a new slot for each ranked entry of `plan`.
    pub(crate) fn new(plan: Plan<'a>, key: KeyFn, slots: &'a mut [Slot<'a>], outside: O) -> Self {
        timers::build(slots);
        let policy = plan.config.policy;
        Self {
            ready: 0,
            closed: 0,
            closed_behind: 0,
            always_keyed: if matches!(policy, Policy::Vbs | Policy::Edf) {
                !0
            } else {
                0
            },
            due: Ticks::MAX,
            first_due: 0,
            slots,
            running: None,
            sliding: false,
            has_windows: policy == Policy::Adm,
            mode: Mode::Normal,
            mode_cause: 0,
            protected_misses: 0,
            key,
            plan,
            outside,
        }
    }

    #[inline(always)]
    pub(crate) fn emit(&mut self, kind: EventKind, rank: usize, at: Ticks) {
        if self.outside.wants(kind) {
            self.outside.emit(kind, rank, &self.slots[rank], at);
        }
    }

    /// The candidate with the lowest key.
    #[inline]
    pub(crate) fn choose(&self, candidates: Ranks, now: Ticks) -> Option<usize> {
        match candidates & (self.closed | self.always_keyed) {
            0 => (candidates != 0).then(|| first(candidates)),
            keyed => Some(self.choose_by_key(candidates & !keyed, keyed, now)),
        }
    }

    fn choose_by_key(&self, open: Ranks, mut keyed: Ranks, now: Ticks) -> usize {
        let mut best = (Key::MAX, 0);
        if open != 0 {
            best = (key::open(&self.slots[first(open)]), first(open));
        }
        while keyed != 0 {
            let rank = first(keyed);
            best = best.min(((self.key)(&self.slots[rank], now), rank));
            keyed &= keyed - 1;
        }
        best.1
    }

    /// Notes who gets the CPU next. The window of the job that loses it stops sliding.
    #[inline]
    pub(crate) fn switch_to(&mut self, rank: Option<u8>, now: Ticks) {
        let before = core::mem::replace(&mut self.running, rank);
        if self.sliding && before != rank {
            self.sliding = false;
            if let Some(before) = before {
                self.review(usize::from(before), now);
            }
        }
    }

    /// Brings every job up to `now`: arrivals, shedding and closings, and then the mode.
    #[inline]
    pub(crate) fn advance(&mut self, now: Ticks) {
        while self.due <= now {
            self.review(self.first_due, now);
        }
        let mode = if self.closed | self.closed_behind == 0 {
            Mode::Normal
        } else {
            Mode::Overload
        };
        if mode != self.mode {
            self.mode = mode;
            self.emit(EventKind::Mode(mode), usize::from(self.mode_cause), now);
        }
    }

    /// Counts the CPU time that a task has had up to `now`.
    #[inline]
    pub(crate) fn charge(&mut self, rank: usize, time: Ticks, now: Ticks) {
        let slot = &mut self.slots[rank];
        slot.stats.cpu += time;
        slot.used = slot.used.saturating_add(span(time));
        let confirmed = matches!(slot.phase, Phase::Pending | Phase::Begun);
        if slot.used > slot.entry.budget && confirmed && !slot.marks.overran {
            slot.marks.overran = true;
            count(&mut slot.stats.overruns);
            let since = (slot.used - slot.entry.budget) as Ticks;
            self.emit(
                EventKind::Surge(Surge::Overrun),
                rank,
                now.saturating_sub(since),
            );
        }
    }

    /// Counts a time for which a task kept the executor out.
    #[inline]
    pub(crate) fn stretch(&mut self, rank: usize, length: Span, now: Ticks) {
        let slot = &mut self.slots[rank];
        slot.stats.longest_stretch = slot.stats.longest_stretch.max(length);
        // The measured time includes the decision that began it.
        if length > slot.entry.stretch()
            && length - slot.entry.stretch() > self.plan.config.overhead
        {
            self.emit(EventKind::Surge(Surge::LongStretch), rank, now);
        }
    }

    /// Changes a value function and works out protection again. True if the protected set changed.
    pub(crate) fn set_value(&mut self, rank: usize, value: Value, now: Ticks) -> bool {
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
            self.review_soon(rank, now);
        }
        changed
    }

    /// Has the next [`advance`](Self::advance) look at a task.
    pub(crate) fn review_soon(&mut self, rank: usize, now: Ticks) {
        self.set_due(rank, now);
    }

    #[inline(never)]
    pub(super) fn set_due(&mut self, rank: usize, due: Ticks) {
        (self.first_due, self.due) = timers::set(self.slots, rank, due);
    }
}
