//! Reading and steering the running executor: its mode, statistics, events and values.

use crate::events::{Detail, Event, Mode, TRACES, store_hook};
use crate::kernel::{Kernel, clock, current, measure};
use crate::model::check::fits;
use crate::model::error::SetError;
use crate::model::task::Task;
use crate::model::value::Value;
use crate::rules::values;
use crate::sched::stats::Stats;
use crate::sched::window;

/// Has `hook` called with the executor's events from now on, in place of any earlier hook.
///
/// The hook runs inside the scheduler, sometimes on a preemptible task's stack. Keep it short. It
/// may wake tasks, fire triggers and call [`now`](crate::now), but nothing else of the executor's.
/// With no allocator it cannot capture. Its panic is the running task's, or else ends the executor.
///
/// # Panics
/// Outside a task.
pub fn on_event(detail: Detail, hook: impl FnMut(&Event) + Send + 'static) {
    let hook = store_hook(hook);
    let _replaced = current::with(|kernel| {
        let scheduler = &kernel.scheduler;
        scheduler
            .hears_arrivals
            .set(TRACES || detail == Detail::All);
        scheduler.is_contested.set(true);
        crate::sched::check::observe(scheduler, detail);
        kernel.decide_again();
        scheduler.observers.replace_hook(detail, hook)
    });
}

/// The executor's mode at its last decision or checkpoint, by which a job can degrade itself.
///
/// # Panics
/// Outside a task.
pub fn mode() -> Mode {
    current::with(|kernel| window::mode(&kernel.scheduler))
}

/// A task's record so far.
///
/// A background task's needs the `measure` feature, and has the times of all the futures of its
/// name. If it is not listed, those that have ended count only until their memory is used again.
///
/// # Panics
/// Outside a task, or if `task` has a deadline and is not in the set.
#[inline]
pub fn stats(task: Task) -> Stats {
    current::with(|kernel| stats_of(kernel, task.name, task.is_background()))
}

pub(crate) fn stats_of(kernel: &Kernel, name: &str, is_background: bool) -> Stats {
    clock::charge_if_polling(kernel);
    let plan = kernel.plan();
    let is_unranked = || plan.find(name).is_none_or(|index| index >= plan.ranked);
    if is_background && is_unranked() {
        #[cfg(feature = "measure")]
        return measure::reading::background_stats(kernel, name);
        #[cfg(not(feature = "measure"))]
        crate::model::error::misuse(name, "is in the background: enable adm's `measure` feature");
    }
    measure::stats(kernel, kernel.slot_named(name))
}

/// Whether a task is protected under the values now in force.
///
/// # Panics
/// Outside a task, or if `task` is not in the set with a deadline.
#[inline]
pub fn is_protected(task: Task) -> bool {
    current::with(|kernel| kernel.slot_named(task.name).is_protected())
}

/// Whether a change of value has changed which tasks are protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Protection {
    /// The same tasks are.
    Unchanged,
    /// Others are; ask [`is_protected`].
    Changed,
}

/// Changes a task's value function. The very next decision uses it, and no rank changes.
///
/// It works out protection again, which counts towards the caller's stretch.
///
/// # Errors
/// If the tardiness is too long.
///
/// # Panics
/// Outside a task, or if `task` is not in the set with a deadline.
pub fn set_value(task: Task, value: Value) -> Result<Protection, SetError> {
    fits(task.name, "tardiness", value.tardiness)?;
    let changed = current::with(|kernel| {
        kernel.decide_again();
        values::set_value(&kernel.scheduler, kernel.slot_named(task.name), value)
    });
    Ok(if changed {
        Protection::Changed
    } else {
        Protection::Unchanged
    })
}
