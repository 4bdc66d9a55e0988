//! The scheduler's state, its ready queue and its choice. `jobs` moves jobs through their lives.
//!
//! The ready queue is a bitmap of ranks, and keys are computed when a choice is made, so a key
//! cannot go stale. A choice costs one step, and one more for each ready job that has escalated.

use super::books::{Accounts, Books};
use super::event::{EventKind, Mode};
use super::jobs::Leftover;
use super::key::{self, Key, KeyFn};
use super::ranks::RankSet;
use super::reasons::{Reason, Reasons};
use super::slot::{Phase, Slot, Slots};
use super::timers::{TimerNodes, Timers};
use crate::model::config::Policy;
use crate::model::limit::MOST_TASKS;
use crate::model::plan::Plan;
use crate::model::time::{Span, Ticks};
use crate::model::value::Value;
use crate::sync::keep_rolled;

/// Stands for no task, and is less urgent than any.
pub(crate) const NO_RANK: usize = usize::MAX;

/// What the scheduler needs from the kernel.
pub(crate) trait Environment {
    /// Whether anyone listens for this kind of event.
    fn wants(&self, kind: EventKind) -> bool;

    /// Whether the application's code runs on each arrival, so that none may be taken in late.
    fn hears_arrivals(&self) -> bool;

    fn emit(&mut self, kind: EventKind, rank: usize, slot: &Slot<'_>, at: Ticks);

    /// The arrival that has `older` others before it, in the backlog of a task that a handle releases.
    fn peek_arrival(&self, rank: usize, older: usize) -> Option<Ticks>;

    /// Removes the oldest arrival.
    fn take_arrival(&mut self, rank: usize) -> Option<Ticks>;

    /// False if no task uses `job_on`, so that the code for that can go.
    fn has_listeners() -> bool;

    /// False if no task's jobs come from a backlog, likewise.
    fn has_backlogs() -> bool;

    #[inline]
    fn has_sporadic_jobs() -> bool {
        Self::has_listeners() || Self::has_backlogs()
    }

    /// False if no task sheds or skips jobs, likewise.
    fn drops_jobs() -> bool;

    /// False if no set is isolated, likewise.
    fn has_budgets() -> bool;

    /// False if there is no service, likewise.
    fn has_services() -> bool;

    /// False if there is no best-effort task, likewise.
    fn has_best_effort() -> bool;

    /// False if each task's next job is due one declared period after its last, likewise.
    fn has_uneven_arrivals() -> bool;

    /// False if no set declares interrupts, likewise.
    fn has_interrupt_load() -> bool;

    /// False if no set declares what a switch between its tasks costs, likewise.
    fn prices_switches() -> bool;
}

/// The memory that a scheduler works in. The tables have one element for each ranked entry of the
/// plan, and the slots are new.
pub(crate) struct Tables<'a> {
    pub(crate) plan: Plan<'a>,
    pub(crate) key: KeyFn,
    pub(crate) slots: &'a mut [Slot<'a>],
    pub(crate) timers: &'a mut [TimerNodes],
}

/// What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct Scheduler<'a, O> {
    pub(super) books: Books,
    pub(super) has_windows: bool,
    /// Counts the times that the CPU has been idle, with no job suspended.
    pub(super) busy_period: u16,
    pub(super) reasons: Reasons,
    /// The task that has the CPU or has just had it. No rank, if that is in the background or none.
    pub(super) running: usize,
    /// A sporadic job that has just arrived, and has no check. One that runs at once never needs it.
    pub(super) unwatched: usize,
    /// The time of all that happens, until the kernel moves it on.
    pub(super) now: Ticks,
    /// Tasks that want the CPU, apart from the one that has it.
    pub(super) ready: RankSet,
    pub(super) slots: Slots<'a>,
    pub(super) timers: Timers<'a>,
    pub(crate) environment: O,
    /// Tasks whose oldest job's window is closed.
    pub(super) closed: RankSet,
    /// Tasks with a job in the backlog whose window is closed.
    pub(super) closed_behind: RankSet,
    /// Tasks that have had a wake too many since the CPU last changed hands.
    pub(super) flooding: RankSet,
    pub(super) mode: Mode,
    /// The task whose window last closed or went away.
    pub(super) mode_cause: usize,
    pub(super) protected_misses: u32,
    key: KeyFn,
    pub(super) plan: Plan<'a>,
    pub(super) accounts: Accounts,
    pub(super) leftover: Leftover,
}

