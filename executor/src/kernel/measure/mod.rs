//! Measuring what the scheduler does not need to know: holds, suspensions, idle time, and the time
//! of each background task. Without the `measure` feature all of it is no code, but for `holds`.

mod holds;
#[cfg(feature = "measure")]
mod reading;

use core::sync::atomic::Ordering::Relaxed;

pub(crate) use holds::Hold;

use super::state::Kernel;
use crate::model::time::{Span, Ticks};
use crate::policy::slot::Phase;
use crate::policy::stats::{IfMeasured, MEASURES, Stats};
use crate::task::header::TaskHeader;
use crate::task::meter::{Meter, Record};

/// What is measured of the executor as a whole.
pub(super) struct Ledger {
    pub(super) since: Ticks,
    pub(super) idle: Ticks,
    /// For each listed background task, the record of its futures whose headers serve others now.
    past: &'static mut [IfMeasured<Record>],
}

impl Ledger {
    #[inline(always)]
    pub(super) fn new(mut past: &'static mut [IfMeasured<Record>]) -> IfMeasured<Self> {
        core::array::from_fn(|_| Self {
            since: 0,
            idle: 0,
            past: core::mem::take(&mut past),
        })
    }
}

impl Kernel {
    /// The record so far of the task of this rank.
    pub(crate) fn stats(&self, rank: usize) -> Stats {
        let mut stats = self.scheduler.stats(rank);
        let measured = self
            .header(rank)
            .and_then(|it| it.with_meter(|it| it.record));
        for (peaks, record) in stats.peaks.iter_mut().zip(measured) {
            *peaks = peaks.and(record.peaks);
        }
        stats
    }

    /// The header is about to be given a future of the task with this `name`.
    #[inline(always)]
    pub(crate) fn restart_meter(&mut self, task: &TaskHeader, name: &str) {
        let Some(record) = task.with_meter(|meter| core::mem::replace(meter, Meter::NEW).record)
        else {
            return;
        };
        let (plan, before) = (self.plan(), task.name());
        if before == name {
            task.with_meter(|meter| meter.record = record);
        } else if let Some(index) = plan.find(before).filter(|&index| index >= plan.ranked) {
            for past in self.ledger.iter_mut().flat_map(|it| &mut it.past[index]) {
                *past = past.and(record);
            }
        }
    }

    #[inline(always)]
    pub(super) fn measure_stretch(&self, length: Span) {
        let longest = |meter: &mut Meter| meter.record.longest_stretch;
        (self.current).with_meter(|it| it.record.longest_stretch = longest(it).max(length));
    }

    /// The running task's poll has returned, and it has not asked for another.
    #[inline(always)]
    pub(super) fn begin_suspension(&mut self) {
        if MEASURES {
            self.time_suspension();
        }
    }

    /// Only a wait within a job or a hold is timed, and not one for a mutex.
    fn time_suspension(&self) {
        let task = self.current;
        let job = self.running_slot().map(|it| it.job_number() as usize);
        let is_in_job = self.job_in_hand().is_some() && !self.poll.ends_job();
        let waits = || !(task.is_queued() || self.is_ready(task) || task.local.waits.get() > 0);
        task.with_meter(|meter| {
            let counts = job.map_or(meter.locks > 0, |_| is_in_job);
            if counts && waits() && !self.scheduler.is_service(task.index()) {
                task.timed.store(true, Relaxed);
                meter.asleep_since = Some(self.now() as usize);
                if let Some(job) = job.filter(|&job| job != meter.job.0) {
                    meter.job = (job, 0, 0);
                }
            }
        });
    }

    /// The task has been woken, this long ago.
    #[inline(always)]
    pub(super) fn end_suspension(&self, task: &TaskHeader, age: Span) {
        task.with_meter(|meter| {
            let Some(since) = meter.asleep_since.take() else {
                return;
            };
            let slot = self.scheduler.slots().get(task.index());
            let (job, total, times) = &mut meter.job;
            // The job that was suspended may have been shed.
            if slot.is_some_and(|it| it.phase() != Phase::Begun || it.job_number() as usize != *job)
            {
                return;
            }
            task.timed.store(false, Relaxed);
            let length = (self.now() as usize)
                .wrapping_sub(since)
                .saturating_sub(age);
            meter.clock = meter.clock.wrapping_add(length);
            (*total, *times) = (total.saturating_add(length), times.saturating_add(1));
            let peaks = &mut meter.record.peaks;
            peaks.suspended = peaks.suspended.max(*total);
            peaks.suspensions = peaks.suspensions.max(*times);
        });
    }
}
