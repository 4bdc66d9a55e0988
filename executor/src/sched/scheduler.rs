//! One executor's scheduling state, and the rules that its set has brought.

use core::cell::Cell;

use embassy_time::Instant;

use super::decision::{Pick, Terms, Turns};
use super::ranks::RankSet;
use super::slot::{QUEUES, Queue, Slot, State, Trait};
use super::timers::{FAR, NEVER, Nodes, Offset, Timers};
use crate::events::{Event, EventKind, Mode, Observers, TRACES};
use crate::model::config::{Config, Policy};
use crate::model::plan::Plan;
use crate::model::time::{Span, Ticks, span};
use crate::sync::rolled;

/// The code that only some sets need. A set's `const` constructor chooses it, so the linker leaves
/// out the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    /// The policy's choice among the guaranteed tasks, for when rank alone does not say. It is told
    /// whether a background or best-effort task wants the CPU.
    pub(crate) contest: fn(&Scheduler, bool) -> Pick,
    /// The choice among the best-effort tasks. It is told whether the background wants the CPU.
    pub(crate) best_effort: Option<fn(&Scheduler, bool) -> Pick>,
    pub(crate) services: Option<&'static ServiceRules>,
    pub(crate) drops: Option<&'static DropRules>,
    /// Moves a periodic task's next arrival on by one period of its pace.
    pub(crate) pace: Option<fn(&Slot)>,
    /// Returns the most time that the declared interrupts can take within this much.
    pub(crate) interrupt_load: Option<fn(&Config, Ticks) -> Ticks>,
}