impl<'a, O: Environment> Scheduler<'a, O> {
    #[inline(always)]
    pub(crate) fn new(tables: Tables<'a>, environment: O, now: Ticks) -> Self {
        let (plan, policy) = (tables.plan, tables.plan.config.policy);
        // Hiding their number keeps the loop from being unrolled.
        for slot in core::hint::black_box(&mut *tables.slots) {
            keep_rolled();
            slot.set_guard(slot.entry.guard);
        }
        let mut reasons = Reasons::NONE;
        reasons.set(Reason::Keys, !policy.goes_by_rank());
        Self {
            reasons,
            books: match policy {
                Policy::Isolated => Books::Closed,
                _ => Books::None,
            },
            has_windows: matches!(policy, Policy::Adm | Policy::Isolated),
            mode: Mode::Normal,
            busy_period: 0,
            running: NO_RANK,
            unwatched: NO_RANK,
            now,
            ready: RankSet::EMPTY,
            slots: Slots(tables.slots),
            timers: Timers::new(tables.timers),
            environment,
            closed: RankSet::EMPTY,
            closed_behind: RankSet::EMPTY,
            flooding: RankSet::EMPTY,
            mode_cause: 0,
            protected_misses: 0,
            key: tables.key,
            plan,
            accounts: Accounts::new(),
            leftover: Leftover::default(),
        }
    }

