//! The two halves of each turn: deciding who runs, and retiring the poll.
//!
//! The clock is read once in a turn, when a poll returns. The decision that follows is charged to
//! the task that it chooses. What every turn does is inlined into the run loop, and the rest is not.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use super::state::{Again, State};
use super::task::Life;
use super::wake::{Node, UNTIMED};
use crate::model::time::Ticks;
use crate::policy::event::EventKind;
use crate::policy::ranks::RankSet;

impl State {
    /// Takes in all that has happened up to the last reading of the clock.
    #[inline(always)]
    pub(super) fn catch_up(&mut self) {
        #[cfg(feature = "std")]
        self.port
            .expire(embassy_time::Instant::from_ticks(self.now()));
        if self.hub.is_pending() {
            self.drain_inbox();
        }
        if !self.plain {
            self.tidy_up();
        }
        self.scheduler.advance();
    }

    #[inline(never)]
    fn drain_inbox(&mut self) {
        self.hub.drain(|node, stamp| {
            // A stamp can be a little ahead of `now`, or be missing.
            let age = (self.now() as usize).wrapping_sub(stamp) as isize;
            let age = if stamp == UNTIMED { 0 } else { age.max(0) };
            self.wake(node, self.now().saturating_sub(age as Ticks));
        });
    }

    /// Makes a task ready, for a wake at `at`.
    #[inline(never)]
    pub(crate) fn wake(&mut self, node: &'static Node, at: Ticks) {
        if node.task.has_body() || self.is_running(node) || ptr::eq(node, self.root) {
            match node.task.rank() {
                Some(rank) => self.scheduler.wake(rank, at),
                None => self.background.push_back(node),
            }
        }
    }

    /// Starts the periodic tasks that have waited for the fresh ones, and works out `plain` again.
    #[cold]
    #[inline(never)]
    fn tidy_up(&mut self) {
        if self.fresh.is_empty() {
            while let Some(rank) = self.starting.first() {
                self.starting.remove(rank);
                self.scheduler.start_period(rank);
            }
            self.plain = (self.contention.aside | self.blocked).is_empty();
        }
    }

    /// Whether a new task's set-up code runs next. It goes first, but not ahead of an escalated job.
    #[inline(always)]
    pub(crate) fn is_setting_up(&self) -> bool {
        let waiting = self.scheduler.ready | self.blocked;
        !self.fresh.is_empty() && (waiting & self.scheduler.closed).is_empty()
    }

    /// The task that should run, among the ready ones and those in `also`.
    #[inline(never)]
    pub(super) fn choose(&self, also: RankSet) -> Option<&'static Node> {
        let ready = (self.scheduler.ready | also) & !self.contention.aside;
        let rank = if self.is_setting_up() && (also & self.scheduler.closed).is_empty() {
            self.fresh.first()
        } else if let Some(inherit) = self.inherit {
            return inherit(self, ready);
        } else {
            self.scheduler.choose(ready)
        };
        self.scheduler.outside.nodes.get(rank?)
    }

    /// Takes the task that should run out of its queue, whatever bears on the choice.
    #[inline(never)]
    fn take_chosen(&mut self) -> Option<&'static Node> {
        let node = self
            .choose(RankSet::EMPTY)
            .or(self.background.front())
            .or_else(|| self.recall())?;
        match node.task.rank() {
            Some(rank) => self.scheduler.ready.remove(rank),
            None => self.background.remove(node),
        }
        Some(node)
    }

    /// The same, when nothing bears on the choice but the scheduler's keys.
    #[inline(always)]
    fn take_first(&mut self) -> Option<&'static Node> {
        let scheduler = &mut self.scheduler;
        let rank = if scheduler.by_rank {
            scheduler.ready.pop()
        } else {
            scheduler.take_lowest_key()
        };
        match rank {
            Some(rank) => scheduler.outside.nodes.get(rank),
            None => self.background.pop_front(),
        }
    }

    /// Chooses the next task and gives it the CPU. `None` if no task is ready.
    #[inline(always)]
    pub(super) fn decide(&mut self) -> Option<&'static Node> {
        self.catch_up();
        let chosen = if self.plain {
            self.take_first()
        } else {
            self.take_chosen()
        };
        let Some(node) = chosen else {
            self.contention.chain = 0;
            self.scheduler.switch_to(usize::MAX);
            return None;
        };
        (self.current, self.stretch_from) = (node, self.now());
        (self.again, self.ending, self.checked_in) = (Again::No, false, false);
        let hub = self.hub;
        hub.running.store(ptr::from_ref(node).cast_mut(), Relaxed);
        hub.probed.store(false, Relaxed);
        // The alarm is left as it is, so a job with no checkpoint never pays for setting it.
        hub.calm.store(false, Relaxed);
        self.scheduler.switch_to(node.task.index());
        if node.task.blocked_on.get().is_some() {
            self.unblock(node);
        }
        self.emit(EventKind::Running);
        Some(node)
    }

    /// Takes the CPU back from the task that `decide` chose, whose poll has returned by `now`.
    #[inline(always)]
    pub(super) fn retire(&mut self, life: Life, now: Ticks) {
        self.hub.running.store(ptr::null_mut(), Relaxed);
        self.end_stretch(now);
        self.emit(EventKind::Paused);
        self.watch_contention();
        let node = self.current;
        if life == Life::Ended {
            self.end_task(node);
        } else if let Some(rank) = node.task.rank() {
            if !self.plain {
                self.fresh.remove(rank);
            }
            if self.again != Again::No {
                self.scheduler.ready.insert(rank);
            }
            if self.ending {
                self.scheduler.finish(rank);
            }
        } else if self.again == Again::Yielded {
            self.background.push_back(node);
        } else if self.again == Again::Interrupted {
            self.background.push_front(node);
        }
    }
}
