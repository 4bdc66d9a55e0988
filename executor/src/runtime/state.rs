//! The executor's own state, its accounts of CPU time, and its alarm. `turn` drives it.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use adm_timer::Port;
use embassy_time::Instant;

use super::background::Background;
use super::contention::Contention;
use super::links::Links;
use super::section;
use super::wake::{Hub, Node};
use crate::model::analysis::Plan;
use crate::model::time::{Span, Ticks, span};
use crate::policy::event::{Event, EventKind, Surge};
use crate::policy::key::KeyFn;
use crate::policy::ranks::RankSet;
use crate::policy::scheduler::{Outside, Scheduler};
use crate::policy::slot::Slot;

/// The memory and the port of a new executor. The nodes are attached to the hub.
pub(crate) struct Parts {
    pub(crate) hub: &'static Hub,
    pub(crate) port: &'static dyn Port,
    /// One for each entry of the plan, at least.
    pub(crate) nodes: &'static [Node],
    pub(crate) root: &'static Node,
    pub(crate) slots: &'static mut [Slot<'static>],
    pub(crate) plan: Plan<'static>,
    pub(crate) key: KeyFn,
}

/// Why a task that returned `Pending` wants the CPU again with no wake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Again {
    No,
    /// It gave way of its own accord.
    Yielded,
    /// It was made to give way, and keeps its turn among background tasks.
    Interrupted,
}

/// Picks among these ready tasks and those that wait for a mutex.
pub(super) type ChooseFn = fn(&State, RankSet) -> Option<&'static Node>;

/// What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct State {
    pub(crate) again: Again,
    /// The running task has asked for its next job, so this one ends when the poll returns.
    pub(super) ending: bool,
    /// The running task has passed a checkpoint in this poll.
    pub(super) checked_in: bool,
    /// No task is fresh, starting, blocked or aside. While it is false, each turn looks again.
    pub(super) plain: bool,
    /// The task being polled, or else the root.
    pub(crate) current: &'static Node,
    pub(crate) hub: &'static Hub,
    pub(super) contention: Contention,
    /// How often in a row the alarm has rung early, and setting it again has woken a task.
    pub(super) evictions: u8,
    pub(super) background: Background,
    /// The longest stretch that a background task can take without being reported.
    background_stretch: Span,
    /// When the running task last let the executor in.
    pub(super) stretch_from: Ticks,
    /// Its `now` is the last reading of the clock, up to which CPU time has been charged.
    pub(crate) scheduler: Scheduler<'static, Links>,
    /// What the alarm is set for.
    armed: Ticks,
    pub(crate) port: &'static dyn Port,
    /// Tasks that have not been polled yet.
    pub(super) fresh: RankSet,
    /// Periodic tasks that start when there are no fresh ones left, so that they start in phase.
    pub(super) starting: RankSet,
    /// Tasks that wait for a mutex, and how to choose while there are any. Being a pointer keeps
    /// inheritance out of firmware that has no mutex.
    pub(super) blocked: RankSet,
    pub(super) inherit: Option<ChooseFn>,
    pub(super) shutting_down: bool,
    /// The CPU time of all background tasks together.
    pub(super) background_cpu: Ticks,
    pub(crate) root: &'static Node,
    /// Every node that can hold a background task.
    pub(super) spare_nodes: &'static [Node],
    #[cfg(feature = "alloc")]
    pub(super) grown_nodes: alloc::vec::Vec<&'static Node>,
}

impl State {
    #[inline(always)]
    pub(super) fn new(parts: Parts) -> Self {
        let Parts {
            hub,
            port,
            nodes,
            root,
            slots,
            plan,
            key,
        } = parts;
        let (ranked, spare_nodes) = nodes.split_at(plan.ranked);
        let mut background = Background::default();
        number(ranked);
        for node in spare_nodes {
            background.give_back(node);
        }
        root.set_name("main");
        let mut scheduler = Scheduler::new(plan, key, slots, Links::new(ranked));
        scheduler.now = port.now().as_ticks();
        Self {
            again: Again::No,
            ending: false,
            checked_in: false,
            shutting_down: false,
            current: root,
            hub,
            port,
            plain: false,
            stretch_from: 0,
            armed: Ticks::MAX,
            fresh: RankSet::EMPTY,
            starting: RankSet::EMPTY,
            blocked: RankSet::EMPTY,
            inherit: None,
            contention: Contention::default(),
            evictions: 0,
            background,
            background_cpu: 0,
            background_stretch: plan.background_stretch(),
            root,
            spare_nodes,
            #[cfg(feature = "alloc")]
            grown_nodes: alloc::vec::Vec::new(),
            scheduler,
        }
    }