/// How the account of a service differs from that of a task with jobs.
#[derive(Debug)]
pub(crate) struct ServiceRules {
    /// It was asleep, and has been woken at this time.
    pub(crate) wake: fn(&Scheduler, &'static Slot, Ticks),
    /// It has a job, and may be due a new budget.
    pub(crate) refill: fn(&Scheduler, &'static Slot),
    /// It has passed its budget, by this much in the time that has just been charged.
    pub(crate) overdraw: fn(&Scheduler, &'static Slot, Span),
}

/// How jobs are shed and skipped.
#[derive(Debug)]
pub(crate) struct DropRules {
    /// Returns when the task's oldest job will be dropped, or `Ticks::MAX`.
    pub(crate) due: fn(&Slot) -> Ticks,
    /// Drops each of the task's jobs for which that time has come.
    pub(crate) drop_due: fn(&Scheduler, &'static Slot),
}

/// The memory that a scheduler works in, with one element of each table for each ranked task.
pub(crate) struct Tables {
    pub(crate) plan: Plan<'static>,
    pub(crate) rules: &'static Rules,
    pub(crate) slots: &'static [Slot],
    pub(crate) releases: &'static [Nodes],
    pub(crate) checks: &'static [Nodes],
}

/// What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct Scheduler {
    /// The terms of the last pick, on which the task that has the CPU runs.
    pub(crate) terms: Cell<Terms>,
    /// The least urgent rank whose release could change that pick.
    pub(crate) heeds: Cell<u8>,
    /// Someone other than the owner may have a right to the CPU. This and the next flag are raised
    /// by whatever brings that about, and lowered only by a `pick` that has looked into it.
    pub(crate) is_contested: Cell<bool>,
    /// Some task is ready that runs only when there is no owner.
    pub(crate) has_leftovers: Cell<bool>,
    pub(crate) has_budgets: bool,
    /// Whether anyone listens for every event, and whether anyone listens for alerts.
    pub(crate) wants_all: Cell<bool>,
    pub(crate) wants_alerts: Cell<bool>,
    /// The application's code runs on each arrival, so none may be taken in late.
    pub(crate) hears_arrivals: Cell<bool>,
    /// Counts the decisions at which no task had budget. Each one forgives the debts and the early
    /// arrivals of all tasks that have no job. If the count comes round to the same number, such a
    /// task only has to wait for its budget, as it would on a busy CPU.
    pub(crate) era: Cell<u16>,
    /// How long ago the origin is.
    offset: Cell<Offset>,
    /// The time of all that happens, until the kernel moves it on.
    now: Cell<Ticks>,
    /// The time from which the timers count.
    origin: Cell<Ticks>,
    pub(crate) slots: &'static [Slot],
    /// [`Rules::pace`], which a change of rate also installs.
    pub(crate) pace: Cell<Option<fn(&Slot)>>,
    /// When each task could next have a claim to the CPU: its release, its grant, or the end of a
    /// budget that drains. A release is served only when its task could be chosen.
    pub(crate) releases: Timers,
    queues: [RankSet; QUEUES],
    /// When each task must next be looked at, whoever has the CPU: its window closes, its job is
    /// dropped, or an observer is due an alert. Most tasks of most isolated sets need no check.
    pub(crate) checks: Timers,
    /// The ready jobs whose closed windows bear on the choice.
    pub(crate) escalated: RankSet,
    /// The tasks with a job whose window has been seen to close.
    pub(crate) closed: RankSet,
    /// The tasks at whose rank a loan is recorded.
    pub(crate) lenders: RankSet,
    /// The tasks that have yet to run their set-up code, which is all before their first await.
    pub(crate) unstarted: RankSet,
    /// Periodic tasks whose first job waits for all set-up code, so that they start in phase.
    pub(crate) awaiting_start: RankSet,
    /// The tasks that have waited for a mutex since the last decision.
    pub(crate) blocked: RankSet,
    /// Tasks that do nothing but wake one another, and are passed over for now.
    pub(crate) set_aside: RankSet,
    /// How much longer the last pick holds, unless its task runs on its own budget.
    pub(crate) lasts: Cell<Span>,
    /// The mode that observers were last told of, and the task whose window last closed or went away.
    pub(crate) mode: Cell<Mode>,
    pub(crate) mode_cause: Cell<u8>,
    /// `set_value` has been called, so what the plan has worked out from the values is out of date.
    pub(crate) is_revalued: Cell<bool>,
    /// How many deadlines protected tasks have missed. Only changes matter, so it may wrap.
    pub(crate) protected_misses: Cell<u32>,
    /// The turns of late jobs with all leftover work, and of late best-effort jobs with the background.
    pub(crate) late_turns: Turns,
    pub(crate) best_effort_turns: Turns,
    pub(crate) observers: Observers,
    pub(crate) rules: &'static Rules,
    pub(crate) plan: Plan<'static>,
}

impl Scheduler {
    #[inline(always)]
    pub(crate) fn new(tables: Tables) -> Self {
        let Tables {
            plan, rules, slots, ..
        } = tables;
        for slot in rolled(slots) {
            slot.set_guard(&slot.entry.guard);
            if TRACES {
                slot.traits.insert(Trait::Checked);
            }
        }
        Self {
            terms: Cell::new(Terms::Nobody),
            is_contested: Cell::new(true),
            has_leftovers: Cell::new(false),
            heeds: Cell::new(0),
            wants_all: Cell::new(TRACES),
            wants_alerts: Cell::new(TRACES),
            hears_arrivals: Cell::new(TRACES),
            has_budgets: plan.is_isolated(),
            era: Cell::new(0),
            observers: Observers::new(),
            now: Cell::new(0),
            origin: Cell::new(0),
            offset: Cell::new(0),
            slots,
            releases: Timers::new(tables.releases),
            checks: Timers::new(tables.checks),
            queues: Default::default(),
            escalated: RankSet::default(),
            closed: RankSet::default(),
            lenders: RankSet::default(),
            unstarted: RankSet::default(),
            awaiting_start: RankSet::default(),
            blocked: RankSet::default(),
            set_aside: RankSet::default(),
            lasts: Cell::new(0),
            mode: Cell::new(Mode::Normal),
            mode_cause: Cell::new(0),
            is_revalued: Cell::new(false),
            protected_misses: Cell::new(0),
            late_turns: Turns::default(),
            best_effort_turns: Turns::default(),
            pace: Cell::new(rules.pace),
            rules,
            plan,
        }
    }

    /// Returns the slot of this rank. All callers share one panic, where indexing would link one each.
    #[inline(always)]
    pub(crate) fn slot(&self, rank: usize) -> &'static Slot {
        self.slots.get(rank).unwrap_or_else(|| no_such_rank())
    }

    #[inline(always)]
    pub(crate) fn queue(&self, queue: Queue) -> &RankSet {
        &self.queues[queue as usize]
    }

    /// Returns the slots of these tasks, from the most urgent. The set may change meanwhile.
    #[inline(always)]
    pub(crate) fn each<'a>(&'a self, tasks: &'a RankSet) -> impl Iterator<Item = &'static Slot> {
        let mut from = 0;
        core::iter::from_fn(move || self.next_in(tasks, from).inspect(|it| from = it.rank() + 1))
    }

    /// Returns the slot of the most urgent of these tasks that is not before this rank.
    #[inline(always)]
    pub(crate) fn next_in(&self, tasks: &RankSet, from: usize) -> Option<&'static Slot> {
        if tasks.is_empty() {
            None
        } else {
            self.search(tasks, from)
        }
    }

    #[inline(never)]
    fn search(&self, tasks: &RankSet, from: usize) -> Option<&'static Slot> {
        self.slots.get(tasks.search(from))
    }

