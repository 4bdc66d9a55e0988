//! One turn of the executor. `run`, `run_nested` and a simulation all take this step, and a checkpoint
//! takes its first half.

use core::hint::cold_path;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Context;

use adm_timer::Port;

use super::current::InUse;
use super::{Again, Kernel, clock, contention, measure};
use crate::events::EventKind;
use crate::model::time::Span;
use crate::sched::job::{self, Outcome};
use crate::sched::pick::{self, Pick, Terms};
use crate::sched::slot::{Mark, Slot, State};
use crate::task::header::{Is, Life, Order, TaskHeader};
use crate::task::platform::serve_timers;
use crate::task::shared::UNTIMED;

/// What one step came to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// A task was polled.
    Ran,
    /// A timer was served, and the next step may find a task to poll.
    Served,
    /// No task is ready.
    Idle,
}

/// Polls the main future, which lives with the caller of the loop.
pub(crate) type Main<'a> = &'a mut dyn FnMut(&mut Context<'_>);

/// Takes one step. `port` is the executor's: being given it, the compiler can see which it is, and
/// inline it. `before_poll` is called with the kernel free, and its time is the executor's but for as
/// much as it returns.
#[inline(always)]
pub(crate) fn step(
    kernel: &InUse<'_>,
    port: &dyn Port,
    main: Main<'_>,
    before_poll: impl FnOnce() -> Span,
) -> Step {
    let Some(pick) = decide(kernel, port, || kernel.background.front().is_some()) else {
        return Step::Served;
    };
    let previous = kernel.slot.get();
    let Some((task, slot)) = take_runner(kernel, pick) else {
        return if contention::has_set_aside(kernel) {
            Step::Served
        } else {
            Step::Idle
        };
    };
    dispatch(kernel, task, slot, pick);
    let own = kernel.lend(before_poll);
    clock::begin_poll(kernel, port, slot, previous);
    if own > 0 {
        clock::count_as_own(kernel, own);
    }
    if kernel.lend(|| poll(task, main)) == Life::Alive {
        kernel.shared.set_running(None);
        clock::end_poll(kernel, port.now().as_ticks());
        retire(kernel, task);
    }
    Step::Ran
}

/// Takes in the wakes, and asks the scheduler who runs. `None` means that it has served a timer.
#[inline(always)]
pub(super) fn decide(
    kernel: &Kernel,
    port: &dyn Port,
    background: impl FnOnce() -> bool,
) -> Option<Pick> {
    serve_timers(port, kernel.now());
    // Wakes that come meanwhile wait for the next step, so that no flood of them holds this one up.
    for _ in 0..kernel.shared.wakes() {
        take_in_wake(kernel);
    }
    if let Some(inheritance) = kernel.inheritance.get() {
        cold_path();
        (inheritance.follow)(kernel);
    }
    let pick = pick::pick(&kernel.scheduler, background);
    if pick.is_none() {
        clock::skip(kernel);
    }
    pick
}

#[inline(never)]
fn take_in_wake(kernel: &Kernel) {
    let Some((task, woken_at)) = kernel.shared.take_wake() else {
        return;
    };
    // A wake can be a little later than the last reading of the clock.
    let age = match woken_at {
        UNTIMED => 0,
        _ => ((kernel.now() as Span).wrapping_sub(woken_at) as isize).max(0) as Span,
    };
    measure::end_suspension(kernel, task, age);
    if kernel.is_live(task) || ptr::eq(task, kernel.root) {
        task.ignore_wakes();
        match kernel.slot_of(task) {
            Some(slot) => job::wake(&kernel.scheduler, slot, age),
            None => kernel.background.push_back(task),
        }
    }
}

/// Returns the task that runs for a pick that has a slot: its own, or the holder for which it waits.
#[inline(always)]
pub(super) fn runner(kernel: &Kernel, slot: &Slot) -> Option<&'static TaskHeader> {
    match kernel.inheritance.get() {
        None => kernel.header(slot.rank()),
        Some(inheritance) => (inheritance.runner)(kernel, slot.rank()),
    }
}

/// Returns the task that gets the CPU, after taking it out of the background's queue if it is there.
#[inline(always)]
fn take_runner(
    kernel: &Kernel,
    pick: Pick,
) -> Option<(&'static TaskHeader, Option<&'static Slot>)> {
    let Some(slot) = pick.slot else {
        return Some((kernel.background.pop_front()?, None));
    };
    let task = runner(kernel, slot)?;
    Some((
        task,
        if kernel.inheritance.get().is_some() {
            kernel.slot_of(task)
        } else {
            Some(slot)
        },
    ))
}

