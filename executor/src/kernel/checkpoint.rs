//! A decision in the middle of a poll, after which the task goes on or gives way.

use core::future::Future;
use core::pin::Pin;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, Waker};

use super::state::Note;
use super::{Again, Kernel, alarm, clock, contention, current, jobs, step, tasks};
use crate::model::time::{Span, Ticks};
use crate::sched::job::{self, Outcome};
use crate::sched::pick::{self, Next, Terms};
use crate::sched::slot::Activity;
use crate::sched::stats::MEASURES;
use crate::task::header::Is;
use crate::task::platform::{HAS_INTERRUPTS, serve_timers};

/// Where a task is when it lets the executor in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// At a checkpoint that it has just reached.
    Reached,
    /// At one where it has given way before. Only another task holds it there again, or else a
    /// branch that keeps waking the task would starve this one.
    Resumed,
    /// In `work`, with time still to burn.
    Burning,
    /// The same in `busy`, which returns to no other branch and so has no use for a wake.
    #[cfg_attr(not(all(feature = "preempt", feature = "std")), expect(dead_code))]
    Busy,
}

/// The future of one checkpoint.
pub(crate) struct Checkpoint(pub(crate) Stop);

impl Future for Checkpoint {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let is_clear = || current::with_shared(|it| it.all_clear.load(Relaxed)) == Some(true);
        if HAS_INTERRUPTS && is_clear() {
            if MEASURES {
                current::try_with(clock::end_stretch_now);
            }
            return Poll::Ready(());
        }
        if !gives_way(cx.waker(), self.0) {
            return Poll::Ready(());
        }
        self.0 = Stop::Resumed;
        Poll::Pending
    }
}

/// Lets the executor in. If the task must give way, it is polled again with no wake.
#[inline(never)]
pub(crate) fn gives_way(waker: &Waker, at: Stop) -> bool {
    let is_own = current::try_with(|kernel| {
        (look(kernel, at).is_none()).then(|| kernel.come_back(waker, Again::Interrupted))
    });
    if is_own == Some(Some(false)) {
        waker.wake_by_ref();
    }
    is_own.flatten().is_some()
}

/// Has the task polled again. A waker that is not the task's own must be told as well.
#[inline]
pub(crate) fn come_back(waker: &Waker, why: Again) {
    if current::try_with(|kernel| kernel.come_back(waker, why)) != Some(true) {
        waker.wake_by_ref();
    }
}

/// Burns CPU time. If it has checkpoints `at` all times, it stops when the task should give way, and
/// returns what is left.
pub(crate) fn burn(time: Ticks, at: Option<Stop>) -> Ticks {
    let end = current::with(progress).saturating_add(time);
    let mut left = time;
    while left > 0 {
        // A real clock moves by itself.
        if let Some(at) = at {
            let Some(horizon) = current::with(|kernel| look_while_burning(kernel, at)) else {
                break;
            };
            if current::simulation().is_some() {
                current::with(|kernel| burn_until(kernel, horizon, left));
            }
        } else if let Some(simulation) = current::simulation() {
            let (task, since) = current::with(|it| (it.current(), it.stretch_from.get()));
            simulation.pass_uninterrupted(task, since, left);
        }
        left = end.saturating_sub(current::with(progress));
    }
    left
}

/// A checkpoint for a task that has time still to burn. It returns what [`look`] does.
pub(crate) fn look_while_burning(kernel: &Kernel, at: Stop) -> Option<Ticks> {
    if !(HAS_INTERRUPTS && kernel.shared.all_clear.load(Relaxed)) {
        return look(kernel, at);
    }
    if MEASURES {
        clock::end_stretch_now(kernel);
    }
    Some(kernel.alarm.get())
}

/// A clock by which to burn time. Virtual time passes only for the task that burns it, and for any
/// interrupts that are charged.
#[inline]
fn progress(kernel: &Kernel) -> Ticks {
    let simulated = (kernel.simulation()).map(|it| kernel.clock() - it.interrupt_time());
    simulated.unwrap_or_else(|| clock::cpu_time(kernel))
}

