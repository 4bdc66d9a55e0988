//! Slowing, pausing and resuming a periodic task while it runs.

use embassy_time::{Duration, TICK_HZ};

use crate::kernel::{Kernel, clock, current};
use crate::model::check::fits;
use crate::model::error::{SetError, misuse};
use crate::model::task::{Kind, Task};
use crate::model::time::{Span, Ticks, span};
use crate::rules::rates;
use crate::sched::pace::Rate;
use crate::sched::slot::Slot;

/// Gives a periodic task another period, no shorter than its declared one.
///
/// Its next job comes a whole number of new periods after its last, as soon as that is still to
/// come. Its deadline and its rank stay, and so does the analysis. The period holds until it is set
/// again, also if the task is spawned later or again.
///
/// ```
/// use adm::{Task, TaskSet, ms};
///
/// // Declare the highest rate that the parameter may have.
/// const LOG: Task = Task::periodic("log", ms(10)).wcet(ms(1));
/// adm::run(&TaskSet::isolated([LOG]), async {
///     assert!(adm::set_period(LOG, ms(50)).is_ok());
///     assert!(adm::set_period(LOG, ms(5)).is_err());
/// });
/// ```
///
/// # Errors
/// If the period is shorter than the declared one, or too long. Nothing has then changed.
///
/// # Panics
/// Outside a task, or if `task` is not a periodic task of the set.
#[inline]
pub fn set_period(task: Task, period: Duration) -> Result<(), SetError> {
    let ticks = span(period.as_ticks());
    fits(task.name, "period", ticks)?;
    change(task.name, Rate::Every(ticks), period.as_ticks())
}

/// As [`set_period`], for exactly `hertz` jobs in each second. See [`Task::periodic_hz`].
///
/// # Errors
/// If the rate is zero, or above the declared one.
///
/// # Panics
/// As [`set_period`] does.
#[inline]
pub fn set_rate(task: Task, hertz: u32) -> Result<(), SetError> {
    let shortest_gap = TICK_HZ
        .checked_div(hertz.into())
        .ok_or(SetError::Conflict {
            task: task.name,
            fix: "cannot run at 0 Hz; use `adm::pause`",
        })?;
    let rate = match Span::try_from(shortest_gap) {
        Ok(period) if shortest_gap * Ticks::from(hertz) == TICK_HZ => Rate::Every(period),
        _ => Rate::Hertz(hertz),
    };
    change(task.name, rate, shortest_gap)
}

fn change(task: &'static str, rate: Rate, shortest_gap: Ticks) -> Result<(), SetError> {
    current::with(|kernel| {
        let slot = prepare_change(kernel, task);
        if shortest_gap < slot.entry.task.period {
            let fix = "cannot run faster than it is declared; declare its highest rate, \
                       with `Task::periodic_hz` if that is not a whole number of ticks";
            return Err(SetError::Conflict { task, fix });
        }
        rates::set_rate(&kernel.scheduler, slot, rate);
        Ok(())
    })
}

/// Releases no more of a periodic task's jobs until it is [`resume`]d. One that has arrived still runs.
///
/// A paused task misses nothing, and is well to [`feed_watchdog`](crate::feed_watchdog). It stays
/// paused if it is spawned later or again.
///
/// # Panics
/// As [`set_period`] does.
#[inline]
pub fn pause(task: Task) {
    set_paused(task.name, true);
}

/// Ends a [`pause`]. The task's jobs come at the times at which they would have without it.
///
/// # Panics
/// As [`set_period`] does.
#[inline]
pub fn resume(task: Task) {
    set_paused(task.name, false);
}

fn set_paused(task: &str, is_paused: bool) {
    current::with(|kernel| {
        rates::set_paused(&kernel.scheduler, prepare_change(kernel, task), is_paused)
    });
}

/// Returns the slot of a periodic task whose arrivals are about to change as of now.
fn prepare_change(kernel: &Kernel, task: &str) -> &'static Slot {
    let slot = kernel.slot_named(task);
    if slot.entry.task.kind != Kind::Periodic {
        misuse(task, "has no rate to change: declare it periodic");
    }
    kernel.decide_again();
    clock::charge_if_polling(kernel);
    slot
}
