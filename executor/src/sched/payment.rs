//! Who pays for the running task's time: its own budget, the owner's, or the slack of others.

use super::account::{is_about_to_listen, judge};
use super::counters::add;
use super::decision::Terms;
use super::slot::{Mark, Slot, State};
use super::{Scheduler, job};
use crate::model::time::Span;

/// Charges the running task for `time` of its own. With the executor's time that comes to `cpu`,
/// and a task that runs on others' time must pay for that too.
#[inline(always)]
pub(crate) fn charge(scheduler: &Scheduler, slot: &'static Slot, time: Span, cpu: Span) {
    slot.used.update(|used| used + time);
    if scheduler.terms.get() == Terms::Own && slot.has_job() {
        slot.left.update(|left| left.saturating_sub_unsigned(time));
    } else {
        pay(scheduler, Some(slot), time, cpu);
    }
    judge(scheduler, slot, time);
}

/// Takes the time from whoever pays under the present terms. A background task has no slot, and
/// has a payer only while it holds a mutex for a waiter.
#[inline(never)]
pub(crate) fn pay(scheduler: &Scheduler, slot: Option<&Slot>, time: Span, cpu: Span) {
    let slot = slot.filter(|slot| !slot.is_best_effort());
    let terms = scheduler.terms.get();
    let mut borrowed = cpu;
    match (terms, slot) {
        (Terms::Own | Terms::Hold(_), Some(slot)) if !is_about_to_listen(slot) => {
            let left = slot.left.get();
            slot.left.set(left.saturating_sub_unsigned(time));
            borrowed = time.saturating_sub(left.max(0) as Span);
            if terms == Terms::Own {
                return;
            }
        }
        (Terms::Borrow(_) | Terms::Free, _) => {}
        (Terms::Take(owner), _) => {
            let victim = scheduler.slot(owner.into());
            victim.left.update(|left| left.saturating_sub_unsigned(cpu));
            victim.marks.remove(Mark::HadWholeBudget);
            if victim.left.get() <= 0 {
                victim.state.insert(State::NeedsMore);
            }
            add(&victim.counters.taken_from, cpu);
            slot.inspect(|slot| add(&slot.counters.taken, cpu));
            borrowed = 0;
            job::review(scheduler, victim);
        }
        _ => return,
    }
    scheduler.lasts.update(|lasts| lasts.saturating_sub(cpu));
    if let Some(slot) = slot.filter(|slot| slot.has_job()) {
        add(&slot.counters.borrowed, borrowed);
    }
    if let (Terms::Borrow(owner) | Terms::Hold(owner), 1..) = (terms, borrowed) {
        lend(scheduler, scheduler.slot(owner.into()), borrowed);
    }
}

/// Records a loan by this task and every less urgent one.
#[inline(never)]
pub(crate) fn lend(scheduler: &Scheduler, owner: &Slot, time: Span) {
    add(&owner.held_up, time);
    scheduler.lenders.insert(owner.rank());
    scheduler.is_contested.set(true);
}
