//! Shedding a job that is too late to be of use, and skipping one that the next period has overtaken.

use super::rates;
use crate::events::EventKind;
use crate::model::task::{OnBacklog, OnLate};
use crate::model::time::{Span, Ticks, span};
use crate::sched::counters::count;
use crate::sched::slot::{Activity, Phase, Slot, Source, State};
use crate::sched::{DropRules, Scheduler, account, job, window};

pub(super) static RULES: DropRules = DropRules { due, drop_due };

/// Returns when the job is shed, if ever. A tentative job waits until it is known to be real.
#[inline]
pub(crate) fn shed_at(slot: &Slot) -> Option<Ticks> {
    let sheds = slot.entry.task.on_late == OnLate::Shed && slot.phase() != Phase::Tentative;
    sheds.then(|| slot.deadline() + 2 * slot.value.get().tardiness as Ticks)
}

/// Returns when the job is skipped, if ever. One that has begun is not.
fn skipped_at(slot: &Slot) -> Option<Ticks> {
    let skips = slot.entry.task.on_backlog == OnBacklog::Skip
        && (slot.phase(), slot.source.get()) == (Phase::Pending, Source::Period);
    skips.then(|| slot.next.get())
}

fn due(slot: &Slot) -> Ticks {
    shed_at(slot)
        .unwrap_or(Ticks::MAX)
        .min(skipped_at(slot).unwrap_or(Ticks::MAX))
}

fn drop_due(scheduler: &Scheduler, slot: &'static Slot) {
    let is_due = |at: &Ticks| *at <= scheduler.now();
    let mut has_dropped = false;
    while slot.has_job() && is_due(&due(slot)) {
        // The job may be due a grant that no timer has served.
        account::refresh(scheduler, slot);
        if skipped_at(slot).filter(is_due).is_some() {
            skip(scheduler, slot);
        } else {
            shed(scheduler, slot, due(slot));
        }
        // The next job inherits what is left of the budget.
        has_dropped = true;
        slot.era.set(scheduler.era.get());
        job::take_in_next(scheduler, slot);
    }
    if has_dropped && !slot.has_job() {
        account::close(scheduler, slot);
        // A poll that is under way gets no credit on which to go on.
        slot.state
            .set(State::NeedsMore, slot.activity.has(Activity::InPoll));
    }
}

fn skip(scheduler: &Scheduler, slot: &Slot) {
    let (before, counters, mut more) = (slot.skipped.get(), &slot.counters, 0);
    count(&counters.skipped_or_unknown);
    window::miss(scheduler, slot);
    scheduler.emit(EventKind::Skipped, slot);
    job::retire(slot);
    if slot.is_best_effort() {
        // It may have had no time for ages, so all its jobs but the latest are skipped at one go.
        more = rates::arrivals_by(slot, scheduler.now()).saturating_sub(1);
        rates::pass_periods(slot, more);
        counters.jobs.update(|jobs| jobs + u64::from(more));
        counters.late.update(|late| late.saturating_add(more));
        (counters.skipped_or_unknown).update(|skipped| skipped.saturating_add(more));
    }
    let jobs = more.saturating_add(1);
    counters.devalue_skipped(slot.value.get(), jobs);
    slot.skipped
        .set(before.saturating_add(jobs.min(u8::MAX.into()) as u8));
}

fn shed(scheduler: &Scheduler, slot: &Slot, at: Ticks) {
    count(&slot.counters.shed);
    slot.counters.note_response(span(at - slot.arrival.get()));
    if slot.phase() == Phase::Begun {
        // One more poll lets the task drop the job's future.
        slot.activity.insert(Activity::Awake);
    }
    window::report_surge(scheduler, slot);
    window::miss(scheduler, slot);
    scheduler.publish(EventKind::Shed, slot, at);
    slot.counters.devalue(slot.value.get(), Span::MAX);
    job::retire(slot);
}
