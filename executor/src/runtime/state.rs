//! The executor's own state, and the two halves of each turn: deciding, and retiring the poll.
//!
//! The clock is read once in a turn, when a poll returns. The decision that follows is charged to
//! the task that it chooses.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use adm_timer::Port;
use embassy_time::Instant;

use super::background::Background;
use super::contention::Contention;
use super::links::Links;
use super::task::Life;
use super::wake::{Hub, Node, UNTIMED};
use crate::model::analysis::{Plan, Ranks};
use crate::model::time::{Span, Ticks, span};
use crate::policy::event::{Event, EventKind, Surge};
use crate::policy::key::KeyFn;
use crate::policy::scheduler::{Outside, Scheduler, bit, first};
use crate::policy::slot::{Slot, Source};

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
pub(super) type ChooseFn = fn(&State, Ranks) -> Option<&'static Node>;

pub(crate) struct State {
    pub(crate) again: Again,
    /// The running task has asked for its next job, so this one ends when the poll returns.
    pub(super) ending: bool,
    /// The running task has passed a checkpoint in this poll.
    pub(super) checked_in: bool,
    pub(super) shutting_down: bool,
    /// The task being polled, or else the root.
    pub(crate) current: &'static Node,
    pub(crate) hub: &'static Hub,
    pub(crate) port: &'static dyn Port,
    /// The last reading of the clock, up to which CPU time has been charged.
    pub(crate) now: Ticks,
    /// When the running task last let the executor in.
    pub(super) stretch_from: Ticks,
    /// What the alarm is set for.
    armed: Ticks,
    /// Tasks that have not been polled yet.
    pub(super) fresh: Ranks,
    /// Periodic tasks that start when there are no fresh ones left, so that they start in phase.
    pub(super) starting: Ranks,
    /// Tasks that wait for a mutex, and how to choose while there are any. Being a pointer keeps
    /// inheritance out of firmware that has no mutex.
    pub(super) blocked: Ranks,
    pub(super) inherit: Option<ChooseFn>,
    pub(super) contention: Contention,
    /// How often in a row the alarm has rung early, and setting it again has woken a task.
    pub(super) evictions: u8,
    pub(super) background: Background,
    /// The CPU time of all background tasks together.
    pub(super) background_cpu: Ticks,
    /// The longest stretch that a background task can take without being reported.
    background_stretch: Span,
    pub(crate) root: &'static Node,
    /// Every node that can hold a background task.
    pub(super) spare_nodes: &'static [Node],
    #[cfg(feature = "alloc")]
    pub(super) grown_nodes: alloc::vec::Vec<&'static Node>,
    pub(crate) scheduler: Scheduler<'static, Links>,
}