/// In virtual time, burns up to `time` as if there were a checkpoint at every instant.
fn burn_until(kernel: &Kernel, horizon: Ticks, time: Ticks) {
    let timer = serve_timers(kernel.port, kernel.now());
    // A hook may have woken a task since the executor looked, and that comes first.
    if let Some(simulation) = kernel.simulation()
        && !(kernel.shared.has_wakes() && kernel.is_polling())
    {
        simulation.advance(kernel.clock().saturating_add(time).min(horizon).min(timer));
        kernel.stretch_from.set(kernel.clock() as Span);
    }
}

/// Lets the executor look, in the middle of a poll. Returns until when the task may go on if no task is
/// woken, or `None` if it should give way. Its stretch then goes on until the poll returns, since other
/// branches may yet compute.
#[inline(never)]
fn look(kernel: &Kernel, at: Stop) -> Option<Ticks> {
    if !kernel.is_polling() {
        return Some(Ticks::MAX);
    }
    if HAS_INTERRUPTS {
        if has_decision_run_out(kernel) {
            return None;
        }
        kernel.shared.sound_all_clear();
        if is_decision_fresh(kernel) {
            return stand_by(kernel);
        }
    }
    decide(kernel, at)
}

/// Whether the alarm that this poll has set has fired. Another task is then nearly always due, so the
/// task gives way at once, and the step decides only once.
#[inline(always)]
fn has_decision_run_out(kernel: &Kernel) -> bool {
    kernel.poll.notes.has(Note::UnclockedCheckpoints)
        && kernel.shared.alarm_fired.load(Relaxed)
        && !(kernel.has_given_way() || kernel.scheduler.hears_arrivals.get())
}

/// Whether this is the poll's first checkpoint, and nothing but time has passed since the decision.
#[inline(always)]
fn is_decision_fresh(kernel: &Kernel) -> bool {
    let poll = &kernel.poll;
    !(poll
        .notes
        .has_either(Note::UnclockedCheckpoints, Note::Asked)
        || poll.outcome.get() != Outcome::GoesOn
        || kernel.has_given_way()
        || kernel.shared.has_wakes()
        || kernel.is_preemptible()
        || kernel.scheduler.hears_arrivals.get()
        || kernel.current().is(Is::Crowded)
        || kernel
            .running_slot()
            .is_some_and(|slot| slot.activity.has(Activity::Awake))
        || !kernel.scheduler.unstarted.is_empty()
        || kernel.current().local.blocked_on.get().is_some())
}

/// Sets the alarm for the end of the last decision. Returns that time, unless it has come already.
#[inline(always)]
fn stand_by(kernel: &Kernel) -> Option<Ticks> {
    let now = kernel.clock();
    let due = horizon(kernel, |kernel| _ = clock::pardon(kernel));
    if due <= now {
        kernel.shared.all_clear.store(false, Relaxed);
        return None;
    }
    kernel.shared.clear_probe();
    alarm::set(kernel, kernel.port, due);
    clock::pardon_since(kernel, now as Span);
    kernel.poll.notes.insert(Note::UnclockedCheckpoints);
    Some(due)
}

/// Charges the running task and decides anew, as [`look`] describes.
#[inline(never)]
fn decide(kernel: &Kernel, at: Stop) -> Option<Ticks> {
    let (task, is_burning) = (kernel.current(), matches!(at, Stop::Burning | Stop::Busy));
    if kernel.shared.has_wakes() {
        clock::pardon(kernel);
        clock::pardon_wakes(kernel);
        contention::recall(kernel);
    }
    clock::charge(kernel);
    jobs::settle_listener(kernel);
    let stretch = clock::stretch(kernel);
    kernel.poll.notes.remove(Note::UnclockedCheckpoints);
    if let Some(slot) = kernel.running_slot() {
        tasks::end_set_up(kernel, slot);
        job::pause(&kernel.scheduler, slot, is_burning);
    }
    let keeps_cpu = keeps_cpu(kernel);
    let is_woken = || kernel.is_ready(task);
    let has_another_branch = || match at {
        Stop::Reached => task.local.flags.take(Is::Crowded) || is_woken(),
        Stop::Burning => is_woken(),
        Stop::Resumed | Stop::Busy => false,
    };
    kernel
        .stretch_from
        .set((kernel.now() as Span).wrapping_sub(stretch));
    if !keeps_cpu || has_another_branch() {
        // Two branches are held. The first to go on will stop again, so that both get a turn.
        if kernel.has_given_way() && !is_burning {
            task.local.flags.insert(Is::Crowded);
        }
        kernel.shared.all_clear.store(false, Relaxed);
        end_look(kernel);
        return None;
    }
    clock::end_stretch(kernel);
    kernel.shared.clear_probe();
    let due = horizon(kernel, |kernel| kernel.stretch_from.set(end_look(kernel)));
    alarm::set(kernel, kernel.port, due);
    kernel.poll.notes.remove(Note::Asked);
    kernel.poll.notes.insert(Note::UnclockedCheckpoints);
    Some(due)
}

