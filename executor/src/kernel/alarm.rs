//! The executor's one alarm, and sleeping until it or a wake comes.

use core::sync::atomic::Ordering::Relaxed;

use adm_timer::Port;
use embassy_time::Instant;

use super::{Kernel, clock, contention};
use crate::model::time::Ticks;
use crate::sched::pick;
use crate::sched::stats::MEASURES;
use crate::task::platform::serve_timers;

/// Sets the alarm for the time that is `due`. Call it after `Shared::sound_all_clear`.
#[inline(always)]
pub(super) fn set(kernel: &Kernel, port: &dyn Port, due: Ticks) {
    // The low bits are enough to tell that it is a new time, and not "never".
    if due as usize == usize::MAX || due as usize == kernel.alarm.get() as usize {
        return set_unless_set(kernel, due);
    }
    arm(kernel, port, due);
}

#[inline(never)]
fn set_unless_set(kernel: &Kernel, due: Ticks) {
    let is_same = kernel.alarm.replace(due) == due;
    if due == Ticks::MAX || is_same && !kernel.shared.alarm_fired.load(Relaxed) {
        return;
    }
    arm(kernel, kernel.port, due);
    if is_same {
        contention::watch_evictions(kernel);
    }
}

#[inline(always)]
fn arm(kernel: &Kernel, port: &dyn Port, due: Ticks) {
    kernel.alarm.set(due);
    kernel.shared.alarm_fired.store(false, Relaxed);
    (kernel.root).with_alarm_waker(|waker| port.set_alarm(Instant::from_ticks(due), waker));
}

/// Has any wake or timed event from now on notify the executor. Returns false if a wake has come already.
#[inline(always)]
pub(super) fn stand_by(kernel: &Kernel, port: &dyn Port, due: Ticks) -> bool {
    kernel.shared.sound_all_clear();
    set(kernel, port, due);
    !kernel.shared.has_wakes()
}

/// No task is ready, so this sleeps until something happens.
#[inline(always)]
pub(super) fn sleep(kernel: &Kernel, port: &dyn Port) {
    let (timer, due) = (
        serve_timers(port, kernel.now()),
        pick::next_timer(&kernel.scheduler),
    );
    if stand_by(kernel, port, due) {
        if MEASURES {
            // Going to sleep is not idle time.
            clock::skip(kernel);
        }
        port.idle(
            Instant::from_ticks(due.min(timer)),
            &kernel.shared.all_clear,
        );
    }
    clock::resume(kernel, port);
}

/// Returns the next time at which something is known to happen, given that no task is ready.
#[cfg(feature = "std")]
#[inline]
pub(crate) fn next_event(kernel: &Kernel) -> Ticks {
    serve_timers(kernel.port, kernel.now()).min(pick::next_timer(&kernel.scheduler))
}
