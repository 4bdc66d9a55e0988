//! Reading what has been measured, and starting afresh.

use core::iter::successors;
use core::ptr;

use crate::kernel::Kernel;
use crate::model::time::Ticks;
use crate::sched::stats::Stats;
use crate::sched::window;
use crate::task::header::TaskHeader;
use crate::task::meter::Record;

/// Every header, with the main future's.
fn headers_with_main(kernel: &Kernel) -> impl Iterator<Item = &'static TaskHeader> + use<> {
    kernel.headers().chain([kernel.root])
}

/// The first live task after the `last`, in the order of `headers`. There is none after another
/// executor's.
pub(crate) fn next_live(kernel: &Kernel, last: Option<&TaskHeader>) -> Option<&'static TaskHeader> {
    let after = |task: Option<&TaskHeader>| match task.map(TaskHeader::rank) {
        Some(None) => kernel.background_headers.after(task),
        rank => (kernel.header(rank.flatten().map_or(0, |rank| rank + 1)))
            .or(kernel.background_headers.after(None)),
    };
    let is_ours = last.is_none_or(|task| ptr::eq(task.shared(), kernel.shared));
    let first = is_ours.then(|| after(last))?;
    successors(first, |task| after(Some(task))).find(|task| kernel.is_live(task))
}

/// The record of all the background futures of this name.
pub(crate) fn background_stats(kernel: &Kernel, name: &str) -> Stats {
    let past = kernel
        .plan()
        .find(name)
        .map(|it| kernel.ledger[0].past[it][0].get());
    let named = (headers_with_main(kernel)).filter(|task| task.name() == name);
    let records = named.filter_map(|task| task.with_meter(|meter| meter.record));
    let mut record = records.fold(past.unwrap_or(Record::NONE), Record::and);
    // Having no jobs, it is timed only under locks.
    (record.peaks.suspended, record.peaks.suspensions) = (0, 0);
    Stats::in_background(record.cpu, record.longest_stretch, record.peaks)
}

/// How long it has measured for, and how much of that the CPU was idle.
pub(crate) fn elapsed_and_idle(kernel: &Kernel) -> (Ticks, Ticks) {
    let [ledger] = &kernel.ledger;
    (kernel.now() - ledger.since.get(), ledger.idle.get())
}

pub(crate) fn reset_stats(kernel: &Kernel) {
    for slot in kernel.scheduler.slots {
        // A job that is late already must not be counted after the reset.
        if slot.has_job() {
            window::report_delays(&kernel.scheduler, slot);
        }
        slot.counters.reset();
    }
    for task in headers_with_main(kernel) {
        task.with_meter(|meter| meter.record = Record::NONE);
    }
    let [ledger] = &kernel.ledger;
    ledger.since.set(kernel.now());
    ledger.idle.set(0);
    ledger
        .past
        .iter()
        .for_each(|[record]| record.set(Record::NONE));
}
