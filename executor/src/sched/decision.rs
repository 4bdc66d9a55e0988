//! What a decision consists of: who runs, and who pays for that.

use core::cell::Cell;

use super::ranks::NO_RANK;
use super::slot::Slot;
use crate::model::time::Ticks;

/// Who pays for the time of the task that has the CPU. Each number is the owner's rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Terms {
    /// The task spends its own budget.
    Own,
    /// It holds a mutex that the owner waits for. It spends its own budget, and borrows what it lacks.
    Hold(u8),
    /// The owner and every less urgent task lend it their slack.
    Borrow(u8),
    /// It spends the owner's budget.
    Take(u8),
    /// It has no budget, and no task that has any wants the CPU.
    Free,
    /// It is set-up code, or a best-effort or background task.
    Nobody,
}

/// A rule's decision.
#[derive(Clone, Copy)]
pub(crate) struct Pick {
    /// The task that runs, or for which a holder does. `None` leaves the CPU to the background.
    pub(crate) slot: Option<&'static Slot>,
    pub(crate) terms: Terms,
    /// The least urgent rank whose release could change this decision.
    pub(crate) heeds: u8,
}

impl Pick {
    pub(crate) const NOBODY: Self = Self::heeding_all(None, Terms::Nobody);

    /// The owner runs, and only a more urgent task can take its place.
    #[inline(always)]
    pub(crate) fn owner(slot: &'static Slot) -> Self {
        Self {
            slot: Some(slot),
            terms: Terms::Own,
            heeds: slot.rank() as u8,
        }
    }

    #[inline(always)]
    pub(crate) const fn heeding_all(slot: Option<&'static Slot>, terms: Terms) -> Self {
        Self {
            slot,
            terms,
            heeds: NO_RANK as u8,
        }
    }
}

/// Late jobs and the tasks that have only leftover time take turns, so that a supervisor among the
/// latter can run and restart one that is stuck.
#[derive(Default)]
pub(crate) struct Turns {
    pub(super) ends: Cell<Ticks>,
    pub(super) are_late_jobs_waiting: Cell<bool>,
}
