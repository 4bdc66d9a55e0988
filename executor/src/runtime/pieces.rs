//! What the executor does for a poll that preemption has cut into pieces.
//!
//! Each piece is a turn of its own. A wake that came while the poll was suspended was spent on
//! resuming it, so a poll that ends `Pending` after a preemption is followed by a second look.

use super::state::{Again, State};
use super::wake::Node;
use crate::policy::ranks::RankSet;

/// Where a preemptible task stands in handing off to another. See `contention`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Piece {
    Plain,
    /// It was suspended with a wake in the inbox.
    Woke,
    /// That poll has now ended, wanting no more than its second look.
    HandedOff,
    /// The next poll is that second look.
    SecondLook,
}

#[allow(dead_code, reason = "only some builds have the `preempt` module")]
impl State {
    /// The running task's poll was suspended, or has ended `Pending` after being suspended.
    pub(crate) fn poll_again(&mut self) {
        let task = &self.current.task;
        if self.again == Again::No {
            self.again = Again::Interrupted;
            if !task.mid_poll.get() && task.piece.get() == Piece::Woke {
                task.piece.set(Piece::HandedOff);
            }
        }
    }

    /// As [`stand_by`](Self::stand_by), for a task that only an interrupt will take the CPU from.
    ///
    /// New periodic tasks wait for one another's set-up code, so there may be no alarm to end it.
    #[cfg(not(feature = "std"))]
    #[inline]
    pub(crate) fn stand_by_to_preempt(&mut self) -> bool {
        const LONGEST_SET_UP: embassy_time::Duration = crate::ms(1);
        if !self.fresh.is_empty()
            && let Some(rank) = self.current.task.rank()
        {
            let wait = LONGEST_SET_UP.as_ticks();
            if self.is_clear_until(self.now() + wait) {
                self.scheduler.review_in(rank, wait as usize);
            }
        }
        // Going in only to be sent back by the alarm would delay the job that is due.
        self.is_clear_until(self.clock()) && self.stand_by(self.port)
    }

    /// Whether nothing falls due up to this time.
    #[cfg(not(feature = "std"))]
    #[inline(always)]
    fn is_clear_until(&self, at: crate::model::time::Ticks) -> bool {
        self.scheduler.due().is_none_or(|due| at < due)
    }
}

impl State {
    /// Judges the pieces of one poll, and its second look, as one. True if they are a handoff so far.
    ///
    /// Waking another task suspends the waker, so no single piece would look like a handoff.
    pub(super) fn follow_pieces(&mut self, node: &Node) -> bool {
        match node.task.piece.replace(Piece::Plain) {
            _ if self.ending => return false,
            before if node.task.mid_poll.get() && self.hub.is_pending() => {
                node.task.piece.set(Piece::Woke);
                if before == Piece::Woke || !node.is_contending() {
                    self.contention.aside = RankSet::EMPTY;
                }
            }
            Piece::HandedOff => {
                node.task.piece.set(Piece::SecondLook);
                self.handed_off(node);
            }
            Piece::SecondLook if self.again == Again::No => {}
            _ => return false,
        }
        true
    }
}
