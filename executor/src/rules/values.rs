//! Changing a task's value function while the executor runs.

use crate::model::limit::MOST_TASKS;
use crate::model::value::Value;
use crate::sched::slot::Slot;
use crate::sched::{Scheduler, job, window};

/// Changes the value, and works out protection again. Returns true if other tasks are protected now.
pub(crate) fn set_value(scheduler: &Scheduler, slot: &Slot, value: Value) -> bool {
    slot.counters
        .change_benefit(slot.value.replace(value), value);
    scheduler.is_revalued.set(true);
    let mut costs = [0; MOST_TASKS];
    for (cost, slot) in costs.iter_mut().zip(scheduler.slots) {
        *cost = slot.cost();
    }
    let mut has_changed = false;
    for (slot, guard) in scheduler.slots.iter().zip(&scheduler.plan.guards(&costs)) {
        has_changed |= slot.is_protected() != guard.is_protected();
        // A window that has closed unseen stays closed under the new values.
        if !scheduler.wants_alerts.get() {
            window::close_if_due(scheduler, slot);
        }
        slot.set_guard(guard);
        job::review(scheduler, slot);
    }
    has_changed
}
