//! A task's start and end, whichever memory its future is in.

use core::sync::atomic::Ordering::Relaxed;

use super::{Kernel, clock, contention, current};
use crate::events::EventKind;
use crate::model::time::Span;
use crate::sched::slot::{Activity, Memo, Slot, Source, State};
use crate::sched::{job, window};
use crate::task::header::{Body, Is, TaskHeader};
use crate::task::platform;

/// Whether the caller may spawn. A preemptible task may not: it could share `!Send` data with its
/// child, and then be preempted by it.
pub(crate) fn accepts_spawn(kernel: &Kernel) -> bool {
    !(kernel.is_shutting_down.get() || kernel.is_polling() && kernel.is_preemptible())
}

/// Takes one more header for background tasks, which must be attached to this executor.
pub(crate) fn adopt(kernel: &Kernel, header: &'static TaskHeader) {
    kernel.background_headers.adopt(header);
}

/// Returns a free header for a background task, which must then be launched.
pub(crate) fn background_header(kernel: &Kernel) -> Option<&'static TaskHeader> {
    kernel.background_headers.take_free().or_else(|| {
        adopt(kernel, platform::new_header(kernel.shared)?);
        kernel.background_headers.take_free()
    })
}

/// Gives a free header its future, and makes it ready.
pub(crate) fn launch(kernel: &Kernel, task: &'static TaskHeader, body: Body) {
    let scheduler = &kernel.scheduler;
    task.set_body(body);
    match kernel.slot_of(task) {
        None => kernel.background.push_back(task),
        Some(slot) if slot.is_service() => {
            // It has no set-up code, since that is outside any budget. Its first job dates from when
            // the spawner lets the executor in.
            slot.source.set(Source::Service);
            slot.wait.set(kernel.now() as Span);
            task.timed.store(false, Relaxed);
            task.wake_for_arrival();
            task.timed.store(true, Relaxed);
        }
        Some(slot) => {
            scheduler.unstarted.set(slot.rank(), true);
            scheduler.is_contested.set(true);
            slot.activity.insert(Activity::Awake);
            job::review(scheduler, slot);
        }
    }
    kernel.decide_again();
}

/// The running task has got past its set-up code, if it had not before. That time counts for no job.
#[inline(never)]
pub(super) fn end_set_up(kernel: &Kernel, slot: &Slot) {
    let unstarted = &kernel.scheduler.unstarted;
    if unstarted.contains(slot.rank()) {
        unstarted.set(slot.rank(), false);
        if !slot.has_job() {
            slot.used.set(0);
        }
    }
}

/// The task no longer waits for a mutex.
#[inline(never)]
pub(super) fn unblock(kernel: &Kernel, task: &TaskHeader) {
    task.local.blocked_on.set(None);
    if let Some(slot) = kernel.slot_of(task) {
        slot.state.remove(State::Blocked);
        slot.state.remove(State::HolderCanRun);
    }
}

/// The task may end, so the step must be able to retire it. A program whose tasks never return and are
/// never cancelled does not call this, and so links none of the code for that.
#[inline]
pub(crate) fn expect_end(task: &TaskHeader) {
    task.shared().set_ending(|| current::with(end_running_task));
}

/// The running task's future has gone. A job that it had begun has ended with it, unless that was cut
/// short.
fn end_running_task(kernel: &Kernel) {
    let (scheduler, task) = (&kernel.scheduler, kernel.current());
    clock::charge(kernel);
    kernel.shared.set_running(None);
    clock::end_stretch(kernel);
    kernel.emit(EventKind::Paused);
    contention::end_run(kernel);
    task.local.handoffs.set(0);
    task.local.waits.set(0);
    task.timed.store(false, Relaxed);
    unblock(kernel, task);
    let Some(slot) = kernel.running_slot() else {
        kernel.background.remove(task);
        return kernel.background_headers.give_back(task);
    };
    end_set_up(kernel, slot);
    if slot.has_job() {
        window::report_delays(scheduler, slot);
    }
    let behind = window::late_jobs_behind(scheduler, slot);
    slot.counters
        .late
        .update(|late| late.saturating_add(behind));
    slot.source.set(Source::Nothing);
    unbind(task, slot);
    job::end(scheduler, slot, !task.is(Is::Cancelled));
    scheduler.awaiting_start.set(slot.rank(), false);
    slot.activity.remove(Activity::Awake);
    slot.activity.remove(Activity::InPoll);
    job::review(scheduler, slot);
}

/// Frees the trigger of a task that has ended.
pub(super) fn unbind(task: &TaskHeader, slot: &Slot) {
    if let Some(backlog) = slot.backlog() {
        slot.memo.set(Memo::None);
        task.with_waker(|waker| backlog.unbind(waker));
    }
}

/// The running task has panicked with this message.
#[cfg(feature = "std")]
#[cold]
pub(crate) fn report_panic(kernel: &Kernel, message: &str) {
    clock::charge_if_polling(kernel);
    // The panic may have been a hook's, in the middle of a change to any task.
    for slot in kernel.scheduler.slots {
        job::review(&kernel.scheduler, slot);
    }
    kernel.emit(EventKind::Panicked);
    if let Some(simulation) = kernel.simulation() {
        simulation.task_panicked(kernel.current().name(), message);
    }
}
