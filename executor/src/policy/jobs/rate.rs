//! Starting, slowing, pausing and resuming a periodic task's jobs.

use super::pace::Rate;
use crate::policy::scheduler::{Environment, Scheduler};
use crate::policy::slot::{Memo, Phase, Source};

impl<O: Environment> Scheduler<'_, O> {
    /// Starts a periodic task's releases.
    pub(crate) fn start_period(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        slot.source = if O::has_uneven_arrivals() && slot.pace().is_paused {
            Source::Paused
        } else {
            Source::Period
        };
        slot.next = self.now + slot.entry.task.offset;
        self.review(rank);
    }

    /// The next job comes a whole number of new periods after the last, and not before now.
    pub(crate) fn set_rate(&mut self, rank: usize, rate: Rate) {
        self.take_in_arrived_job(rank);
        let slot = &self.slots[rank];
        let (mut pace, task) = (slot.pace(), &slot.entry.task);
        let next = pace.change(task, rate, slot.next);
        if pace.is_at_rate_of(&slot.pace(), task) {
            return;
        }
        self.drop_backlog(rank);
        let slot = &mut self.slots[rank];
        slot.memo = Memo::Pace(pace);
        slot.find_quiet();
        if slot.source != Source::Nothing {
            slot.next = next;
            self.rejoin(rank);
        }
    }

    /// A job that has arrived still runs. Those after it do not come, until the task is resumed.
    pub(crate) fn set_paused(&mut self, rank: usize, is_paused: bool) {
        let mut pace = self.slots[rank].pace();
        if pace.is_paused == is_paused {
            return;
        }
        self.take_in_arrived_job(rank);
        self.drop_backlog(rank);
        let slot = &mut self.slots[rank];
        pace = slot.pace();
        pace.is_paused = is_paused;
        slot.memo = Memo::Pace(pace);
        if slot.source != Source::Nothing {
            slot.source = if is_paused {
                Source::Paused
            } else {
                Source::Period
            };
            self.rejoin(rank);
        }
    }

    fn take_in_arrived_job(&mut self, rank: usize) {
        let slot = &self.slots[rank];
        if slot.is(Phase::Idle, Source::Period) && slot.next < self.now {
            self.review(rank);
        }
    }

    /// The jobs that wait behind the oldest are about to go. Those that are late still count.
    fn drop_backlog(&mut self, rank: usize) {
        self.slots[rank].stats.late = self.late_jobs(rank);
    }

    /// Moves the next arrival on to the first that is not in the past.
    fn rejoin(&mut self, rank: usize) {
        let slot = &mut self.slots[rank];
        while slot.source == Source::Period && slot.next < self.now {
            slot.skip_periods(slot.arrivals_by(self.now - 1));
        }
        self.review(rank);
    }
}
