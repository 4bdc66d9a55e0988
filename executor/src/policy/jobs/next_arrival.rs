//! When a task's next job is due, with jitter or at a pace other than its declared period.

use super::pace::Pace;
use crate::model::task::Kind;
use crate::model::time::Ticks;
use crate::policy::slot::{Memo, Slot};

impl Slot<'_> {
    /// By how much sooner than a period the next job may come after one `at` this time, for which
    /// the `earliest` was as given. That is zero for the first, of which nothing is known.
    #[inline]
    pub(in crate::policy) fn leeway(&self, at: Ticks, earliest: Ticks) -> Ticks {
        let jitter = self.entry.task.jitter as Ticks;
        match earliest {
            0 => jitter,
            _ => jitter.min(at.saturating_sub(earliest)),
        }
    }

    /// Works out when the job after the one that has just arrived is due, at any pace and jitter.
    #[inline(never)]
    pub(in crate::policy) fn expect_next(&mut self) {
        let task = &self.entry.task;
        if task.kind == Kind::Periodic {
            return match self.pace().whole_period(task) {
                Some(period) => self.next += period,
                None => self.skip_periods(1),
            };
        }
        self.memo = Memo::NONE;
        self.next = self.arrival + self.entry.task.period - self.leeway(self.arrival, self.next);
    }

    /// How a periodic task's jobs come.
    #[inline]
    pub(in crate::policy) fn pace(&self) -> Pace {
        match self.memo {
            Memo::Pace(pace) => pace,
            Memo::Before(..) => Pace::declared(&self.entry.task),
        }
    }

    /// Moves a periodic task's next arrival on.
    pub(in crate::policy) fn skip_periods(&mut self, periods: u32) {
        let mut pace = self.pace();
        self.next += pace.advance(&self.entry.task, periods);
        self.memo = Memo::Pace(pace);
    }

    /// How many periodic jobs arrive from the next on, up to and at `time`.
    pub(in crate::policy) fn arrivals_by(&self, time: Ticks) -> u32 {
        let since = time.checked_sub(self.next);
        since.map_or(0, |since| self.pace().count(&self.entry.task, since))
    }
}
