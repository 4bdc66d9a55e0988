//! Breaks the livelock of tasks that only wake each other.
//!
//! An `embassy_sync` mutex or channel holds one waiter, and a second wakes the first. Two urgent
//! waiters thus take turns for ever, and under strict priorities the holder never runs. A poll that
//! wakes another task and goes back to sleep is a *handoff*. A run of those looks just like a busy
//! conversation, which must not be slowed while it keeps to its WCET. So a task is set aside only
//! when it has no job or its job has overrun, which no promise covers. It comes back once another
//! task has had a turn, or none is ready.

use super::state::{Again, Kernel};
use crate::model::time::us;
use crate::policy::event::EventKind;
use crate::policy::ranks::RankSet;
use crate::policy::reasons::Reason;
use crate::policy::scheduler::Environment as _;
use crate::task::header::SplitHandoff;

/// After this many handoffs in a row, a task counts as contending.
const HANDOFFS: u8 = 16;

/// In virtual time, each handoff after so many takes a microsecond. Polls are otherwise free, and
/// a livelock would stop the clock rather than use up its tasks' WCET as it does on a real CPU.
const FREE_HANDOFFS: u16 = 1000;

impl Kernel {
    /// Counts the poll that has just returned if it was a handoff, and otherwise ends the run of them.
    #[inline]
    pub(super) fn watch_contention(&mut self) {
        // A task is set aside only in a run of handoffs.
        if self.shared.has_wakes() || self.handoffs > 0 || self.is_handing_off() {
            return self.follow_handoffs();
        }
        self.current.local.handoffs.set(0);
    }

    #[inline(never)]
    fn follow_handoffs(&mut self) {
        if self.has_woken_another() && self.poll.again == Again::No && !self.poll.ends_job() {
            self.count_handoff();
        } else if !(self.is_preemptible() && self.follow_split_handoff()) {
            self.current.local.handoffs.set(0);
            (self.handoffs, self.set_aside) = (0, RankSet::EMPTY);
        }
    }

    #[inline]
    pub(super) fn has_woken_another(&self) -> bool {
        self.shared.has_wakes() && !self.current.is_queued()
    }

    #[cold]
    fn count_handoff(&mut self) {
        let own = &self.current.local.handoffs;
        let mut before = own.get();
        // A service's job ends with no call, so one that passes each event on would count for ever.
        // While it has budget, only the present run of handoffs counts.
        if self.scheduler.is_service(self.current.index())
            && self.running_slot().is_some_and(|it| it.is_within_wcet())
        {
            before = u16::from(before).min(self.handoffs) as u8;
        }
        own.set(before.saturating_add(u8::from(self.handoffs > 0)));
        self.handoffs = self.handoffs.saturating_add(1);
        self.scheduler.raise(Reason::Handoffs);
        if own.get() < HANDOFFS {
            self.set_aside = RankSet::EMPTY;
            return;
        }
        if before < HANDOFFS {
            self.emit(EventKind::Contention);
        }
        if let Some(simulation) = self.simulation().filter(|_| self.handoffs > FREE_HANDOFFS) {
            simulation.advance(self.now() + us(1).as_ticks());
            self.charge();
        }
        if self
            .running_slot()
            .is_some_and(|slot| !slot.is_within_wcet())
        {
            self.set_aside.insert(self.current.index());
        }
    }

    /// Whether the running task is preemptible, and part of the way through a handoff.
    #[inline]
    pub(super) fn is_handing_off(&self) -> bool {
        cfg!(feature = "preempt")
            && self.current.local.split_handoff.get() != SplitHandoff::NotBegun
    }

    /// Judges the polls of a preemptible task's handoff as one. True if they are a handoff so far.
    fn follow_split_handoff(&mut self) -> bool {
        let task = &self.current.local;
        match task.split_handoff.replace(SplitHandoff::NotBegun) {
            _ if self.poll.ends_job() => return false,
            before if task.mid_poll.get() && self.shared.has_wakes() => {
                task.split_handoff.set(SplitHandoff::HasWoken);
                if before == SplitHandoff::HasWoken || task.handoffs.get() < HANDOFFS {
                    self.set_aside = RankSet::EMPTY;
                }
            }
            SplitHandoff::HasReturned => {
                task.split_handoff.set(SplitHandoff::LastPoll);
                self.count_handoff();
            }
            SplitHandoff::LastPoll if self.poll.again == Again::No => {}
            _ => return false,
        }
        true
    }

    /// The alarm fired early and has just been set again. In a full generic timer queue, it and a
    /// sleeping task push each other out without end, and no poll shows a handoff.
    #[cold]
    pub(super) fn watch_evictions(&mut self) {
        if !self.scheduler.environment.wants(EventKind::Contention) {
            return;
        }
        self.evictions = u8::from(self.shared.has_wakes()) * self.evictions.wrapping_add(1);
        if self.evictions == HANDOFFS {
            self.emit(EventKind::Contention);
        }
    }
}