    pub(crate) fn has_windows(&self) -> bool {
        matches!(self.plan.config.policy, Policy::Adm | Policy::Isolated)
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> Ticks {
        self.now.get()
    }

    /// The same time, as the timers count it.
    #[inline(always)]
    pub(crate) fn offset(&self) -> Offset {
        self.offset.get()
    }

    /// Moves the time on, and returns by how much, up to half of what a `Span` holds.
    #[inline(always)]
    pub(crate) fn move_to(&self, now: Ticks) -> Span {
        let Some(offset) = self.near_offset_of(now) else {
            return self.move_origin_to(now);
        };
        self.now.set(now);
        offset - self.offset.replace(offset)
    }

    /// Moves the origin in good time, so that no job has to wait for that. Call it when idle.
    #[inline(always)]
    pub(crate) fn tidy(&self) {
        if self.offset() >> (Span::BITS - 2) != 0 {
            self.move_origin_to(self.now());
        }
    }

    #[cold]
    #[inline(never)]
    fn move_origin_to(&self, now: Ticks) -> Span {
        let by = span(now - self.origin.replace(now));
        self.releases.rebase(by);
        self.checks.rebase(by);
        self.offset.set(0);
        // A task that is in order has its age worked out in one word, which must not wrap.
        for slot in rolled(self.slots) {
            let since = if slot.has_job() {
                &slot.arrival
            } else {
                &slot.next
            };
            let is_timed = slot.has_job() || slot.source.get().is_timed();
            if is_timed && now.saturating_sub(since.get()) > (Span::MAX / 4) as Ticks {
                slot.state.insert(State::Troubled);
            }
        }
        span(now - self.now.replace(now)).min(Span::MAX / 2)
    }

    /// Returns how long ago a time was, or zero if it is to come. An age saturates, so however long a
    /// job hangs, it never seems young again.
    #[inline(never)]
    pub(crate) fn age(&self, at: Ticks) -> Span {
        span(self.now().saturating_sub(at))
    }

    /// Converts a time that is to come to what a timer is set to, unless it is too far off.
    #[inline(always)]
    pub(crate) fn near_offset_of(&self, at: Ticks) -> Option<Offset> {
        let offset = at.wrapping_sub(self.origin.get());
        fits_half_a_word(offset).then_some(offset as Offset)
    }

    /// The same for one that is known to be near.
    #[inline(always)]
    pub(crate) fn low_offset_of(&self, at: Ticks) -> Offset {
        (at as Offset).wrapping_sub(self.origin.get() as Offset)
    }

    /// Converts any time. One that is out of reach gives [`FAR`].
    #[inline(never)]
    pub(crate) fn offset_of(&self, at: Ticks) -> Offset {
        span(at.saturating_sub(self.origin.get())).min(FAR)
    }

    /// Converts a timer's time back, and [`NEVER`] to `Ticks::MAX`.
    #[inline(always)]
    pub(crate) fn time_of(&self, offset: Offset) -> Ticks {
        match offset {
            NEVER => Ticks::MAX,
            _ => self.origin.get().wrapping_add(offset as Ticks),
        }
    }

    /// Whether anyone listens for this kind of event.
    #[inline(always)]
    pub(crate) fn wants(&self, kind: EventKind) -> bool {
        if kind.is_alert() {
            &self.wants_alerts
        } else {
            &self.wants_all
        }
        .get()
    }

    /// Reports an event of this task that happens now.
    #[inline(always)]
    pub(crate) fn emit(&self, kind: EventKind, slot: &Slot) {
        if self.wants(kind) {
            self.publish_ago(kind, slot, 0);
        }
    }

    /// Reports an event that happened this long ago.
    #[inline(never)]
    pub(crate) fn publish_ago(&self, kind: EventKind, slot: &Slot, age: Span) {
        self.publish(kind, slot, self.now().saturating_sub(age as Ticks));
    }

    /// Reports an event that happened when the task's job was this old.
    #[inline(never)]
    pub(crate) fn publish_at_age(&self, kind: EventKind, slot: &Slot, age: Span) {
        self.publish(kind, slot, slot.arrival.get() + age as Ticks);
    }

    /// Reports an event at any time, if anyone wants it.
    #[cfg_attr(not(feature = "std"), inline(never))]
    pub(crate) fn publish(&self, kind: EventKind, slot: &Slot, at: Ticks) {
        if self.wants_alerts.get() {
            self.observers.publish(Event {
                at: Instant::from_ticks(at),
                kind,
                task: slot.entry.task.name,
                rank: Some(slot.rank() as u8),
                job: slot.job_number(),
            });
        }
    }
}

/// Whether this is at most `isize::MAX`.
#[inline(always)]
fn fits_half_a_word(ticks: Ticks) -> bool {
    ticks.checked_shr(Span::BITS).is_none_or(|high| high == 0) && ticks as isize >= 0
}

#[cold]
#[inline(never)]
fn no_such_rank() -> ! {
    unreachable!()
}
