//! The policies that go by keys: the paper's rule, and the baselines that it is compared with.
//!
//! The ready job with the lowest key runs, and rank breaks ties. An open window's key is the deadline
//! in ticks. A key that comes from a value is that value, negated, in fixed point. Keys are worked out
//! when a choice is made, so none can go stale.

use embassy_time::TICK_HZ;

use crate::model::time::Ticks;
use crate::model::value::{FRACTION_BITS, Value};
use crate::sched::Scheduler;
use crate::sched::pick::{Pick, Terms};
use crate::sched::ranks::RankSet;
use crate::sched::slot::Queue;
use crate::sched::slot::{Slot, Source};

type Key = i64;

/// The paper's rule with its default escalation. Plain DMS is the same with no windows.
pub(super) fn by_step(scheduler: &Scheduler, _: bool) -> Pick {
    let Some(owner) = scheduler.next_in(scheduler.queue(Queue::Owners), 0) else {
        return Pick::NOBODY;
    };
    // A new job's window is open, so only one that is more urgent than the owner could go first.
    let slot = by_window(scheduler, |slot, _| negated(slot.cost())).slot;
    Pick {
        slot,
        ..Pick::owner(owner)
    }
}

pub(super) fn by_ramp(scheduler: &Scheduler, _: bool) -> Pick {
    by_window(scheduler, |slot, now| {
        ramp(slot.value.get(), closed_for(slot, now))
    })
}

pub(super) fn as_printed(scheduler: &Scheduler, _: bool) -> Pick {
    by_window(scheduler, |slot, now| {
        printed(slot.value.get(), closed_for(slot, now))
    })
}

pub(super) fn by_benefit(scheduler: &Scheduler, _: bool) -> Pick {
    let key = |slot: &Slot, _| negated(slot.value.get().benefit);
    lowest(scheduler, scheduler.queue(Queue::Owners), None, key)
}

pub(super) fn by_deadline(scheduler: &Scheduler, _: bool) -> Pick {
    let key = |slot: &Slot, now: Ticks| match (slot.has_job(), slot.source.get()) {
        // A task that is about to ask for its next event competes as that job would.
        (false, Source::Unheard) => (now + slot.entry.task.deadline as Ticks) as Key,
        _ => slot.deadline() as Key,
    };
    lowest(scheduler, scheduler.queue(Queue::Owners), None, key)
}

/// Gives the jobs whose windows are closed this `key`. Of the others, only the first can win.
#[inline(always)]
fn by_window(scheduler: &Scheduler, key: impl Fn(&Slot, Ticks) -> Key) -> Pick {
    let mut ready = scheduler.each(scheduler.queue(Queue::Owners));
    let open = ready.find(|slot| !scheduler.escalated.contains(slot.rank()));
    lowest(scheduler, &scheduler.escalated, open, key)
}

/// Keys that move are worked out at each decision, so each release must be one.
#[inline(always)]
fn lowest(
    scheduler: &Scheduler,
    keyed: &RankSet,
    open: Option<&'static Slot>,
    key: impl Fn(&Slot, Ticks) -> Key,
) -> Pick {
    let mut best = open.map(|slot| (slot.entry.task.deadline as Key, slot));
    for slot in keyed.iter().filter_map(|rank| scheduler.slots.get(rank)) {
        let key = key(slot, scheduler.now());
        if best.is_none_or(|(least, other)| (key, slot.rank()) < (least, other.rank())) {
            best = Some((key, slot));
        }
    }
    best.map_or(Pick::NOBODY, |(_, slot)| {
        Pick::heeding_all(Some(slot), Terms::Own)
    })
}

fn closed_for(slot: &Slot, now: Ticks) -> Ticks {
    now.saturating_sub(slot.arrival.get() + slot.held_up.get() as Ticks)
}

fn negated(value: u32) -> Key {
    -(Key::from(value) << FRACTION_BITS)
}

fn ramp(value: Value, closed_for: Ticks) -> Key {
    let tardiness = value.tardiness as Ticks;
    if closed_for >= tardiness || value.cost == Value::INFINITE {
        return negated(value.cost);
    }
    (i128::from(negated(value.cost)) * i128::from(closed_for) / i128::from(tardiness)) as Key
}

fn printed(value: Value, closed_for: Ticks) -> Key {
    let tardiness = value.tardiness as Ticks;
    if closed_for >= tardiness || value.cost == Value::INFINITE {
        return ramp(value, closed_for.saturating_sub(tardiness));
    }
    // Still positive, so it competes with deadlines, as that many milliseconds.
    let scaled = u128::from(value.cost) * u128::from(tardiness - closed_for) * u128::from(TICK_HZ);
    (scaled / (1000 * u128::from(tardiness))) as Key
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ms;

    #[test]
    fn escalations_follow_their_formulas() {
        let value = Value::soft(80, ms(200));
        let times = [0, 100, 200, 400, 900].map(|t| ms(t).as_ticks());
        assert_eq!(
            times.map(|t| ramp(value, t)),
            [0, 40, 80, 80, 80].map(negated)
        );
        let [eighty, forty] = [80, 40].map(|t| ms(t).as_ticks() as Key);
        assert_eq!(
            times.map(|t| printed(value, t)),
            [eighty, forty, 0, negated(80), negated(80)]
        );
    }

    #[test]
    fn without_tardiness_every_escalation_is_a_step() {
        assert_eq!(
            [ramp(Value::firm(7), 0), printed(Value::firm(7), 0)],
            [negated(7); 2]
        );
    }
}
