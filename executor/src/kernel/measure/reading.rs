//! Reading what has been measured, and starting afresh.

use crate::kernel::state::Kernel;
use crate::model::time::Ticks;
use crate::policy::stats::Stats;
use crate::task::header::TaskHeader;
use crate::task::meter::Record;

impl Kernel {
    /// Every header, with the main future's.
    pub(crate) fn headers_with_main(&self) -> impl Iterator<Item = &'static TaskHeader> + use<> {
        self.headers().chain([self.root])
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
