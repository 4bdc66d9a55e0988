//! An embassy-time driver on the board's timer, which also serves a test's own interrupt.

use core::cell::RefCell;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use adm::Instant;
use adm::port::{Embassy, Port};
use critical_section::Mutex;
use embassy_sync::once_lock::OnceLock;
use embassy_time_driver::{Driver, time_driver_impl};
use embassy_time_queue_utils::Queue;

use crate::chip::{self, TICKS_PER_MICRO, ticks};

struct Timers {
    queue: Queue,
    /// In ticks, as `probe` is.
    alarm: u64,
    probe: Option<(u64, fn())>,
}

impl Timers {
    fn expire(&mut self) {
        let next = self.queue.next_expiration(CLOCK.now());
        self.alarm = next.saturating_mul(TICKS_PER_MICRO.into());
    }

    fn arm(&self) {
        chip::interrupt_at(self.probe.map_or(self.alarm, |(at, _)| at.min(self.alarm)));
    }
}

struct Clock(Mutex<RefCell<Timers>>);

time_driver_impl!(static CLOCK: Clock = Clock(Mutex::new(RefCell::new(Timers {
    queue: Queue::new(),
    alarm: u64::MAX,
    probe: None,
}))));

fn with_timers<R>(call: impl FnOnce(&mut Timers) -> R) -> R {
    critical_section::with(|cs| call(&mut CLOCK.0.borrow_ref_mut(cs)))
}

impl Driver for Clock {
    /// 32 bits of ticks last for the longest test.
    fn now(&self) -> u64 {
        // ARMv6-M divides slowly, and the executor would be charged for it. This is exact for 140 s.
        const RECIPROCAL: u64 = (1 << 35) / TICKS_PER_MICRO as u64 + 1;
        (u64::from(ticks()) * RECIPROCAL) >> 35
    }

    fn schedule_wake(&self, at: u64, waker: &Waker) {
        with_timers(|timers| {
            if timers.queue.schedule_wake(at, waker) {
                timers.expire();
                timers.arm();
            }
        });
    }
}

/// The timer's handler.
pub fn on_interrupt() {
    crate::sweep::assert_no_wake_is_lost();
    let probe = with_timers(|timers| {
        let now = u64::from(ticks());
        if timers.alarm <= now {
            timers.expire();
        }
        let probe = timers.probe.take_if(|(at, _)| *at <= now);
        timers.arm();
        probe
    });
    if let Some((_, handler)) = probe {
        handler();
    }
}

/// Has the timer's interrupt call `handler` once, in place of the last one given.
pub fn probe_after(delay_ticks: u32, handler: fn()) {
    with_timers(|timers| {
        timers.probe = Some(((ticks() + delay_ticks).into(), handler));
        timers.arm();
    });
}

/// Has an interrupt call `on_tick` every 2 ms.
pub fn start_ticking(on_tick: fn()) {
    static ON_TICK: OnceLock<fn()> = OnceLock::new();
    fn tick() {
        probe_after(2000 * TICKS_PER_MICRO, tick);
        ON_TICK.try_get().unwrap()();
    }
    ON_TICK.init(on_tick).unwrap();
    tick();
}

/// The executor is in its port's `idle`.
pub static IS_IDLE: AtomicBool = AtomicBool::new(false);

/// `port::Embassy`, which also keeps [`IS_IDLE`].
pub struct Watched;

impl Port for Watched {
    fn now(&self) -> Instant {
        Embassy.now()
    }

    fn ring(&self) {
        Embassy.ring();
    }

    fn idle(&self, until: Instant, all_clear: &AtomicBool) {
        IS_IDLE.store(true, Relaxed);
        chip::idle(until, all_clear);
        IS_IDLE.store(false, Relaxed);
    }

    fn set_alarm(&self, at: Instant, waker: &Waker) {
        Embassy.set_alarm(at, waker);
    }

    fn wake_at(&self, at: Instant, waker: &Waker) {
        Embassy.wake_at(at, waker);
    }
}

struct Section;
critical_section::set_impl!(Section);

// SAFETY: it masks this core's interrupts, and locks the other core out if there is one.
unsafe impl critical_section::Impl for Section {
    unsafe fn acquire() -> bool {
        let were_enabled = chip::set_interrupts(false);
        #[cfg(feature = "dual-core")]
        crate::dual_core::lock();
        were_enabled
    }

    unsafe fn release(were_enabled: bool) {
        #[cfg(feature = "dual-core")]
        crate::dual_core::unlock();
        chip::set_interrupts(were_enabled);
    }
}