/// The time of a look is the executor's, unless the task pays for it. On a host every checkpoint
/// looks, so there it is part of the task's code. Returns the low bits of the time at which it ends.
fn end_look(kernel: &Kernel) -> Span {
    if !HAS_INTERRUPTS {
        return kernel.now() as Span;
    }
    clock::begin_own_time(kernel, !kernel.pays_for_decisions())
}

/// Returns until when the last decision holds, for a task whose own time begins in `begin`.
#[inline(always)]
fn horizon(kernel: &Kernel, begin: impl FnOnce(&Kernel)) -> Ticks {
    let horizon = pick::horizon(&kernel.scheduler, kernel.running_slot());
    begin(kernel);
    match horizon.own_time.checked_add(kernel.pardon.get()) {
        Some(time) if time < Span::MAX => horizon.at.min(kernel.now() + time as Ticks),
        _ => horizon.at,
    }
}

/// Whether the running task is chosen again, on terms that a timeline would show as the same. Those
/// then take effect. A simulation's own loop may want the CPU too.
fn keeps_cpu(kernel: &Kernel) -> bool {
    let task = kernel.current();
    if (kernel.simulation()).is_some_and(|it| it.look(task) <= kernel.now()) {
        return false;
    }
    let (scheduler, is_in_background) = (&kernel.scheduler, kernel.running_slot().is_none());
    let terms = scheduler.terms.get();
    let is_chosen = loop {
        match step::decide(kernel, kernel.port, is_in_background) {
            Next::Owner(slot) | Next::Chosen(slot) => {
                break step::runner(kernel, slot).is_some_and(|runner| ptr::eq(runner, task));
            }
            Next::Nobody => break is_in_background,
            Next::Again => {}
        }
    };
    let kind = |terms| match terms {
        Terms::Own | Terms::Hold(_) | Terms::Nobody => Terms::Own,
        Terms::Borrow(_) | Terms::Free => Terms::Free,
        Terms::Take(owner) => Terms::Take(owner),
    };
    let keeps_cpu = is_chosen && kind(scheduler.terms.get()) == kind(terms);
    if !keeps_cpu {
        // The rest of the stretch is paid for by whoever paid when it began.
        scheduler.terms.set(terms);
    }
    keeps_cpu
}

/// Sets the alarm before a task from which only an interrupt takes the CPU, and whose own time begins
/// now. Returns false if something has happened already.
#[cfg(all(feature = "preempt", not(feature = "std")))]
pub(crate) fn stand_by_to_preempt(kernel: &Kernel) -> bool {
    // New periodic tasks wait for one another's set-up code, so no alarm may be there to end it.
    const LONGEST_SET_UP: Ticks = crate::model::time::ms(1).as_ticks();
    let begin = |kernel: &Kernel| {
        clock::begin_own_time(kernel, !kernel.poll.notes.has(Note::Uncounted));
    };
    if kernel.shared.has_wakes() {
        begin(kernel);
        return false;
    }
    let mut due = horizon(kernel, begin);
    if !kernel.scheduler.unstarted.is_empty() {
        due = due.min(kernel.now() + LONGEST_SET_UP);
    }
    // Going in only to be sent back by the alarm would delay the job that is due.
    let now = kernel.now() + kernel.lead.get() as Ticks;
    now < due && alarm::stand_by(kernel, kernel.port, due)
}
