//! The end of a poll whose task is in order, which needs only a part of what `clock` does.

use super::Kernel;
use super::clock::{find_pardon_after, slop_after, time_of_wakes};
use super::state::Note;
use crate::model::time::{Span, Ticks};
use crate::sched::job::Outcome;
use crate::sched::routine;
use crate::sched::slot::{Slot, Source};
use crate::sched::stats::MEASURES;
use crate::task::platform::HAS_INTERRUPTS;

/// The running task's poll has ended its job after this much `cpu` time. Returns true if it has been
/// charged and settled. Most jobs are within their limits with no pardon, so that is not worked out.
#[inline(always)]
pub(super) fn end_job(kernel: &Kernel, cpu: Span) -> bool {
    kernel.poll.is_only(Outcome::JobDone)
        && (end_job_from(kernel, cpu, Source::Period, true) || end_other_job(kernel, cpu))
}

/// The same for a job that a trigger has released, or that needs its pardon or a check.
#[inline(never)]
fn end_other_job(kernel: &Kernel, cpu: Span) -> bool {
    match kernel.running_slot().map(|slot| slot.source.get()) {
        Some(Source::Period) => end_job_from(kernel, cpu, Source::Period, false),
        _ => end_event_job(kernel, cpu, Source::Backlog),
    }
}

/// The same for a job that ends in `job_on`.
#[inline(always)]
pub(super) fn end_and_listen(kernel: &Kernel, cpu: Span) -> bool {
    // A preemptible task has its pardon worked out before it runs.
    let is_plain = kernel.poll.is_only(Outcome::Listening)
        || HAS_INTERRUPTS
            && !MEASURES
            && kernel.is_preemptible()
            && kernel.poll.has_only_listened();
    is_plain && end_event_job(kernel, cpu, Source::Nothing)
}

#[inline(never)]
fn end_event_job(kernel: &Kernel, cpu: Span, source: Source) -> bool {
    end_job_from(kernel, cpu, source, false)
}

#[inline(always)]
fn end_job_from(kernel: &Kernel, cpu: Span, source: Source, is_plain: bool) -> bool {
    let Some(slot) = kernel.running_slot().filter(|it| {
        routine::has_job_from(it, source) && (!is_plain || routine::is_plain(&kernel.scheduler, it))
    }) else {
        return false;
    };
    let mut time = (kernel.now() as Span).wrapping_sub(kernel.stretch_from.get());
    let stretch = |time| if kernel.is_preemptible() { 0 } else { time };
    slot.counters.note_stretch(stretch(time));
    let whole = time;
    let fits = |time| stretch(time) <= slot.entry.stretch_limit && routine::can_afford(slot, time);
    if is_plain && !fits(time) {
        return false;
    }
    if !is_plain && (kernel.poll.notes.has(Note::Charged) || !fits(time)) {
        time = own_time(kernel, cpu);
        if !fits(time) {
            return false;
        }
    }
    let release = match is_plain {
        true => routine::next_plain_release(&kernel.scheduler, slot),
        false => routine::next_release(&kernel.scheduler, slot, source),
    };
    let Some(release) = release else {
        return false;
    };
    slot.used.update(|used| used + time);
    slot.counters.note_job_time(whole);
    slot.counters.cpu.update(|total| total + cpu as Ticks);
    let task = kernel.current();
    task.with_meter(|meter| meter.clock = meter.clock.wrapping_add(whole));
    task.local.handoffs.set(0);
    match is_plain {
        true => routine::end_plain(&kernel.scheduler, slot, release),
        false => routine::end(&kernel.scheduler, slot, source, release),
    }
    true
}

/// The same for a poll that leaves its job unfinished, with budget to spare. Returns the task's slot if
/// it has been charged.
#[inline(always)]
pub(super) fn end_poll(kernel: &Kernel, cpu: Span) -> Option<&'static Slot> {
    let is_plain = kernel.poll.is_plain() && !MEASURES && !kernel.scheduler.wants_all.get();
    let slot = (kernel.running_slot()).filter(|slot| is_plain && routine::is_running(slot))?;
    let (notes, mut stretch) = (&kernel.poll.notes, 0);
    let own = if kernel.is_preemptible() {
        let pardon = kernel.pardon.get().saturating_add(time_of_wakes(kernel));
        let is_known = notes.has(Note::Charged) && HAS_INTERRUPTS;
        is_known.then(|| cpu.saturating_sub(pardon))?
    } else {
        stretch = (kernel.now() as Span).wrapping_sub(kernel.stretch_from.get());
        let has_woken_another = kernel.shared.wakes() > kernel.current().is_queued().into();
        match notes.bits() {
            _ if has_woken_another || stretch > slot.entry.stretch_limit => return None,
            0 if kernel.simulation().is_some() => stretch,
            0 => stretch.saturating_sub(slop_after(slot, cpu.wrapping_sub(stretch))),
            _ => (!notes.has(Note::Charged)).then_some(cpu)?,
        }
    };
    routine::charge(&kernel.scheduler, slot, own).then(|| {
        slot.counters.note_stretch(stretch);
        slot.counters.cpu.update(|total| total + cpu as Ticks);
        slot
    })
}

/// Returns how much of the time since the last charge is the task's own, given that `cpu` time.
#[inline(never)]
fn own_time(kernel: &Kernel, cpu: Span) -> Span {
    find_pardon_after(kernel, cpu);
    cpu.saturating_sub(kernel.pardon.get().saturating_add(time_of_wakes(kernel)))
}
