//! What a slot holds of its task's budget. `policy/budget.rs` keeps it.

use crate::model::time::{Span, Ticks};
use crate::policy::stats::Loans;

/// One task's account. `next_grant`, `left` and `needs_more` hold only while it is kept.
#[derive(Clone, Copy, Debug)]
pub(in crate::policy) struct Budget {
    pub(in crate::policy) next_grant: Ticks,
    /// What is left of the last grant. Below zero it is a debt, which the next grant repays.
    pub(in crate::policy) left: isize,
    /// How long borrowers have run since neither this task nor a more urgent one had any budget.
    pub(in crate::policy) lent: Span,
    /// CPU time beyond the WCET, since the task last finished a job.
    pub(in crate::policy) excess: Span,
    /// How long the job has been suspended in all, if it has [`Mark::Suspended`].
    pub(in crate::policy) suspended_for: Span,
    /// The low bits of the time up to which a suspension has been paid for.
    pub(in crate::policy) drained_to: usize,
    /// The low bits of the time from which `wakes` are counted, under any policy.
    pub(in crate::policy) wakes_since: usize,
    pub(in crate::policy) wakes: u8,
    /// The task is known to need more than it has. Without this, one with exactly nothing left may
    /// still have the CPU, since it may need no more than to end its job or to go back to sleep.
    pub(in crate::policy) needs_more: bool,
    pub(in crate::policy) loans: Loans,
}

impl Budget {
    pub(super) const NEW: Self = Self {
        next_grant: 0,
        left: 0,
        lent: 0,
        excess: 0,
        suspended_for: 0,
        drained_to: 0,
        wakes_since: 0,
        wakes: 0,
        needs_more: false,
        loans: Loans::NONE,
    };

    pub(in crate::policy) fn has_credit(&self) -> bool {
        self.left == 0 && !self.needs_more
    }

    /// A debt outlasts the job, and anything else goes with it.
    pub(in crate::policy) fn lose(&mut self) {
        (self.left, self.needs_more) = (self.left.min(0), false);
    }
}
