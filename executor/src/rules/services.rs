//! Services, which are deferrable servers. A job lasts from a wake until the task sleeps again.
//!
//! All the jobs of one period share a budget, and the slot's `next` is the end of that period. A period
//! begins with the first job after the last period's end, or else when a job that has outlasted that
//! period runs out of budget.

use crate::model::time::{Span, Ticks};
use crate::sched::slot::{Mark, Phase, Slot, State};
use crate::sched::{Scheduler, ServiceRules, account, job, window};

pub(super) static RULES: ServiceRules = ServiceRules {
    wake,
    refill,
    overdraw,
};

/// Whether the task is a service that has been blamed in this period.
pub(crate) fn has_outlasted_budget(slot: &Slot) -> bool {
    slot.is_service() && slot.marks.has_either(Mark::Overran, Mark::OverBudget)
}

fn wake(scheduler: &Scheduler, slot: &'static Slot, at: Ticks) {
    // A wake that came during its last job brings the next as that one ends.
    let asleep_for = (scheduler.now() as Span).wrapping_sub(slot.wait.get());
    let at = at.max(scheduler.now().saturating_sub(asleep_for as Ticks));
    let (used, left, measured) = (
        slot.used.get(),
        slot.left.get(),
        slot.counters.restart_job(),
    );
    let blames = [Mark::Overran, Mark::OverBudget].map(|it| slot.marks.has(it).then_some(it));
    let needed_more = slot.state.has(State::NeedsMore);
    // This forgets any debt, if a new era has begun.
    job::arrive(scheduler, slot, at, Phase::Begun);
    if at >= slot.next.get() {
        return begin_period(scheduler, slot, at);
    }
    slot.used.set(used);
    slot.counters.note_job_time(measured);
    slot.left.set(if left > 0 { left } else { slot.left.get() });
    slot.state.set(State::NeedsMore, needed_more || left < 0);
    let is_spent = (used >= slot.entry.cpu_limit).then_some(Mark::Early);
    blames
        .into_iter()
        .chain([is_spent])
        .flatten()
        .for_each(|mark| slot.marks.insert(mark));
}

/// Grants a budget, from which any debt is repaid.
fn begin_period(scheduler: &Scheduler, slot: &Slot, at: Ticks) {
    let debt = if scheduler.has_budgets {
        slot.left.get().min(0)
    } else {
        0
    };
    slot.next.set(at + slot.entry.task.period);
    slot.used.set(debt.unsigned_abs().min(slot.entry.cpu_limit));
    slot.left.set(debt + slot.entry.budget as isize);
    slot.turns.set(slot.entry.turns);
    slot.counters.restart_job();
    slot.state.remove(State::NeedsMore);
    slot.marks.remove(Mark::Overran);
    slot.marks.remove(Mark::OverBudget);
}

fn refill(scheduler: &Scheduler, slot: &'static Slot) {
    if scheduler.has_budgets && !account::has_budget(scheduler, slot) {
        renew(scheduler, slot);
    }
}

/// The job has run out of budget. It gets a new one if the period has ended.
fn renew(scheduler: &Scheduler, slot: &Slot) {
    let Some(since) = scheduler.now().checked_sub(slot.next.get()) else {
        return;
    };
    // A service that has been waiting for this budget keeps its rhythm.
    let was_waiting = has_outlasted_budget(slot) && since < slot.entry.task.period;
    window::excuse(scheduler, slot);
    begin_period(
        scheduler,
        slot,
        if was_waiting {
            slot.next.get()
        } else {
            scheduler.now()
        },
    );
}

fn overdraw(scheduler: &Scheduler, slot: &'static Slot, excess: Span) {
    if scheduler.now().saturating_sub(excess as Ticks) < slot.next.get() {
        account::report_overrun(scheduler, slot, excess);
    }
    window::excuse(scheduler, slot);
    renew(scheduler, slot);
}
