//! Breaks the livelock of tasks that only wake each other.
//!
//! An `embassy_sync` mutex or channel holds one waiter, and a second wakes the first. Two urgent
//! waiters thus take turns for ever, and under strict priorities the holder never runs. A poll that
//! wakes another task and goes back to sleep is a *handoff*. A run of those looks just like a busy
//! conversation, which must not be slowed while it keeps to its WCET. So a task is set aside only
//! when it has no job or its job has overrun, which no promise covers. It comes back once another
//! task has had a turn, or none is ready.

use super::{Kernel, clock, jobs};
use crate::events::EventKind;
use crate::model::time::us;
use crate::sched::slot::State;
use crate::sched::{Scheduler, job};
use crate::task::header::{Is, TaskHeader};

/// After this many handoffs in a row, a task counts as contending.
const HANDOFFS: u8 = 16;

/// In virtual time, each handoff after so many takes a microsecond. Polls are otherwise free, and
/// a livelock would stop the clock rather than use up its tasks' WCET as it does on a real CPU.
const FREE_HANDOFFS: u16 = 1000;

/// Counts the poll that has just returned if it was a handoff, and otherwise ends the run of them.
#[inline(always)]
pub(super) fn watch(kernel: &Kernel, task: &TaskHeader) {
    let is_handing_off = cfg!(feature = "preempt") && task.is(Is::HandingOff);
    let may_hand_off = || kernel.shared.has_wakes() && !jobs::ends_job(kernel);
    if kernel.poll.follows_handoffs.get() || is_handing_off || may_hand_off() {
        return follow(kernel, task);
    }
    task.local.handoffs.set(0);
}

#[inline(never)]
fn follow(kernel: &Kernel, task: &TaskHeader) {
    let had_woken_another = cfg!(feature = "preempt") && task.local.flags.take(Is::HandingOff);
    let has_woken_another = || kernel.shared.has_wakes() && !task.is_queued();
    if !kernel.has_given_way() && !jobs::ends_job(kernel) {
        if !task.is_mid_poll() {
            if had_woken_another || has_woken_another() {
                return count_handoff(kernel, task);
            }
        } else if has_woken_another() {
            // The wake has preempted the task, so its handoff is judged when the poll does return.
            task.local.flags.insert(Is::HandingOff);
            if had_woken_another || task.local.handoffs.get() < HANDOFFS {
                recall(kernel);
            }
            return;
        }
    }
    task.local.handoffs.set(0);
    end_run(kernel);
}

/// Ends the run of handoffs.
#[inline]
pub(super) fn end_run(kernel: &Kernel) {
    kernel.handoffs.set(0);
    if kernel.poll.follows_handoffs.replace(false) {
        recall(kernel);
    }
}

/// No task is ready. Returns true if some had been set aside, and have now come back.
#[inline(always)]
pub(super) fn has_set_aside(kernel: &Kernel) -> bool {
    kernel.poll.follows_handoffs.get() && recall_or_end_run(kernel)
}

#[inline(never)]
fn recall_or_end_run(kernel: &Kernel) -> bool {
    let has_any = !kernel.scheduler.set_aside.is_empty();
    if has_any {
        recall(kernel)
    } else {
        end_run(kernel)
    }
    has_any
}

/// Brings back the tasks that have been set aside.
#[inline(always)]
pub(super) fn recall(kernel: &Kernel) {
    if !kernel.scheduler.set_aside.is_empty() {
        recall_all(&kernel.scheduler);
    }
}

#[inline(never)]
fn recall_all(scheduler: &Scheduler) {
    for slot in scheduler.each(&scheduler.set_aside) {
        scheduler.set_aside.set(slot.rank(), false);
        job::review(scheduler, slot);
    }
}

#[inline(never)]
fn count_handoff(kernel: &Kernel, task: &TaskHeader) {
    let (slot, run) = (kernel.running_slot(), kernel.handoffs.get());
    let mut before = task.local.handoffs.get();
    // A service's job ends with no call, so one that passes each event on would count for ever.
    // While it has budget, only the present run of handoffs counts.
    if slot.is_some_and(|slot| slot.is_service() && slot.is_within_wcet()) {
        before = u16::from(before).min(run) as u8;
    }
    task.local
        .handoffs
        .set(before.saturating_add(u8::from(run > 0)));
    kernel.handoffs.set(run.saturating_add(1));
    kernel.poll.follows_handoffs.set(true);
    if task.local.handoffs.get() < HANDOFFS {
        return recall(kernel);
    }
    if before < HANDOFFS {
        kernel.emit(EventKind::Contention);
    }
    if let Some(simulation) = kernel.simulation().filter(|_| run >= FREE_HANDOFFS) {
        simulation.advance(kernel.now() + us(1).as_ticks());
        clock::charge(kernel);
    }
    if let Some(slot) = slot.filter(|slot| !slot.is_within_wcet()) {
        kernel.scheduler.set_aside.set(slot.rank(), true);
        slot.state.insert(State::Troubled);
    }
}

/// The alarm fired early and has just been set again. In a full generic timer queue, it and a sleeping
/// task push each other out without end, and no poll shows a handoff.
#[inline]
pub(super) fn watch_evictions(kernel: &Kernel) {
    let evictions = u8::from(kernel.shared.has_wakes()) * kernel.evictions.get().wrapping_add(1);
    kernel.evictions.set(evictions);
    if evictions == HANDOFFS {
        kernel.emit(EventKind::Contention);
    }
}
