//! Best-effort tasks, which have the last ranks and share with the background what time is left.
//!
//! They have no budgets, windows or checks, so none ever interrupts a guaranteed job. What has become
//! of their jobs is worked out only when one of them could run.
//!
//! The most urgent job that is still on time runs. Late jobs take turns with the background, and the
//! least late goes first, so one that is stuck starves no other.

use crate::model::time::TURN;
use crate::sched::pick::{self, Pick, Terms};
use crate::sched::slot::Queue;
use crate::sched::slot::{Mark, Phase};
use crate::sched::{Scheduler, check, window};

/// No guaranteed task is to run. Chooses the best-effort task that is, unless it is the turn of a
/// `background` that wants the CPU.
pub(super) fn choose(scheduler: &Scheduler, background: bool) -> Pick {
    let (mut least_late, now) = (None, scheduler.now());
    for slot in scheduler.each(scheduler.queue(Queue::BestEffort)) {
        if slot.phase() == Phase::Pending && slot.next.get() <= now {
            check::serve(scheduler, slot);
        }
        let on_time_until = match slot.has_job() {
            true => slot.deadline() + 1,
            false if slot.marks.has(Mark::Overran) => 0,
            false => now + TURN,
        };
        if now < on_time_until {
            pick::limit_to(scheduler, on_time_until);
            return Pick::heeding_all(Some(slot), Terms::Nobody);
        }
        if slot.has_job() {
            window::report_delays(scheduler, slot);
        }
        least_late = least_late.max(Some((on_time_until, slot.rank())));
    }
    let must_wait = scheduler.best_effort_turns.must_late_jobs_wait(scheduler) && background;
    let slot = least_late
        .filter(|_| !must_wait)
        .map(|(_, rank)| scheduler.slot(rank));
    Pick::heeding_all(slot, Terms::Nobody)
}