    /// The last reading of the clock.
    #[inline(always)]
    pub(crate) fn now(&self) -> Ticks {
        self.scheduler.now
    }

    #[inline(always)]
    pub(crate) fn clock(&self) -> Ticks {
        self.port.now().as_ticks()
    }

    #[inline(always)]
    pub(crate) fn is_running(&self, node: &Node) -> bool {
        ptr::eq(self.hub.running.load(Relaxed), node)
    }

    /// The running task has changed something that bears on the choice, so its next checkpoint looks.
    #[inline(always)]
    pub(super) fn unsettle(&self) {
        self.hub.calm.store(false, Relaxed);
    }

    /// Reads the clock after a time for which no task is to be charged.
    #[inline]
    pub(crate) fn resume(&mut self) {
        self.scheduler.now = self.clock();
    }

    /// Reads the clock, and charges the running task up to it.
    #[inline(never)]
    pub(super) fn charge(&mut self) {
        self.charge_until(self.clock());
    }

    /// Gives the running task's slot, if it has one.
    #[inline(always)]
    fn charge_until(&mut self, now: Ticks) -> Option<&mut Slot<'static>> {
        let (scheduler, rank) = (&mut self.scheduler, self.current.task.index());
        let time = now - core::mem::replace(&mut scheduler.now, now);
        let Some(slot) = scheduler.slots.get_mut(rank) else {
            self.background_cpu += time;
            return None;
        };
        slot.charge(time, now, rank, &mut scheduler.outside);
        Some(slot)
    }

    /// The running task has let the executor in at `now`, and is charged up to then.
    #[inline(always)]
    pub(super) fn end_stretch(&mut self, now: Ticks) {
        let mut from = core::mem::replace(&mut self.stretch_from, now);
        // Without a clock reading at each checkpoint, all that is known is that the stretch began
        // before the alarm.
        if cfg!(not(feature = "std")) && self.checked_in {
            from = from.max(self.armed.min(now));
        }
        let preemptible = cfg!(feature = "preempt") && self.current.task.preemptible.get();
        let length = if preemptible { 0 } else { span(now - from) };
        let too_long = match self.charge_until(now) {
            Some(slot) => slot.stretch(length),
            None => length > self.background_stretch,
        };
        if too_long {
            self.emit(EventKind::Surge(Surge::LongStretch));
        }
    }

    /// Reports an event of the running task, at the last reading of the clock.
    #[inline(always)]
    pub(crate) fn emit(&mut self, kind: EventKind) {
        if self.scheduler.outside.wants(kind) {
            self.publish(kind);
        }
    }

    #[cold]
    #[inline(never)]
    fn publish(&mut self, kind: EventKind) {
        match self.current.task.rank() {
            Some(rank) => self.scheduler.emit(kind, rank),
            None => self.scheduler.outside.publish(&Event {
                at: Instant::from_ticks(self.scheduler.now),
                kind,
                task: self.current.name(),
                rank: None,
                job: 0,
            }),
        }
    }

    /// Has the alarm of the executor's `port` ring for the next timed event. Call it after
    /// [`Hub::settle`].
    #[inline(always)]
    pub(super) fn arm(&mut self, port: &dyn Port) {
        let due = self.scheduler.due();
        if self.hub.rang.load(Relaxed) || due != self.armed {
            self.hub.rang.store(false, Relaxed);
            let rang_early = core::mem::replace(&mut self.armed, due) == due;
            if due != Ticks::MAX {
                self.root
                    .with_bell(|bell| port.set_alarm(Instant::from_ticks(due), bell));
            }
            if rang_early {
                self.watch_evictions();
            }
        }
    }

    /// Has any wake or timed event from now on clear `calm`. False if a wake has come already.
    #[inline(always)]
    pub(crate) fn stand_by(&mut self, port: &dyn Port) -> bool {
        self.hub.settle();
        self.arm(port);
        !self.hub.is_pending()
    }

    /// The next time at which something is known to happen.
    #[inline]
    pub(crate) fn horizon(&self) -> Ticks {
        #[cfg(feature = "std")]
        return self
            .scheduler
            .due()
            .min(self.port.expire(Instant::from_ticks(self.now())).as_ticks());
        #[cfg(not(feature = "std"))]
        self.scheduler.due()
    }
}

/// Tells each node its rank.
#[inline(never)]
fn number(ranked: &[Node]) {
    for (place, node) in (1..).zip(ranked) {
        node.task.place.set(place);
    }
}

impl Node {
    #[inline(never)]
    pub(crate) fn name(&self) -> &'static str {
        section::with(|cs| self.name.borrow(cs).get()).unwrap_or_default()
    }

    pub(super) fn set_name(&self, name: &'static str) {
        section::with(|cs| self.name.borrow(cs).set(Some(name)));
    }
}
