//! Reading what has been measured, and starting afresh.

use core::iter::successors;
use core::ptr;

use crate::kernel::state::Kernel;
use crate::model::time::Ticks;
use crate::policy::stats::Stats;
use crate::task::header::TaskHeader;
use crate::task::meter::Record;

impl Kernel {
    /// Every header, with the main future's.
    fn headers_with_main(&self) -> impl Iterator<Item = &'static TaskHeader> + use<> {
        self.headers().chain([self.root])
    }

    /// The first live task after the `last`, in the order of `headers`. There is none after another
    /// executor's.
    pub(crate) fn next_live(&self, last: Option<&TaskHeader>) -> Option<&'static TaskHeader> {
        let after = |task: Option<&TaskHeader>| match task.map(TaskHeader::rank) {
            Some(None) => self.background_headers.after(task),
            rank => (self.header(rank.flatten().map_or(0, |rank| rank + 1)))
                .or(self.background_headers.after(None)),
        };
        let is_ours = last.is_none_or(|task| ptr::eq(task.shared(), self.shared));
        let first = is_ours.then(|| after(last))?;
        successors(first, |task| after(Some(task))).find(|task| self.is_live(task))
    }

    /// The record of all the background futures of this name.
    pub(crate) fn background_stats(&self, name: &str) -> Stats {
        let past = self.plan().find(name).map(|it| self.ledger[0].past[it][0]);
        let named = (self.headers_with_main()).filter(|task| task.name() == name);
        let records = named.filter_map(|task| task.with_meter(|meter| meter.record));
        let mut record = records.fold(past.unwrap_or(Record::NONE), Record::and);
        // Having no jobs, it is timed only under locks.
        (record.peaks.suspended, record.peaks.suspensions) = (0, 0);
        Stats::in_background(record.cpu, record.longest_stretch, record.peaks)
    }

    /// How long it has measured for, and how much of that the CPU was idle.
    pub(crate) fn elapsed_and_idle(&self) -> (Ticks, Ticks) {
        let [ledger] = &self.ledger;
        (self.now() - ledger.since, ledger.idle)
    }

    pub(crate) fn reset_stats(&mut self) {
        self.scheduler.reset_stats();
        for task in self.headers_with_main() {
            task.with_meter(|meter| meter.record = Record::NONE);
        }
        let (now, [ledger]) = (self.scheduler.now(), &mut self.ledger);
        (ledger.since, ledger.idle) = (now, 0);
        ledger.past.fill([Record::NONE]);
    }
}