#[inline(always)]
fn dispatch(kernel: &Kernel, task: &'static TaskHeader, slot: Option<&'static Slot>, pick: Pick) {
    kernel.current.set(task);
    kernel.slot.set(slot);
    kernel.heeds.set(pick.heeds);
    kernel.scheduler.terms.set(pick.terms);
    kernel.poll.outcome.set(Outcome::GoesOn);
    kernel.poll.again.set(Again::No);
    kernel.poll.has_unclocked_checkpoints.set(false);
    kernel.poll.has_asked.set(false);
    // To resume a preempted poll is not to begin one, so a wake since that began still stands.
    if !task.is_mid_poll() {
        task.heed_wakes();
        if let Some(slot) = slot {
            slot.state.remove(State::Awake);
            slot.state.insert(State::InPoll);
        }
    }
    if task.local.blocked_on.get().is_some() || task.is(Is::InQueue) {
        leave_queues(kernel, task);
    }
    let shared = kernel.shared;
    shared.set_running(Some(task));
    shared.clear_probe();
    // The alarm is left as it is, so a job with no checkpoint never pays for setting it.
    shared.all_clear.store(false, Relaxed);
    if kernel.scheduler.observers.want(EventKind::Running) || pick.terms != Terms::Own {
        report_start(kernel);
    }
}

/// A background task that runs for a waiter was not at the front of its queue. A task that has waited
/// for a mutex will say so again in this poll, if it still does and the poll is sure to reach that wait.
#[cold]
#[inline(never)]
fn leave_queues(kernel: &Kernel, task: &'static TaskHeader) {
    kernel.background.remove(task);
    if !task.is(Is::WaitingApart) && !task.is_mid_poll() {
        super::tasks::unblock(kernel, task);
    }
}

/// Reports that the task has got the CPU, and on whose time.
#[inline]
fn report_start(kernel: &Kernel) {
    let scheduler = &kernel.scheduler;
    if scheduler.observers.exist() {
        kernel.emit(EventKind::Running);
        report_terms(kernel);
    }
}

#[inline(never)]
fn report_terms(kernel: &Kernel) {
    let scheduler = &kernel.scheduler;
    match (scheduler.terms.get(), kernel.running_slot()) {
        (Terms::Borrow(_) | Terms::Free, Some(slot)) if slot.has_job() => {
            scheduler.emit(EventKind::Borrowing, slot);
        }
        (Terms::Take(owner), Some(slot)) => {
            scheduler.emit(EventKind::Taking, slot);
            let victim = scheduler.slot(owner.into());
            if victim.marks.raise(Mark::TakenFrom) {
                scheduler.emit(EventKind::TakenFrom, victim);
            }
        }
        _ => {}
    }
}

/// Polls the task, or drops it if it has been cancelled. One that ends is retired here.
#[inline(always)]
fn poll(task: &'static TaskHeader, main: Main<'_>) -> Life {
    // A future cannot be dropped while a poll of it is suspended.
    let is_cancelled = task.is(Is::Cancelled) && !task.is_mid_poll();
    match task.step(if is_cancelled {
        Order::Drop
    } else {
        Order::Poll
    }) {
        Some(Life::Alive) => Life::Alive,
        life => poll_main_or_end(task, main, life),
    }
}

#[cold]
#[inline(never)]
fn poll_main_or_end(task: &TaskHeader, main: Main<'_>, life: Option<Life>) -> Life {
    match life {
        Some(_) => task.shared().end_running_task(),
        None => task.with_waker(|waker| main(&mut Context::from_waker(waker))),
    }
    life.unwrap_or(Life::Alive)
}

/// Puts the task whose poll has returned, and has been charged, where it now belongs.
#[inline(always)]
fn retire(kernel: &Kernel, task: &'static TaskHeader) {
    kernel.emit(EventKind::Paused);
    contention::watch(kernel, task);
    measure::begin_suspension(kernel);
    let again = kernel.poll.again.get();
    let Some(slot) = kernel.running_slot() else {
        return requeue_in_background(kernel, task, again);
    };
    if !task.is_mid_poll() {
        slot.state.remove(State::InPoll);
    }
    if again != Again::No || task.is_mid_poll() {
        // The analysis has counted this resumption with whatever interrupted the task.
        let was_interrupted = task.is_mid_poll() || again == Again::Interrupted && !slot.is_ready();
        if was_interrupted && !kernel.pays_for_decisions() {
            slot.turns.update(|turns| turns.saturating_add(1));
        }
        if again != Again::No {
            slot.state.insert(State::Awake);
        }
    }
    if kernel.scheduler.is_contested.get() {
        super::tasks::end_set_up(kernel, slot);
    }
    job::settle(&kernel.scheduler, slot, kernel.poll.outcome.get());
}

#[inline(always)]
fn requeue_in_background(kernel: &Kernel, task: &'static TaskHeader, again: Again) {
    if task.is_mid_poll() && again != Again::No {
        // A branch has asked for another poll, and going on with this one is not that.
        task.ignore_wakes();
    }
    match again {
        _ if task.is_mid_poll() => kernel.background.push_front(task),
        Again::Interrupted => kernel.background.push_front(task),
        Again::No if !(cfg!(feature = "preempt") && task.is_ignoring_wakes()) => {}
        _ => kernel.background.push_back(task),
    }
}
