//! Why a turn cannot go by rank alone.
//!
//! The scheduler owns the set. Whatever brings a reason about raises it, and only a turn that
//! has taken the long way lowers any. While there is none, turns are *routine*.

#[derive(Clone, Copy)]
pub(crate) enum Reason {
    /// A closed window bears on the choice, or the mode has yet to change.
    Overload = 1,
    /// The running job's timer counts on its keeping the CPU, so that its window slides.
    Sliding = 2,
    /// The policy is VBS or EDF.
    Keys = 4,
    /// An isolated set's books are open.
    Accounts = 8,
    /// A new task has yet to run its set-up code, or to start its period.
    SetUp = 16,
    /// A task waits for a mutex.
    MutexWait = 32,
    /// Tasks have been waking one another and going back to sleep.
    Handoffs = 64,
    /// A best-effort job has the CPU, or waits while the background has its turn.
    BestEffort = 128,
    /// A task has been woken more often than it has declared.
    Flood = 256,
}

#[derive(Clone, Copy)]
pub(super) struct Reasons(u32);

impl Reasons {
    pub(super) const NONE: Self = Self(0);

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(super) fn has(self, reason: Reason) -> bool {
        self.0 & reason as u32 != 0
    }

    #[inline]
    pub(super) fn set(&mut self, reason: Reason, holds: bool) {
        self.0 = self.0 & !(reason as u32) | (u32::from(holds) * reason as u32);
    }
}
