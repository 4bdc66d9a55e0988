//! What the scheduler counts for each task as it goes.

use core::cell::Cell;

use super::stats::{Counts, IfMeasured, Peaks, Stats};
use crate::model::task::{Kind, Task};
use crate::model::time::{Span, Ticks};
use crate::model::value::{Value, Worth};

/// Those that each job changes come first, where a small core reaches them with its shortest loads.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Counters {
    /// Job numbers and the task's CPU clock rest on these two, so a reset leaves them as they are.
    pub(crate) jobs: Cell<u64>,
    pub(crate) cpu: Cell<Ticks>,
    worst_response: Cell<Span>,
    longest_stretch: Cell<Span>,
    /// What the jobs have earned beyond the present benefit of each. A job that is on time thus
    /// changes nothing here.
    value_correction: Cell<Worth>,
    pub(crate) late: Cell<u32>,
    pub(crate) shed: Cell<u32>,
    /// A periodic task's skipped jobs, or a sporadic task's unknown arrivals.
    pub(crate) skipped_or_unknown: Cell<u32>,
    pub(crate) overruns: Cell<u32>,
    pub(crate) over_budget: Cell<u32>,
    pub(crate) runaways: Cell<u32>,
    pub(crate) borrowed: Cell<Span>,
    pub(crate) taken: Cell<Span>,
    pub(crate) taken_from: Cell<Span>,
    measured: IfMeasured<Measured>,
}

/// What only the `measure` feature needs.
#[derive(Default)]
struct Measured {
    this_job: Cell<Span>,
    longest_job: Cell<Span>,
    has_come_early: Cell<bool>,
    /// Where the counts of jobs and of CPU time stood at the last reset.
    jobs: Cell<u64>,
    cpu: Cell<Ticks>,
}

/// Adds one, unless the counter is full.
#[inline]
pub(crate) fn count(counter: &Cell<u32>) {
    counter.update(|count| count.saturating_add(1));
}

/// Adds a time, up to the most that the total can hold.
#[inline]
pub(crate) fn add(total: &Cell<Span>, time: Span) {
    total.update(|total| total.saturating_add(time));
}

#[inline(always)]
fn note_peak(peak: &Cell<Span>, time: Span) {
    if time > peak.get() {
        peak.set(time);
    }
}

impl Counters {
    #[inline(always)]
    pub(crate) fn note_response(&self, response: Span) {
        note_peak(&self.worst_response, response);
    }

    #[inline(always)]
    pub(crate) fn note_stretch(&self, length: Span) {
        note_peak(&self.longest_stretch, length);
    }

    /// The job in hand has had this much more time, as it was measured.
    #[inline(always)]
    pub(crate) fn note_job_time(&self, time: Span) {
        for measured in &self.measured {
            add(&measured.this_job, time);
            note_peak(&measured.longest_job, measured.this_job.get());
        }
    }

    /// Returns how much time the last job had, and starts counting the next one's.
    #[inline(always)]
    pub(crate) fn restart_job(&self) -> Span {
        self.measured.first().map_or(0, |it| it.this_job.take())
    }

    #[inline]
    pub(crate) fn note_early_arrival(&self) {
        self.measured
            .iter()
            .for_each(|it| it.has_come_early.set(true));
    }

    /// A job ends this long after its deadline, and so earns less than its benefit.
    #[inline]
    pub(crate) fn devalue(&self, value: Value, late: Span) {
        self.correct_value(value.loss_when_late(late));
    }

    /// The same for this many jobs that have been skipped at one go.
    pub(crate) fn devalue_skipped(&self, value: Value, jobs: u32) {
        self.correct_value(value.loss_when_late(Span::MAX).saturating_mul(jobs.into()));
    }

    /// The benefit of the jobs to come differs from that of the jobs so far.
    pub(crate) fn change_benefit(&self, old: Value, new: Value) {
        let jobs = self.jobs_since_reset();
        self.correct_value(old.on_time(jobs) - new.on_time(jobs));
    }

    #[inline(never)]
    fn correct_value(&self, by: Worth) {
        self.value_correction
            .update(|sum| match sum == Worth::MIN || by == Worth::MIN {
                true => Worth::MIN,
                false => sum.saturating_add(by),
            });
    }

    fn jobs_since_reset(&self) -> u64 {
        self.jobs.get() - self.measured.first().map_or(0, |it| it.jobs.get())
    }

    /// Starts afresh.
    #[cfg(feature = "measure")]
    pub(crate) fn reset(&self) {
        let [measured] = &self.measured;
        measured.jobs.set(self.jobs.get());
        measured.cpu.set(self.cpu.get());
        measured.has_come_early.set(false);
        self.value_correction.set(0);
        let counts = [&self.late, &self.shed, &self.skipped_or_unknown];
        let faults = [&self.overruns, &self.over_budget, &self.runaways];
        counts.iter().chain(&faults).for_each(|it| it.set(0));
        let peaks = [
            &self.worst_response,
            &self.longest_stretch,
            &measured.longest_job,
        ];
        let loans = [&self.borrowed, &self.taken, &self.taken_from];
        peaks.iter().chain(&loans).for_each(|it| it.set(0));
    }
}

/// Returns a task's record so far, without what only the kernel can measure. Some jobs may be
/// `also_late`, and not yet counted.
pub(crate) fn stats(counters: &Counters, task: &Task, value: Value, also_late: u32) -> Stats {
    let (jobs, either) = (
        counters.jobs_since_reset(),
        counters.skipped_or_unknown.get(),
    );
    let is_periodic = task.kind == Kind::Periodic;
    let counts = Counts {
        jobs,
        cpu: counters.cpu.get() - counters.measured.first().map_or(0, |it| it.cpu.get()),
        value: match counters.value_correction.get() {
            Worth::MIN => Worth::MIN,
            correction => value.on_time(jobs).saturating_add(correction),
        },
        late: (counters.late.get()).saturating_add(also_late),
        shed: counters.shed.get(),
        skipped: if is_periodic { either } else { 0 },
        unknown_arrivals: if is_periodic { 0 } else { either },
        overruns: counters.overruns.get(),
        over_budget: counters.over_budget.get(),
        runaways: counters.runaways.get(),
        worst_response: counters.worst_response.get(),
        longest_stretch: counters.longest_stretch.get(),
        borrowed: counters.borrowed.get(),
        taken: counters.taken.get(),
        taken_from: counters.taken_from.get(),
    };
    let peaks = counters.measured.each_ref().map(|measured| Peaks {
        job: measured.longest_job.get(),
        has_come_early: measured.has_come_early.get(),
        ..Peaks::NONE
    });
    Stats::new(counts, peaks)
}
