//! Telling a task's own time from the executor's, and measuring its stretches.
//!
//! A task is judged by its own time: the clock is read before and after each poll, and the time between
//! polls is the executor's. The analysis counts that for each release and each declared wake. A task
//! that needs more polls than it has declared pays for them, and for the switches that they cause.
//!
//! Some of the executor's time does land inside a poll: the way in and out, the clock's rounding, and
//! the wakes that come meanwhile. The task is pardoned the declared price of those. With no costs
//! declared, the turn that has just been measured stands in for each price.

use core::hint::cold_path;

use adm_timer::Port;

use super::state::Note;
use super::{Kernel, measure};
use crate::events::{EventKind, Surge};
use crate::model::time::{Span, Ticks, span};
use crate::sched::payment;
use crate::sched::pick::Terms;
use crate::sched::slot::{Mark, Slot};
use crate::sched::stats::MEASURES;
use crate::task::platform::HAS_INTERRUPTS;

/// Moves the time on, and charges no one.
#[inline(never)]
pub(super) fn skip(kernel: &Kernel) {
    kernel.scheduler.move_to(kernel.clock());
}

/// The same after a time in which no task was ready.
#[inline(always)]
pub(crate) fn resume(kernel: &Kernel, port: &dyn Port) {
    let (before, now) = (kernel.now(), port.now().as_ticks());
    kernel.scheduler.move_to(now);
    kernel
        .ledger
        .iter()
        .for_each(|it| it.idle.update(|idle| idle + (now - before)));
    // The next task displaces no one.
    kernel.slot.set(None);
}

/// Reads the clock for the first time.
#[inline]
pub(crate) fn start(kernel: &Kernel) {
    skip(kernel);
    kernel
        .ledger
        .iter()
        .for_each(|it| it.since.set(kernel.now()));
}

/// The running task is about to be polled, after the `previous` one.
#[inline(always)]
pub(super) fn begin_poll(kernel: &Kernel, port: &dyn Port, previous: Option<&Slot>) {
    // On a host a whole turn takes less than a reading of the clock, unless an observer runs in it.
    let is_slow =
        HAS_INTERRUPTS || kernel.scheduler.wants_alerts.get() || kernel.simulation().is_some();
    let Some(slot) = kernel.running_slot() else {
        // The main future may have yet to start the clock.
        let is_timed = is_slow && kernel.now() > 0;
        return kernel.stretch_from.set(if is_timed {
            port.low_ticks()
        } else {
            kernel.now() as Span
        });
    };
    kernel.stretch_from.set(if is_slow {
        port.low_ticks()
    } else {
        kernel.now() as Span
    });
    match slot.turns.get().checked_sub(1) {
        Some(turns) => slot.turns.set(turns),
        None => kernel.poll.notes.insert(Note::Uncounted),
    }
    if kernel.poll.notes.bits() != 0 {
        pay_for_switch(kernel, slot, previous);
    }
}

/// Works out the pardon of the poll that is under way, unless that has been done. The time must be that
/// of the last charge, or of the decision.
#[inline(always)]
fn find_pardon(kernel: &Kernel, then: Span) {
    if kernel.poll.notes.raise(Note::Charged) {
        let is_counted = !kernel.poll.notes.has(Note::Uncounted);
        grant_pardon(
            kernel,
            kernel.stretch_from.get().wrapping_sub(then),
            is_counted,
        );
    }
}

/// The same once the time has moved on by `cpu`.
#[inline(always)]
pub(super) fn find_pardon_after(kernel: &Kernel, cpu: Span) {
    // A time that has saturated does not lead back to the decision.
    let then = match cpu < Span::MAX / 2 {
        true => (kernel.now() as Span).wrapping_sub(cpu),
        false => kernel.stretch_from.get(),
    };
    find_pardon(kernel, then);
}

#[inline(always)]
fn grant_pardon(kernel: &Kernel, lead: Span, is_counted: bool) {
    kernel.lead.set(lead);
    kernel
        .pardon
        .set(if is_counted { lead + slop(kernel) } else { 0 });
    kernel
        .unmeasured
        .iter()
        .for_each(|it| it.set(if is_counted { lead } else { 0 }));
}

/// Returns how much of the time since the last charge is not the running task's own.
#[inline(never)]
pub(super) fn pardon(kernel: &Kernel) -> Span {
    find_pardon(kernel, kernel.now() as Span);
    kernel.pardon.get()
}

/// The executor has been in, and the running task's code goes on now. Returns the low bits of that time.
pub(super) fn begin_own_time(kernel: &Kernel, is_counted: bool) -> Span {
    let now = kernel.port.low_ticks();
    kernel.poll.notes.insert(Note::Charged);
    grant_pardon(kernel, now.wrapping_sub(kernel.now() as Span), is_counted);
    now
}