impl State {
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
        for (rank, node) in nodes.iter().enumerate() {
            if rank < plan.ranked {
                node.task.place.set(rank as u8 + 1);
            } else {
                background.give_back(node);
            }
        }
        root.set_name("main");
        Self {
            again: Again::No,
            ending: false,
            checked_in: false,
            shutting_down: false,
            current: root,
            hub,
            port,
            now: port.now().as_ticks(),
            stretch_from: 0,
            armed: Ticks::MAX,
            fresh: 0,
            starting: 0,
            blocked: 0,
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
            scheduler: Scheduler::new(plan, key, slots, Links::new(ranked)),
        }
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
        self.now = self.clock();
    }

    /// Reads the clock, and charges the running task up to it.
    #[inline]
    pub(super) fn charge(&mut self) {
        let now = self.clock();
        let time = now - core::mem::replace(&mut self.now, now);
        match self.current.task.rank() {
            Some(rank) => self.scheduler.charge(rank, time, now),
            None => self.background_cpu += time,
        }
    }

    /// The running task has let the executor in, just now.
    #[inline]
    pub(super) fn end_stretch(&mut self) {
        // Without a clock reading at each checkpoint, all that is known is that the stretch began
        // before the alarm.
        let unseen = cfg!(not(feature = "std")) && self.checked_in;
        let from = if unseen {
            self.armed.max(self.stretch_from)
        } else {
            self.stretch_from
        };
        let (length, now) = (span(self.now.saturating_sub(from)), self.now);
        self.stretch_from = now;
        match self.current.task.rank() {
            _ if self.current.task.preemptible.get() => {}
            Some(rank) => self.scheduler.stretch(rank, length, now),
            None if length > self.background_stretch => {
                self.emit(EventKind::Surge(Surge::LongStretch))
            }
            None => {}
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
    fn publish(&mut self, kind: EventKind) {
        let at = Instant::from_ticks(self.now);
        match self.current.task.rank() {
            Some(rank) => self.scheduler.emit(kind, rank, self.now),
            None => self.scheduler.outside.publish(&Event {
                at,
                kind,
                task: self.current.name(),
                rank: None,
                job: 0,
            }),
        }
    }

    /// Takes in all that has happened up to the last reading of the clock.
    #[inline]
    pub(super) fn catch_up(&mut self) {
        #[cfg(feature = "std")]
        self.port.expire(Instant::from_ticks(self.now));
        if self.hub.is_pending() {
            self.drain_inbox();
        }
        if self.starting != 0 && self.fresh == 0 {
            self.start_periods();
        }
        self.scheduler.advance(self.now);
    }

    fn drain_inbox(&mut self) {
        self.hub.drain(|node, stamp| {
            // A stamp can be a little ahead of `now`, or be missing.
            let age = (self.now as usize).wrapping_sub(stamp) as isize;
            let age = if stamp == UNTIMED {
                0
            } else {
                age.max(0) as Ticks
            };
            self.wake(node, self.now.saturating_sub(age));
        });
    }

    /// Makes a task ready, for a wake at `at`.
    pub(crate) fn wake(&mut self, node: &'static Node, at: Ticks) {
        if !(node.task.has_body() || self.is_running(node) || ptr::eq(node, self.root)) {
            return;
        }
        match node.task.rank() {
            Some(rank) if self.scheduler.slots[rank].source == Source::Handle => {
                self.scheduler.ready |= bit(rank);
                self.scheduler.review(rank, self.now);
            }
            Some(rank) => self.scheduler.wake(rank, at, self.now),
            None => self.background.push_back(node),
        }
    }

    #[cold]
    fn start_periods(&mut self) {
        while self.starting != 0 {
            self.scheduler.start_period(first(self.starting), self.now);
            self.starting &= self.starting - 1;
        }
    }

    /// Whether a new task's set-up code runs next. It goes first, but not ahead of an escalated job.
    #[inline(always)]
    pub(crate) fn is_setting_up(&self) -> bool {
        self.fresh != 0 && (self.scheduler.ready | self.blocked) & self.scheduler.closed == 0
    }

    /// The task that should run, among the ready ones and those in `also`.
    #[inline]
    pub(super) fn choose(&self, also: Ranks) -> Option<&'static Node> {
        let ready = (self.scheduler.ready | also) & !self.contention.aside;
        let nodes = self.scheduler.outside.nodes;
        if self.is_setting_up() && also & self.scheduler.closed == 0 {
            return Some(&nodes[first(self.fresh)]);
        }
        match self.inherit {
            Some(inherit) => inherit(self, ready),
            None => self
                .scheduler
                .choose(ready, self.now)
                .map(|rank| &nodes[rank]),
        }
    }

    /// Chooses the next task and gives it the CPU. `None` if no task is ready.
    #[inline]
    pub(super) fn decide(&mut self) -> Option<&'static Node> {
        self.catch_up();
        let chosen = self
            .choose(0)
            .or(self.background.front())
            .or_else(|| self.recall());
        self.scheduler.switch_to(
            chosen
                .and_then(|node| node.task.rank())
                .map(|rank| rank as u8),
            self.now,
        );
        let node = chosen?;
        match node.task.rank() {
            Some(rank) => self.scheduler.ready &= !bit(rank),
            None => self.background.remove(node),
        }
        (self.current, self.stretch_from) = (node, self.now);
        (self.again, self.ending, self.checked_in) = (Again::No, false, false);
        if node.task.blocked_on.get().is_some() {
            self.unblock(node);
        }
        self.hub
            .running
            .store(ptr::from_ref(node).cast_mut(), Relaxed);
        self.hub.probed.store(false, Relaxed);
        // The alarm is left as it is, so a job with no checkpoint never pays for setting it.
        self.unsettle();
        self.emit(EventKind::Running);
        Some(node)
    }

    /// Takes the CPU back from the task that `decide` chose.
    #[inline]
    pub(super) fn retire(&mut self, life: Life) {
        let node = self.current;
        self.hub.running.store(ptr::null_mut(), Relaxed);
        self.charge();
        self.end_stretch();
        self.emit(EventKind::Paused);
        self.watch_contention();
        if life == Life::Ended {
            self.end_task(node);
        } else if let Some(rank) = node.task.rank() {
            if self.fresh != 0 {
                self.fresh &= !bit(rank);
            }
            if self.again != Again::No {
                self.scheduler.ready |= bit(rank);
            }
            if self.ending {
                self.scheduler.finish(rank, self.now);
            }
        } else if self.again == Again::Yielded {
            self.background.push_back(node);
        } else if self.again == Again::Interrupted {
            self.background.push_front(node);
        }
    }

    /// Has the alarm ring for the next timed event. Call it after [`Hub::settle`].
    #[inline]
    pub(super) fn arm(&mut self) {
        let due = self.scheduler.due;
        if self.hub.rang.load(Relaxed) || due != self.armed {
            self.hub.rang.store(false, Relaxed);
            let rang_early = core::mem::replace(&mut self.armed, due) == due;
            if due != Ticks::MAX {
                self.root
                    .with_bell(|bell| self.port.set_alarm(Instant::from_ticks(due), bell));
            }
            if rang_early {
                self.watch_evictions();
            }
        }
    }

    /// Has any wake or timed event from now on clear `calm`. False if a wake has come already.
    #[inline]
    pub(crate) fn stand_by(&mut self) -> bool {
        self.hub.settle();
        self.arm();
        !self.hub.is_pending()
    }

    /// The next time at which something is known to happen.
    #[inline]
    pub(crate) fn horizon(&self) -> Ticks {
        #[cfg(feature = "std")]
        return self
            .scheduler
            .due
            .min(self.port.expire(Instant::from_ticks(self.now)).as_ticks());
        #[cfg(not(feature = "std"))]
        self.scheduler.due
    }
}

impl Node {
    pub(crate) fn name(&self) -> &'static str {
        critical_section::with(|cs| self.name.borrow(cs).get()).unwrap_or_default()
    }

    pub(super) fn set_name(&self, name: &'static str) {
        critical_section::with(|cs| self.name.borrow(cs).set(Some(name)));
    }
}
