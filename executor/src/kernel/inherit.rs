//! Priority inheritance: a task that waits for a mutex stays in the choice, and if it wins, the
//! holder runs in its place.
//!
//! No priority is copied, so escalation, changes of value and chains of holders need no upkeep.

use core::task::Waker;

use super::state::{Again, Kernel};
use crate::model::limit::MOST_TASKS;
use crate::policy::ranks::RankSet;
use crate::policy::reasons::Reason;
use crate::sync::in_use::INHERITANCE;
use crate::task::header::TaskHeader;

impl Kernel {
    /// A branch of the running task has found a mutex locked, and will wait for it.
    pub(crate) fn begin_wait(&mut self) {
        (self.current.local.waits).update(|waits| waits.saturating_add(1));
    }

    /// That branch waits for `holder`, and will say so again each time that it is polled.
    pub(crate) fn wait_for(&mut self, holder: &'static TaskHeader, waker: &Waker) {
        INHERITANCE.set();
        self.current.local.waits_apart.set(!self.is_own(waker));
        self.current.local.blocked_on.set(Some(holder));
        if let Some(rank) = self.current.rank() {
            self.blocked.insert(rank);
            self.scheduler.raise(Reason::MutexWait);
        }
    }

    /// That branch has stopped waiting. Any others must say again for whom they wait.
    pub(crate) fn end_wait(&mut self) {
        let waits = &self.current.local.waits;
        waits.update(|waits| waits.saturating_sub(1));
        if waits.get() == 0 {
            self.unblock(self.current);
        } else if self.poll.again == Again::No {
            self.poll.again = Again::Interrupted;
        }
    }

    #[inline]
    pub(super) fn is_blocked(&self, rank: usize) -> bool {
        INHERITANCE.get() && self.blocked.contains(rank)
    }

    /// Forgets a wait that the coming poll will renew if it still stands.
    #[inline]
    pub(super) fn before_poll(&mut self, task: &TaskHeader) {
        if INHERITANCE.get()
            && task.local.blocked_on.get().is_some()
            && !task.local.waits_apart.get()
        {
            self.unblock(task);
        }
    }

    #[cold]
    pub(super) fn unblock(&mut self, task: &TaskHeader) {
        task.local.blocked_on.set(None);
        if let Some(rank) = task.rank() {
            self.blocked.remove(rank);
        }
    }

    /// Whether the running task has just woken a more urgent one that was waiting for it.
    pub(crate) fn has_woken_a_waiter(&self) -> bool {
        let more_urgent = self.blocked.filter(|&rank| rank < self.current.index());
        more_urgent
            .filter_map(|rank| self.header(rank))
            .any(|waiter| {
                let holder = waiter.local.blocked_on.get();
                holder.is_some_and(|holder| self.is_running(holder))
                    && (waiter.is_queued() || self.is_ready(waiter))
            })
    }

    /// The task that can run for this one: itself if it is `ready`, or else the nearest holder in
    /// its chain of mutexes that is.
    pub(super) fn runner_for(&self, rank: usize, ready: RankSet) -> Option<&'static TaskHeader> {
        if !INHERITANCE.get() {
            return self.header(rank);
        }
        let can_run = |task: &&TaskHeader| match task.rank() {
            Some(rank) => ready.contains(rank),
            None => task.is_ready_in_background() || self.is_running(task),
        };
        let chain = core::iter::successors(self.header(rank), |task| task.local.blocked_on.get());
        // The limit ends the walk round a deadlock.
        chain.take(2 * MOST_TASKS).find(can_run)
    }
}
