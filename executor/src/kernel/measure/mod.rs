//! Measuring what the scheduler does not need to know: holds, suspensions, idle time, and the time
//! of each background task. Without the `measure` feature all of it is no code, but for `holds`.

pub(crate) mod holds;
#[cfg(feature = "measure")]
pub(crate) mod reading;

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use super::{Kernel, jobs};
use crate::model::time::{Span, Ticks};
use crate::sched::slot::{Activity, Phase, Slot};
use crate::sched::stats::{MEASURES, Stats};
use crate::sched::window;
use crate::task::header::{Is, TaskHeader};
use crate::task::meter::Meter;

/// Returns the record so far of the task with this slot.
pub(crate) fn stats(kernel: &Kernel, slot: &Slot) -> Stats {
    let mut stats = window::stats(&kernel.scheduler, slot);
    let measured = kernel
        .header(slot.rank())
        .and_then(|it| it.with_meter(|it| it.record));
    for (peaks, record) in stats.peaks.iter_mut().zip(measured) {
        *peaks = peaks.and(record.peaks);
    }
    stats
}

/// The header is about to be given a future of the task with this `name`.
#[inline(always)]
pub(crate) fn restart_meter(kernel: &Kernel, task: &TaskHeader, name: &str) {
    let Some(record) = task.with_meter(|meter| core::mem::replace(meter, Meter::NEW).record) else {
        return;
    };
    let (plan, before) = (kernel.plan(), task.name());
    if before == name {
        task.with_meter(|meter| meter.record = record);
    } else if let Some(index) = plan.find(before).filter(|&index| index >= plan.ranked) {
        for past in kernel.ledger.iter().flat_map(|it| &it.past[index]) {
            past.update(|past| past.and(record));
        }
    }
}

/// The running task has had `cpu` more, of which this much is judged to be its `own`.
#[inline(always)]
pub(super) fn count_time(kernel: &Kernel, cpu: Span, own: Span) {
    let slot = kernel.running_slot();
    kernel.current().with_meter(|meter| {
        meter.clock = meter.clock.wrapping_add(own);
        meter.record.cpu += if slot.is_none() { cpu as Ticks } else { 0 };
    });
    // A measurement leaves out the turn before the poll, but errs on the long side within it.
    if let Some(slot) = slot.filter(|slot| MEASURES && slot.has_job()) {
        let lead = kernel.unmeasured.first().map_or(0, Cell::take);
        slot.counters.note_job_time(cpu.saturating_sub(lead));
    }
}

#[inline(always)]
pub(super) fn count_stretch(kernel: &Kernel, length: Span) {
    let longest = |meter: &mut Meter| meter.record.longest_stretch;
    (kernel.current()).with_meter(|it| it.record.longest_stretch = longest(it).max(length));
}

/// The running task's poll has returned. A wait within a job or a hold is timed, but not one for a mutex.
#[inline(always)]
pub(super) fn begin_suspension(kernel: &Kernel) {
    if MEASURES && !kernel.has_given_way() && !jobs::ends_job(kernel) {
        time_suspension(kernel);
    }
}

fn time_suspension(kernel: &Kernel) {
    let (task, slot) = (kernel.current(), kernel.running_slot());
    let job = slot.map(|it| it.job_number() as usize);
    let is_awake = task.is_queued()
        || task.is(Is::InQueue)
        || slot.is_some_and(|it| it.activity.has(Activity::Awake));
    let waits = !(is_awake || task.is_mid_poll() || task.local.waits.get() > 0);
    task.with_meter(|meter| {
        let counts = slot.map_or(meter.locks > 0, |it| {
            it.phase() == Phase::Begun && !it.is_service()
        });
        if counts && waits {
            task.timed.store(true, Relaxed);
            meter.asleep_since = Some(kernel.now() as usize);
            if let Some(job) = job.filter(|&job| job != meter.job.0) {
                meter.job = (job, 0, 0);
            }
        }
    });
}

/// The task has been woken, this long ago.
#[inline(always)]
pub(super) fn end_suspension(kernel: &Kernel, task: &TaskHeader, age: Span) {
    task.with_meter(|meter| {
        let Some(since) = meter.asleep_since.take() else {
            return;
        };
        let (job, total, times) = &mut meter.job;
        // The job that was suspended may have been shed.
        let is_over = |it: &Slot| it.phase() != Phase::Begun || it.job_number() as usize != *job;
        if kernel.slot_of(task).is_some_and(is_over) {
            return;
        }
        task.timed.store(false, Relaxed);
        let length = (kernel.now() as usize)
            .wrapping_sub(since)
            .saturating_sub(age);
        meter.clock = meter.clock.wrapping_add(length);
        (*total, *times) = (total.saturating_add(length), times.saturating_add(1));
        let peaks = &mut meter.record.peaks;
        peaks.suspended = peaks.suspended.max(*total);
        peaks.suspensions = peaks.suspensions.max(*times);
    });
}