/// The executor has been in from `since` until now, with no charge. A new stretch begins.
#[inline]
pub(super) fn pardon_since(kernel: &Kernel, since: Span) {
    count_stretch(kernel, since.wrapping_sub(kernel.stretch_from.get()));
    let now = kernel.port.low_ticks();
    kernel.stretch_from.set(now);
    if !kernel.pays_for_decisions() {
        let time = now.wrapping_sub(since);
        kernel.pardon.update(|pardon| pardon + time);
        (kernel.unmeasured.iter()).for_each(|it| it.update(|lead| lead + time));
    }
}

/// This much of the time before the running task's poll was its own.
pub(super) fn count_as_own(kernel: &Kernel, time: Span) {
    kernel.pardon.set(pardon(kernel).saturating_sub(time));
    kernel.stretch_from.update(|from| from.wrapping_sub(time));
    kernel
        .unmeasured
        .iter()
        .for_each(|it| it.update(|lead| lead.saturating_sub(time)));
}

/// Returns how much of the executor's time can land inside one poll. In virtual time none does.
#[inline(always)]
pub(crate) fn slop(kernel: &Kernel) -> Span {
    match kernel.running_slot() {
        _ if kernel.simulation().is_some() => 0,
        Some(slot) => slop_after(slot, kernel.lead.get()),
        None => kernel.lead.get() + 1,
    }
}

/// The same for a task with a deadline, after a turn that has taken as long as `lead`.
#[inline(always)]
pub(super) fn slop_after(slot: &Slot, lead: Span) -> Span {
    match slot.entry.slop {
        0 => lead + 1,
        declared => declared,
    }
}

/// Returns a declared price, or if no costs are declared, the time that the last turn took.
#[inline]
fn price(kernel: &Kernel, declared: Span) -> Span {
    if declared > 0 {
        declared
    } else {
        kernel.lead.get()
    }
}

/// The running task has the CPU for a turn that the analysis has not counted, or on others' time. So
/// whoever pays for its time also pays for what the switch has cost the `previous` task.
#[cold]
#[inline(never)]
fn pay_for_switch(kernel: &Kernel, slot: &'static Slot, previous: Option<&Slot>) {
    // With no budgets, a charge could only find an overrun.
    let can_matter = kernel.scheduler.has_budgets || !slot.marks.has(Mark::Overran);
    let Some(previous) = previous.filter(|&it| can_matter && !core::ptr::eq(it, slot)) else {
        return;
    };
    let (scheduler, digest) = (&kernel.scheduler, kernel.plan().digest);
    pardon(kernel);
    let time = if previous.is_ready() {
        price(kernel, digest.switch)
    } else {
        digest.wake
    };
    if time == 0 {
        return;
    }
    if kernel.poll.notes.has(Note::Uncounted) {
        if slot.has_job() {
            slot.counters.note_job_time(time);
        }
        payment::charge(scheduler, slot, time, time);
    } else if matches!(scheduler.terms.get(), Terms::Borrow(_) | Terms::Take(_)) {
        payment::pay(scheduler, Some(slot), 0, time);
    }
}

/// Charges the running task, whose poll has returned after this much `cpu` time.
#[inline(always)]
pub(super) fn end_poll(kernel: &Kernel, cpu: Span) {
    find_pardon_after(kernel, cpu);
    if kernel.shared.has_wakes() {
        pardon_wakes(kernel);
    }
    charge_for(kernel, cpu);
    end_stretch(kernel);
}

/// The wakes in the queue have come while the running task had the CPU. The tasks that they wake answer
/// for them. Each has at most one for each of its polls, so this cannot be had without end. A task that
/// wakes itself answers for that, and in a turn that was not counted it answers for waking one other.
#[inline(never)]
pub(super) fn pardon_wakes(kernel: &Kernel) {
    (kernel.pardon).update(|pardon| pardon.saturating_add(time_of_wakes(kernel)));
}

#[inline(always)]
pub(super) fn time_of_wakes(kernel: &Kernel) -> Span {
    if !kernel.shared.has_wakes() || kernel.simulation().is_some() {
        return 0;
    }
    let pays_for_one = kernel.current().is_queued() || kernel.poll.notes.has(Note::Uncounted);
    let wakes = kernel.shared.wakes().saturating_sub(pays_for_one.into());
    // A product that wraps would only pardon less.
    price(kernel, kernel.plan().digest.wake).wrapping_mul(wakes)
}

