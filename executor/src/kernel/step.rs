//! One turn of the executor. `run`, `run_nested` and a simulation all take this step, and a checkpoint
//! takes its first half.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Context;

use adm_timer::Port;

use super::current::InUse;
use super::state::Note;
use super::{Again, Kernel, clock, contention, in_order, measure};
use crate::events::EventKind;
use crate::model::time::Span;
use crate::sched::job::{self, Outcome};
use crate::sched::pick::{self, Next, Terms};
use crate::sched::routine;
use crate::sched::slot::{Activity, Mark, Slot};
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
/// inline it. The time of `before_poll` is the executor's, but for as much as it returns.
#[inline(always)]
pub(crate) fn step(
    kernel: &InUse<'_>,
    port: &dyn Port,
    main: Main<'_>,
    before_poll: impl FnOnce() -> Span,
) -> Step {
    let next = decide(kernel, port, false);
    let previous = kernel.running_slot();
    let task = match next {
        Next::Owner(slot) => {
            let Some(task) = kernel.header(slot.rank()) else {
                return Step::Served;
            };
            dispatch(kernel, task, Some(slot));
            task
        }
        Next::Chosen(slot) => dispatch_chosen(kernel, slot),
        Next::Nobody if kernel.background.front().is_some() => dispatch_background(kernel),
        Next::Nobody if !contention::has_set_aside(kernel) => return Step::Idle,
        Next::Nobody | Next::Again => return Step::Served,
    };
    if kernel.scheduler.wants_all.get() {
        report_start(kernel);
    }
    let own = before_poll();
    clock::begin_poll(kernel, port, previous);
    if own > 0 {
        clock::count_as_own(kernel, own);
    }
    if kernel.lend(|| poll(task, main)) == Life::Alive {
        kernel.shared.set_running(None);
        let cpu = kernel.scheduler.move_to(port.now().as_ticks());
        if !in_order::end_job(kernel, cpu) {
            retire(kernel, cpu);
        }
    }
    Step::Ran
}

/// Takes in the wakes, and asks the scheduler who runs. The caller may be a task that is `in_background`.
#[inline(always)]
pub(super) fn decide(kernel: &Kernel, port: &dyn Port, in_background: bool) -> Next {
    serve_timers(port, kernel.now());
    // Wakes that come meanwhile wait for the next step, so that no flood of them holds this one up.
    for _ in 0..kernel.shared.wakes() {
        take_in_wake(kernel);
    }
    let next = pick::pick(&kernel.scheduler, || {
        kernel.inheritance.get().inspect(|it| (it.follow)(kernel));
        in_background || kernel.background.front().is_some()
    });
    if let Next::Again = next {
        clock::skip(kernel);
    }
    next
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
            Some(slot) => routine::wake(&kernel.scheduler, slot, age),
            None => kernel.background.push_back(task),
        }
    }
}

/// Returns the task that runs for one that has been chosen: itself, or the holder for which it waits.
#[inline]
pub(super) fn runner(kernel: &Kernel, slot: &Slot) -> Option<&'static TaskHeader> {
    match kernel.inheritance.get() {
        None => kernel.header(slot.rank()),
        Some(inheritance) => (inheritance.runner)(kernel, slot.rank()),
    }
}

/// Gives the task the CPU.
#[inline(always)]
fn dispatch(kernel: &Kernel, task: &'static TaskHeader, slot: Option<&'static Slot>) {
    kernel.current.set(task);
    kernel.slot.set(slot);
    kernel.poll.outcome.set(Outcome::GoesOn);
    kernel.poll.again.set(Again::No);
    kernel.poll.notes.clear();
    // To resume a preempted poll is not to begin one, so a wake since that began still stands.
    if !task.is_mid_poll() {
        task.heed_wakes();
        slot.inspect(|slot| slot.activity.set_only(Activity::InPoll));
    }
    let shared = kernel.shared;
    shared.set_running(Some(task));
    shared.clear_probe();
    // The alarm is left as it is, so a job with no checkpoint never pays for setting it.
    shared.all_clear.store(false, Relaxed);
}

#[inline(never)]
fn dispatch_chosen(kernel: &Kernel, chosen: &Slot) -> &'static TaskHeader {
    let Some(task) = runner(kernel, chosen) else {
        unreachable!()
    };
    // A background task that runs for a waiter need not be at the front of its queue.
    let slot = kernel.slot_of(task);
    if slot.is_none() {
        kernel.background.remove(task);
    }
    dispatch(kernel, task, slot);
    if kernel.scheduler.terms.get() != Terms::Own || !kernel.scheduler.unstarted.is_empty() {
        kernel.poll.notes.insert(Note::Contested);
    }
    forget_wait(kernel, task);
    task
}

#[inline(always)]
fn dispatch_background(kernel: &Kernel) -> &'static TaskHeader {
    let task = kernel.background.pop_front().unwrap_or(kernel.root);
    dispatch(kernel, task, None);
    forget_wait(kernel, task);
    task
}

/// A task that has waited for a mutex will say so again if it still does, provided that this poll is
/// sure to reach that wait.
#[inline(always)]
fn forget_wait(kernel: &Kernel, task: &TaskHeader) {
    if task.local.blocked_on.get().is_some() && !task.is(Is::WaitingApart) && !task.is_mid_poll() {
        super::tasks::unblock(kernel, task);
    }
}

/// Reports that the task has got the CPU, and on whose time.
#[inline(never)]
fn report_start(kernel: &Kernel) {
    let scheduler = &kernel.scheduler;
    kernel.emit(EventKind::Running);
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

/// Charges the task whose poll has returned after this much `cpu` time, and puts it where it now belongs.
#[inline(never)]
fn retire(kernel: &Kernel, cpu: Span) {
    let task = kernel.current();
    if let Some(slot) = in_order::end_poll(kernel, cpu) {
        if kernel.is_preemptible() {
            contention::watch(kernel, task);
        } else {
            task.local.handoffs.set(0);
        }
        if task.is_mid_poll() {
            slot.turns.update(|turns| turns.saturating_add(1));
            slot.activity.set(Activity::Awake, kernel.has_given_way());
        } else if kernel.has_given_way() {
            slot.activity.set_only(Activity::Awake);
        } else {
            routine::suspend(&kernel.scheduler, slot);
        }
    } else {
        retire_any(kernel, task, cpu);
    }
}

#[inline(never)]
fn retire_any(kernel: &Kernel, task: &'static TaskHeader, cpu: Span) {
    if in_order::end_and_listen(kernel, cpu) {
        return;
    }
    clock::end_poll(kernel, cpu);
    kernel.emit(EventKind::Paused);
    contention::watch(kernel, task);
    measure::begin_suspension(kernel);
    let again = kernel.poll.again.get();
    let Some(slot) = kernel.running_slot() else {
        return requeue_in_background(kernel, task, again);
    };
    if !task.is_mid_poll() {
        slot.activity.remove(Activity::InPoll);
    }
    if again != Again::No || task.is_mid_poll() {
        // The analysis has counted this resumption with whatever interrupted the task.
        let was_interrupted = task.is_mid_poll() || again == Again::Interrupted && !slot.is_ready();
        if was_interrupted && !kernel.pays_for_decisions() {
            slot.turns.update(|turns| turns.saturating_add(1));
        }
        if again != Again::No {
            slot.activity.insert(Activity::Awake);
        }
    }
    if kernel.poll.notes.has(Note::Contested) {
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
