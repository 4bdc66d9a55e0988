//! Feeding a hardware watchdog for as long as the protected tasks are well.

use crate::api::jobs::release::next_job;
use crate::kernel::current;
use crate::sched::slot::{Slot, Source};
use crate::sched::window;

/// The body of a periodic task that calls `feed` in each job, as long as protected tasks are on time.
///
/// A job does not feed if a protected task has missed a deadline since the last one, or is still
/// late. Nor does it while one has no job and waits for none: one that has not been spawned, is
/// still starting, has ended, or is stuck between jobs. If the executor hangs, no job runs.
/// Give the hardware watchdog a timeout of a few periods.
/// Cancelling it stops the feeding.
///
/// # Panics
/// If the calling task is not itself protected, since any overload could then reset the chip.
pub async fn feed_watchdog(mut feed: impl FnMut()) -> ! {
    let mut seen = current::with(|kernel| {
        if !kernel.slot_with_jobs().is_protected() {
            kernel.misuse("feeds a watchdog and is not protected: raise its cost");
        }
        kernel.scheduler.protected_misses.get()
    });
    loop {
        next_job().await;
        let all_is_well = current::with(|kernel| {
            let scheduler = &kernel.scheduler;
            let before = core::mem::replace(&mut seen, scheduler.protected_misses.get());
            let is_alive = |slot: &Slot| slot.has_job() || slot.source.get() != Source::Nothing;
            let is_well = |slot: &Slot| is_alive(slot) && !window::is_behind(scheduler, slot);
            let mut protected = scheduler.slots.iter().filter(|slot| slot.is_protected());
            before == seen && protected.all(is_well)
        });
        if all_is_well {
            feed();
        }
    }
}