    #[inline]
    pub(crate) fn plan(&self) -> Plan<'a> {
        self.plan
    }

    #[inline]
    pub(crate) fn slots(&self) -> &[Slot<'a>] {
        &self.slots
    }

    #[inline]
    pub(crate) fn slot(&self, rank: usize) -> &Slot<'a> {
        &self.slots[rank]
    }

    #[inline]
    pub(crate) fn ready(&self) -> RankSet {
        self.ready
    }

    /// The rank of the task that has the CPU, or [`NO_RANK`].
    #[inline]
    pub(crate) fn running(&self) -> usize {
        self.running
    }

    #[inline]
    pub(crate) fn make_ready(&mut self, rank: usize) {
        self.ready.insert(rank);
    }

    pub(crate) fn mode(&self) -> Mode {
        self.mode
    }

    /// How many deadlines protected tasks have missed. Only changes matter, so it may wrap.
    pub(crate) fn protected_misses(&self) -> u32 {
        self.protected_misses
    }

    /// Whether rank alone decides.
    #[inline]
    pub(crate) fn is_routine(&self) -> bool {
        self.reasons.is_empty()
    }

    #[inline]
    pub(crate) fn raise(&mut self, reason: Reason) {
        self.reasons.set(reason, true);
    }

    #[inline(always)]
    pub(crate) fn has_any(&self, [a, b, c]: [Reason; 3]) -> bool {
        self.reasons.has(a) | self.reasons.has(b) | self.reasons.has(c)
    }

    /// Says whether a reason still holds, after a decision that has taken the long way.
    #[inline]
    pub(crate) fn keep(&mut self, reason: Reason, holds: bool) {
        self.reasons.set(reason, holds);
    }

    /// Counts CPU time that a task has had. True if that makes an overrun.
    #[inline]
    pub(crate) fn charge(&mut self, rank: usize, time: Span) -> bool {
        self.slots[rank].charge(time)
    }

    /// Counts CPU time and a `stretch` of the running task, whose poll has returned in a routine turn,
    /// and makes it ready if it `goes_on`. False, with no charge, if either is too long.
    #[inline(always)]
    pub(crate) fn pause_routinely(&mut self, time: Span, stretch: Span, goes_on: bool) -> bool {
        let Some(slot) = self.slots.get_mut(self.running) else {
            return false;
        };
        if slot.stretch(stretch) || !slot.charge_within_limit(time) {
            return false;
        }
        let has_job = slot.phase != Phase::Idle;
        if goes_on {
            self.ready.insert(self.running);
        }
        if !(goes_on && has_job) && self.is_isolated() {
            self.account_for_pause(self.running);
        }
        self.watch_unwatched();
        true
    }

    /// The longest stretch of the task at this index, which for the background is no rank.
    pub(crate) fn stretch_limit(&self, index: usize) -> Span {
        let slot = self.slots.get(index);
        slot.map_or(self.plan.digest.background_stretch, |it| {
            it.entry.stretch_limit
        })
    }

    /// Counts a time for which that task kept the executor out. True if that is too long.
    #[inline]
    pub(crate) fn is_long_stretch(&mut self, index: usize, length: Span) -> bool {
        let is_long = match self.slots.get_mut(index) {
            Some(slot) => slot.stretch(length),
            None => length > self.plan.digest.background_stretch,
        };
        is_long && (!O::has_interrupt_load() || self.is_beyond(length, self.stretch_limit(index)))
    }

    /// Whether a time that has been measured is over its `limit` by more than interrupts explain.
    #[cold]
    pub(crate) fn is_beyond(&self, length: Span, limit: Span) -> bool {
        let excess = length.saturating_sub(limit) as Ticks;
        excess > 0
            && (!O::has_interrupt_load()
                || excess > self.plan.config.interrupt_load(length as Ticks))
    }

    #[inline]
    pub(crate) fn now(&self) -> Ticks {
        self.now
    }

    /// Sets the time, before any timer is set.
    #[inline]
    pub(crate) fn start_at(&mut self, now: Ticks) {
        self.now = now;
    }

    /// Moves the time on, and gives by how much. Nothing happens until [`advance`](Self::advance).
    #[inline]
    pub(crate) fn move_to(&mut self, now: Ticks) -> Span {
        self.timers
            .pass(now - core::mem::replace(&mut self.now, now))
    }

    /// Reports an event of the task of this rank, which happens now.
    #[inline]
    pub(crate) fn emit(&mut self, kind: EventKind, rank: usize) {
        self.emit_at(kind, rank, |_, now| now);
    }

    /// Reports an event at the time that `when` works out from the task's slot and now.
    #[inline]
    pub(super) fn emit_at(
        &mut self,
        kind: EventKind,
        rank: usize,
        when: impl FnOnce(&Slot<'_>, Ticks) -> Ticks,
    ) {
        if self.environment.wants(kind) {
            let slot = &self.slots[rank];
            self.environment
                .emit(kind, rank, slot, when(slot, self.now));
        }
    }

    /// The guaranteed candidate with the lowest key.
    #[inline(never)]
    pub(crate) fn choose(&self, candidates: RankSet) -> Option<usize> {
        let candidates = self.guaranteed(candidates);
        let keyed = if self.reasons.has(Reason::Keys) {
            candidates
        } else {
            candidates & self.closed
        };
        // Of those with open windows, only the first can win.
        let open = (candidates & !keyed).first();
        if keyed.is_empty() {
            return Some(open).filter(|&rank| rank != NO_RANK);
        }
        let mut best = (self.slots.get(open).map_or(Key::MAX, key::open), open);
        for rank in keyed {
            let keyed = ((self.key)(&self.slots[rank], self.now), rank);
            if keyed < best {
                best = keyed;
            }
        }
        Some(best.1)
    }

    /// The largest cost among these tasks' jobs whose windows are closed.
    pub(crate) fn dearest_escalated(&self, tasks: RankSet) -> Option<u32> {
        (tasks & self.closed).fold(None, |most, rank| most.max(Some(self.slots[rank].cost())))
    }

    #[inline]
    pub(super) fn is_overloaded(&self) -> bool {
        !self.closed.is_empty() || O::has_backlogs() && !self.closed_behind.is_empty()
    }

    /// Works out the mode and the budgets, before a choice. The `busy` tasks are in the middle of a
    /// poll, or wait for a mutex.
    pub(crate) fn settle(&mut self, busy: RankSet) {
        if self.reasons.has(Reason::BestEffort) && O::has_best_effort() {
            self.keep(Reason::BestEffort, false);
        }
        let mode = if self.is_overloaded() {
            Mode::Overload
        } else {
            Mode::Normal
        };
        if mode != self.mode {
            self.mode = mode;
            self.emit(EventKind::Mode(mode), self.mode_cause);
        }
        if self.has_open_books() {
            self.settle_accounts(self.guaranteed(self.ready | busy));
        }
    }

    /// Changes a value function and works out protection again. True if the protected set changed.
    pub(crate) fn set_value(&mut self, rank: usize, value: Value) -> bool {
        let slot = &mut self.slots[rank];
        slot.stats.count_value(&slot.value);
        slot.value = value;
        let mut costs = [0; MOST_TASKS];
        for (cost, slot) in costs.iter_mut().zip(self.slots.iter()) {
            *cost = slot.value.cost;
        }
        let guards = if self.is_isolated() {
            self.plan.isolation_guards(&costs)
        } else {
            self.plan.escalation_guards(&costs)
        };
        let mut changed = false;
        for (rank, &guard) in guards.iter().enumerate().take(self.slots.len()) {
            changed |= self.slots[rank].is_protected() != guard.is_protected();
            self.slots[rank].set_guard(guard);
            self.review_in(rank, 0);
        }
        changed
    }

    /// Has [`advance`](Self::advance) look at a task after `wait`, which is no later than it is due.
    pub(crate) fn review_in(&mut self, rank: usize, wait: Span) {
        self.timers.set_check(rank, wait);
    }
}
