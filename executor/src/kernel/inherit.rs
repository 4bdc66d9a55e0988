//! Priority inheritance: a task that waits for a mutex stays in the choice, and if it wins, the
//! holder runs in its place.
//!
//! No priority is copied, so escalation, changes of value and chains of holders need no upkeep.

use core::task::Waker;

use super::state::Inheritance;
use super::{Again, Kernel, clock, tasks};
use crate::model::limit::MOST_TASKS;
use crate::sched::slot::State;
use crate::sched::{job, window};
use crate::task::header::{Is, TaskHeader};

static INHERITANCE: Inheritance = Inheritance { follow, runner };

/// A branch of the running task has found a mutex locked, and will wait for it.
pub(crate) fn begin_wait(kernel: &Kernel) {
    (kernel.current().local.waits).update(|waits| waits.saturating_add(1));
}

/// That branch waits for `holder`, and will say so again each time that it is polled.
pub(crate) fn wait_for(kernel: &Kernel, holder: &'static TaskHeader, waker: &Waker) {
    let task = &kernel.current().local;
    task.flags.set(Is::WaitingApart, !kernel.is_own(waker));
    task.blocked_on.set(Some(holder));
    if let Some(slot) = kernel.running_slot() {
        slot.state.insert(State::Blocked);
        slot.state.insert(State::Troubled);
        kernel.scheduler.blocked.insert(slot.rank());
        kernel.scheduler.is_contested.set(true);
        kernel.inheritance.set(Some(&INHERITANCE));
    }
}

/// That branch has stopped waiting. Any others must say again for whom they wait.
pub(crate) fn end_wait(kernel: &Kernel) {
    let task = kernel.current();
    task.local.waits.update(|waits| waits.saturating_sub(1));
    if task.local.waits.get() == 0 {
        tasks::unblock(kernel, task);
    } else if !kernel.has_given_way() {
        kernel.poll.again.set(Again::Interrupted);
    }
}

/// Whether the running task has just woken a more urgent one that was waiting for it.
pub(crate) fn has_woken_a_waiter(kernel: &Kernel) -> bool {
    let waiters = kernel.scheduler.each(&kernel.scheduler.blocked);
    let more_urgent = waiters.take_while(|slot| slot.rank() < kernel.current().index());
    more_urgent
        .filter_map(|slot| kernel.header(slot.rank()))
        .any(|waiter| {
            let holder = waiter.local.blocked_on.get();
            holder.is_some_and(|holder| kernel.shared.is_running(holder))
                && (waiter.is_queued() || kernel.is_ready(waiter))
        })
}

/// Tells the scheduler, before a decision, which waiters have a holder that can run for them.
fn follow(kernel: &Kernel) {
    let scheduler = &kernel.scheduler;
    for slot in scheduler.each(&kernel.scheduler.blocked) {
        if !slot.state.has(State::Blocked) {
            kernel.scheduler.blocked.remove(slot.rank());
            continue;
        }
        let holder = runner(kernel, slot.rank()).filter(|_| !slot.is_ready());
        if let Some(holder) = holder {
            slot.wait
                .set(clock::stretch_limit(kernel, kernel.slot_of(holder)));
        }
        // A waiter that is late loses its claim as time passes.
        if slot.state.has(State::HolderCanRun) != holder.is_some()
            || window::is_late(scheduler, slot)
        {
            slot.state.set(State::HolderCanRun, holder.is_some());
            job::review(scheduler, slot);
        }
    }
    if kernel.scheduler.blocked.is_empty() {
        kernel.inheritance.set(None);
    }
}

/// Returns the task that can run for this one: itself if it is ready, or else the nearest holder in its
/// chain of mutexes that is.
fn runner(kernel: &Kernel, rank: usize) -> Option<&'static TaskHeader> {
    let can_run = |task: &&TaskHeader| match kernel.slot_of(task) {
        Some(slot) => slot.is_ready() && !kernel.scheduler.set_aside.contains(slot.rank()),
        None => task.is(Is::InQueue) || kernel.shared.is_running(task),
    };
    let chain = core::iter::successors(kernel.header(rank), |task| task.local.blocked_on.get());
    // The limit ends the walk round a deadlock.
    chain.take(2 * MOST_TASKS).find(can_run)
}
