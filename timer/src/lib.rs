//! The clock-and-sleep boundary of the `adm` executor, and its drivers.
//!
//! The executor decides; a [`Port`] tells the time and sleeps. Applications depend on
//! `adm-executor`, which re-exports what they need from here. The items hidden from this page serve
//! that crate alone, and are not part of the API.

#![no_std]
#![deny(unsafe_code)]

#[cfg(all(feature = "std", target_os = "none"))]
compile_error!(
    "adm's default features are for the host: on a chip, give adm-executor \
     `default-features = false, features = [\"single-core\", \"timer-queue\"]`"
);

#[cfg(all(feature = "std", not(target_os = "none")))]
extern crate std;

#[doc(hidden)]
pub mod cpu;
mod embassy;
#[cfg(all(feature = "std", not(target_os = "none")))]
mod host;
mod mock;
#[cfg(all(feature = "rp2040-alarm", target_arch = "arm", target_os = "none"))]
mod rp2040;
mod sync;

use core::task::Waker;

use embassy_time::Instant;

use sync::AtomicBool;

pub use embassy::Embassy;
#[cfg(all(feature = "std", not(target_os = "none")))]
#[doc(hidden)]
pub use host::{Entered, Host, Virtual, enter, wake_time};
#[doc(hidden)]
pub use mock::read_in_waker;
#[cfg(all(feature = "rp2040-alarm", target_arch = "arm", target_os = "none"))]
pub use rp2040::Rp2040Alarm;

/// The executor whose alarm's waker is `_waker` has ended, so another may have its port.
///
/// It is not a method, so that it also reaches a port that the application has wrapped in its own.
#[doc(hidden)]
#[inline]
pub fn detach_executor(_waker: &Waker) {
    #[cfg(all(feature = "rp2040-alarm", target_arch = "arm", target_os = "none"))]
    rp2040::detach(_waker);
}

/// A clock, and a way to sleep on it.
///
/// Wakers call [`now`](Self::now) and [`ring`](Self::ring) from any thread, core or interrupt, and
/// with a time driver's lock held, so those two take no lock. Only the executor calls the rest.
pub trait Port: Send + Sync {
    /// The time. It never goes backwards.
    fn now(&self) -> Instant;

    /// Makes [`idle`](Self::idle) look at its flag again.
    fn ring(&self);

    /// Sleeps while `all_clear` is true, until `until` at the latest. It may return early.
    ///
    /// Whoever clears `all_clear` then calls [`ring`](Self::ring), which may be just before this call.
    /// The alarm is already set for `until`.
    fn idle(&self, until: Instant, all_clear: &AtomicBool);

    /// Wakes `waker` at `at`, or at once if that has passed. It may also wake it early.
    ///
    /// Each call replaces the last. A port without interrupts does nothing here: with `std` the
    /// executor reads the clock at each checkpoint instead.
    fn set_alarm(&self, at: Instant, waker: &Waker);

    /// Wakes a sleeping task at `at`. Only a waker's earliest time needs to be kept.
    fn wake_at(&self, at: Instant, waker: &Waker);

    /// The low bits of the time in ticks, which may be quicker to read.
    #[doc(hidden)]
    fn low_ticks(&self) -> usize {
        self.now().as_ticks() as usize
    }

    /// An executor starts on this port, on the calling core. `waker` is its alarm's.
    #[doc(hidden)]
    fn attach_executor(&self, _waker: &Waker) {}

    /// Whether the alarm interrupts the calling core, as preemption needs.
    #[doc(hidden)]
    fn interrupts_this_core(&self) -> bool {
        true
    }

    /// Whether it keeps its own time and sleepers, rather than asking `embassy_time`.
    #[cfg(feature = "std")]
    fn has_own_timers(&self) -> bool {
        false
    }

    /// In a port without interrupts, wakes the sleepers due at `now` and gives the next one's time.
    #[cfg(feature = "std")]
    fn expire(&self, _now: Instant) -> Instant {
        Instant::MAX
    }

    /// Makes room for this many sleepers, so that [`wake_at`](Self::wake_at) need not allocate.
    #[cfg(feature = "std")]
    fn reserve(&self, _sleepers: usize) {}
}
