//! Serving a task's check, which is the timer for whatever must be seen to whoever has the CPU.

use super::slot::{Slot, State, Trait};
use super::window::{close_if_due, closing_behind, report_delays, set_closed};
use super::{Scheduler, job, queue};
use crate::events::Detail;

/// Does whatever has fallen due for a task whose check has.
#[cold]
#[inline(never)]
pub(crate) fn serve(scheduler: &Scheduler, slot: &'static Slot) {
    if !slot.has_job() {
        job::take_in_next(scheduler, slot);
    }
    if let Some(drops) = scheduler.rules.drops {
        (drops.drop_due)(scheduler, slot);
    }
    if slot.has_job() && !slot.is_best_effort() {
        report_delays(scheduler, slot);
    }
    close_if_due(scheduler, slot);
    // A task that no longer needs a check must not leave this one behind.
    slot.state.insert(State::Troubled);
    job::review(scheduler, slot);
    if closing_behind(scheduler, slot) <= scheduler.now() {
        slot.state.insert(State::Troubled);
        set_closed(scheduler, slot, true);
        queue::arm(scheduler, slot);
    }
}

/// Has events of this detail reported from now on, for which every job needs a check.
pub(crate) fn observe(scheduler: &Scheduler, detail: Detail) {
    scheduler.wants_alerts.set(true);
    scheduler
        .wants_all
        .update(|all| all || detail == Detail::All);
    for slot in scheduler.slots {
        slot.traits.insert(Trait::Checked);
        queue::arm(scheduler, slot);
    }
}
