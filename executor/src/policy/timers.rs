//! The earliest of all slots' due times, in a tournament tree kept inside the slots.
//!
//! With `n` slots, node `n + rank` is that slot's leaf, and node `k < n` lives in slot `k` and names
//! the winner of nodes `2k` and `2k + 1`. A change costs `log n` steps.
//!
//! A job needs two times: when to look at it, and after its end the next release. One slot at a time
//! can hold the first beside the tree, so that a job which ends in good time changes the tree once.

use super::slot::Slot;
use crate::model::time::Ticks;

/// A rank that no task has.
const NOBODY: usize = usize::MAX;

/// When a task is due.
#[derive(Clone, Copy)]
pub(super) struct Timer {
    pub(super) due: Ticks,
    pub(super) rank: usize,
}

const NEVER: Timer = Timer {
    due: Ticks::MAX,
    rank: NOBODY,
};

#[repr(C)]
pub(super) struct Timers {
    /// The earlier of the other two.
    pub(super) first: Timer,
    in_tree: Timer,
    held: Timer,
}

#[inline(always)]
fn winner(slots: &[Slot<'_>], node: usize) -> usize {
    match slots.get(node) {
        Some(slot) => usize::from(slot.winner),
        None => node - slots.len(),
    }
}

impl Timers {
    /// Builds the tree over slots that are never due.
    #[inline(always)]
    pub(super) fn new(slots: &mut [Slot<'_>]) -> Self {
        build(slots);
        Self {
            first: NEVER,
            in_tree: NEVER,
            held: NEVER,
        }
    }

    /// Sets one slot's due time.
    #[inline(never)]
    pub(super) fn set(&mut self, slots: &mut [Slot<'_>], rank: usize, due: Ticks) {
        if self.held.rank == rank {
            self.held = NEVER;
        }
        self.replay(slots, rank, due);
    }

    /// As [`set`](Self::set), for a time that is likely to be replaced by `then`.
    #[inline(always)]
    pub(super) fn hold(&mut self, slots: &mut [Slot<'_>], rank: usize, due: Ticks, then: Ticks) {
        if self.held.rank == NOBODY {
            self.held = Timer { due, rank };
            self.replay(slots, rank, then);
        } else {
            self.set(slots, rank, due);
        }
    }

    /// Moves a slot on to the `then` of its [`hold`](Self::hold). False if it has to be set.
    #[inline(always)]
    pub(super) fn let_go(&mut self, rank: usize) -> bool {
        let is_held = self.held.rank == rank;
        if is_held {
            (self.held, self.first) = (NEVER, self.in_tree);
        }
        is_held
    }

    /// Changes a leaf, and plays its matches again up to the root.
    #[inline(never)]
    fn replay(&mut self, slots: &mut [Slot<'_>], rank: usize, due: Ticks) {
        let Some(slot) = slots.get_mut(rank) else {
            return;
        };
        slot.due = due;
        let mut first = Timer { due, rank };
        let mut node = slots.len() + rank;
        while node > 1 {
            let rank = winner(slots, node ^ 1);
            node /= 2;
            if let Some(&Slot { due, .. }) = slots.get(rank)
                && due < first.due
            {
                first = Timer { due, rank };
            }
            if let Some(slot) = slots.get_mut(node) {
                slot.winner = first.rank as u8;
            }
        }
        self.in_tree = first;
        self.first = if self.held.due < first.due {
            self.held
        } else {
            first
        };
    }
}

/// With all due equally late, each node's winner is its leftmost leaf.
#[inline(never)]
fn build(slots: &mut [Slot<'_>]) {
    let leaves = slots.len();
    for (mut node, slot) in slots.iter_mut().enumerate().skip(1) {
        while node < leaves {
            node *= 2;
        }
        slot.winner = (node - leaves) as u8;
    }
}