/// Reads the clock, and charges the running task up to it.
#[inline(never)]
pub(crate) fn charge(kernel: &Kernel) {
    let (pardon, before) = (pardon(kernel), kernel.now());
    skip(kernel);
    let cpu = kernel.scheduler.age(before).min(Span::MAX / 2);
    charge_for(kernel, cpu);
    kernel.pardon.set(pardon.saturating_sub(cpu));
}

/// The same, if a poll is under way.
#[inline]
pub(crate) fn charge_if_polling(kernel: &Kernel) {
    if kernel.is_polling() {
        charge(kernel);
    }
}

#[inline(always)]
fn charge_for(kernel: &Kernel, cpu: Span) {
    let scheduler = &kernel.scheduler;
    let own = cpu.saturating_sub(kernel.pardon.get());
    measure::count_time(kernel, cpu, own);
    match kernel.running_slot() {
        Some(slot) => {
            slot.counters.cpu.update(|total| total + cpu as Ticks);
            payment::charge(scheduler, slot, own, cpu);
        }
        None => {
            kernel.background_cpu.update(|total| total + cpu as Ticks);
            if scheduler.terms.get() != Terms::Nobody {
                cold_path();
                payment::pay(scheduler, None, own, cpu);
            }
        }
    }
}

/// Returns how much of its own time the running task has had since it was last charged.
pub(crate) fn uncharged(kernel: &Kernel) -> Span {
    span(kernel.clock() - kernel.now()).saturating_sub(pardon(kernel))
}

/// A clock that runs only while the running task does. Background tasks share one.
pub(super) fn cpu_time(kernel: &Kernel) -> Ticks {
    let total = kernel
        .running_slot()
        .map_or(&kernel.background_cpu, |slot| &slot.counters.cpu);
    total.get() + (kernel.clock() - kernel.now())
}

/// Returns how long the running task has kept the executor out, at the last reading of the clock.
#[inline(always)]
pub(super) fn stretch(kernel: &Kernel) -> Span {
    let length = (kernel.now() as Span).wrapping_sub(kernel.stretch_from.get());
    if HAS_INTERRUPTS && !MEASURES && kernel.poll.notes.has(Note::UnclockedCheckpoints) {
        cold_path();
        // All that is known is that no checkpoint has come since the alarm.
        return length.min(kernel.scheduler.age(kernel.alarm.get()));
    }
    length
}

/// The running task has let the executor in, at the last reading of the clock.
#[inline(always)]
pub(super) fn end_stretch(kernel: &Kernel) {
    if !kernel.is_preemptible() {
        count_stretch(kernel, stretch(kernel));
    }
}

/// The same between two jobs in one poll.
#[inline(never)]
pub(super) fn begin_next_stretch(kernel: &Kernel) {
    end_stretch(kernel);
    kernel.stretch_from.set(kernel.now() as Span);
    kernel.poll.notes.remove(Note::UnclockedCheckpoints);
    kernel.shared.clear_probe();
}

/// The same at a checkpoint that has nothing else to do, and up to which no one is charged.
pub(super) fn end_stretch_now(kernel: &Kernel) {
    if !kernel.is_preemptible() && kernel.is_polling() {
        let now = kernel.port.low_ticks();
        count_stretch(kernel, now.wrapping_sub(kernel.stretch_from.replace(now)));
    }
}

#[inline(always)]
fn count_stretch(kernel: &Kernel, length: Span) {
    measure::count_stretch(kernel, length);
    let slot = kernel.running_slot();
    slot.inspect(|slot| slot.counters.note_stretch(length));
    if length > stretch_limit(kernel, slot) {
        report_stretch(kernel, length);
    }
}

#[cold]
#[inline(never)]
fn report_stretch(kernel: &Kernel, length: Span) {
    let limit = stretch_limit(kernel, kernel.running_slot());
    // The wakes that came meanwhile have been pardoned too.
    let pardon = slop(kernel).max(kernel.pardon.get().saturating_sub(kernel.lead.get()));
    if is_beyond(kernel, length, limit.saturating_add(pardon)) {
        kernel.emit(EventKind::Surge(Surge::LongStretch));
    }
}

/// Returns the longest stretch of the task with this slot, or else of any background task.
#[inline(always)]
pub(crate) fn stretch_limit(kernel: &Kernel, slot: Option<&Slot>) -> Span {
    slot.map_or(kernel.plan().digest.background_stretch, |it| {
        it.entry.stretch_limit
    })
}

/// Whether a time that has been measured is over its `limit` by more than interrupts explain.
pub(crate) fn is_beyond(kernel: &Kernel, length: Span, limit: Span) -> bool {
    let interrupts = kernel.scheduler.rules.interrupt_load;
    let explained = interrupts.map_or(0, |load| load(kernel.plan().config, length as Ticks));
    length.saturating_sub(limit) as Ticks > explained
}
