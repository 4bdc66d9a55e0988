//! Flags that keep code out of firmware that has no use for it. Callable from anywhere.
//!
//! Each is set before its part of the executor is first needed, and is never cleared. If nothing in
//! a program sets one, link-time optimisation knows it for false and drops all that it guards.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

pub(crate) struct InUse(AtomicBool);

/// Someone listens for events.
pub(crate) static EVENTS: InUse = InUse(AtomicBool::new(false));
/// A task has been in `job_on`.
pub(crate) static LISTENERS: InUse = InUse(AtomicBool::new(false));
/// A task has jobs that a trigger or a simulation releases.
pub(crate) static BACKLOGS: InUse = InUse(AtomicBool::new(false));
/// A task has returned, panicked or been cancelled, or an executor has ended.
pub(crate) static ENDINGS: InUse = InUse(AtomicBool::new(false));
/// A task sheds or skips jobs.
pub(crate) static DROPPED_JOBS: InUse = InUse(AtomicBool::new(false));
/// A set is isolated.
pub(crate) static BUDGETS: InUse = InUse(AtomicBool::new(false));
/// A set has a service.
pub(crate) static SERVICES: InUse = InUse(AtomicBool::new(false));
/// A set has a best-effort task.
pub(crate) static BEST_EFFORT: InUse = InUse(AtomicBool::new(false));
/// A task has jitter, a rate that is not a whole number of ticks, or has had its rate changed.
pub(crate) static UNEVEN_ARRIVALS: InUse = InUse(AtomicBool::new(false));
/// A set declares interrupts.
pub(crate) static INTERRUPT_LOAD: InUse = InUse(AtomicBool::new(false));
/// A set declares costs, and has a task that can give way.
pub(crate) static PRICED_SWITCHES: InUse = InUse(AtomicBool::new(false));
/// A task has waited for a mutex.
pub(crate) static INHERITANCE: InUse = InUse(AtomicBool::new(false));
/// An executor runs inside another.
pub(crate) static NESTING: InUse = InUse(AtomicBool::new(false));
/// A `Monitor` has been made.
pub(crate) static MONITORS: InUse = InUse(AtomicBool::new(false));
/// A background task has been spawned.
pub(crate) static BACKGROUND_TASKS: InUse = InUse(AtomicBool::new(false));

impl InUse {
    /// It orders nothing. A flag matters only to an executor that has set it, apart from `NESTING`,
    /// which wakers read behind the same fence as the rest of `Shared`.
    #[inline]
    pub(crate) fn set(&self) {
        self.0.store(true, Relaxed);
    }

    /// Where it is known at compile time that it `is_needed`, that is all that is linked.
    #[inline(always)]
    pub(crate) fn set_if(&self, is_needed: bool) {
        if is_needed {
            self.set();
        }
    }

    /// The same, for a part that few programs use. It stays out of the others' way where the flag
    /// cannot be known, as for a set that is made at run time.
    #[inline(always)]
    pub(crate) fn get_rare(&self) -> bool {
        self.get() && {
            core::hint::cold_path();
            true
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> bool {
        self.0.load(Relaxed)
    }
}
