//! The port on embassy-time's driver interface.

use core::task::Waker;

use embassy_time::Instant;

use crate::sync::AtomicBool;
use crate::{Port, cpu};

/// The time driver of any Embassy HAL, at any tick rate.
///
/// It takes one place in the driver's timer queue. Cortex-M and RISC-V cores sleep when idle;
/// others spin.
#[derive(Clone, Copy, Debug, Default)]
pub struct Embassy;

impl Port for Embassy {
    #[inline]
    fn now(&self) -> Instant {
        Instant::now()
    }

    #[inline]
    fn ring(&self) {
        cpu::ring();
    }

    #[inline]
    fn idle(&self, _until: Instant, all_clear: &AtomicBool) {
        cpu::sleep_while(all_clear);
    }

    #[inline]
    fn set_alarm(&self, at: Instant, waker: &Waker) {
        self.wake_at(at, waker);
    }

    #[inline]
    fn wake_at(&self, at: Instant, waker: &Waker) {
        embassy_time_driver::schedule_wake(at.as_ticks(), waker);
    }

    /// A HAL's driver interrupts core 0 only.
    #[inline]
    fn interrupts_this_core(&self) -> bool {
        cpu::hears_core_0()
    }
}
