//! The earliest of all slots' due times, in a tournament tree kept inside the slots.
//!
//! With `n` slots, node `n + rank` is that slot's leaf, and node `k < n` lives in slot `k` and names
//! the winner of nodes `2k` and `2k + 1`. A change costs `log n` steps.

use super::slot::Slot;
use crate::model::time::Ticks;

#[inline(always)]
fn winner(slots: &[Slot<'_>], node: usize) -> usize {
    match slots.get(node) {
        Some(slot) => usize::from(slot.winner),
        None => node - slots.len(),
    }
}

/// Builds the tree over slots that are all due equally late.
pub(super) fn build(slots: &mut [Slot<'_>]) {
    for node in (1..slots.len()).rev() {
        slots[node].winner = winner(slots, 2 * node) as u8;
    }
}

/// Sets one slot's due time. Gives the slot that is now due first, and when.
#[inline]
pub(super) fn set(slots: &mut [Slot<'_>], rank: usize, due: Ticks) -> (usize, Ticks) {
    slots[rank].due = due;
    let (mut first, mut earliest) = (rank, due);
    let mut node = slots.len() + rank;
    while node > 1 {
        let rival = winner(slots, node ^ 1);
        if slots[rival].due < earliest {
            (first, earliest) = (rival, slots[rival].due);
        }
        node /= 2;
        slots[node].winner = first as u8;
    }
    (first, earliest)
}
