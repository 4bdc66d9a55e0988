//! An embassy-time driver on the system timer. Espressif's is part of esp-rtos, which has threads of its own.

use core::cell::RefCell;
use core::task::Waker;

use critical_section::Mutex;
use embassy_time_driver::{Driver, time_driver_impl};
use embassy_time_queue_utils::Queue;
use esp_hal::Blocking;
use esp_hal::peripherals::SYSTIMER;
use esp_hal::time::{Duration, Instant};
use esp_hal::timer::OneShotTimer;
use esp_hal::timer::systimer::SystemTimer;

/// A later alarm rings early, and is set again.
const LONGEST_MICROS: u64 = 1_000_000;

struct Timers {
    queue: Queue,
    alarm: OneShotTimer<'static, Blocking>,
}

impl Timers {
    fn serve(&mut self) {
        self.alarm.clear_interrupt();
        let next = self.queue.next_expiration(CLOCK.now());
        let micros = next.saturating_sub(CLOCK.now()).clamp(1, LONGEST_MICROS);
        self.alarm.schedule(Duration::from_micros(micros)).unwrap();
    }
}

struct Clock(Mutex<RefCell<Option<Timers>>>);

time_driver_impl!(static CLOCK: Clock = Clock(Mutex::new(RefCell::new(None))));

fn with_timers(call: impl FnOnce(&mut Timers)) {
    critical_section::with(|cs| call(CLOCK.0.borrow_ref_mut(cs).as_mut().unwrap()));
}

impl Driver for Clock {
    fn now(&self) -> u64 {
        Instant::now().duration_since_epoch().as_micros()
    }

    fn schedule_wake(&self, at: u64, waker: &Waker) {
        with_timers(|timers| {
            if timers.queue.schedule_wake(at, waker) {
                timers.serve();
            }
        });
    }
}

#[esp_hal::handler]
fn on_alarm() {
    with_timers(Timers::serve);
}

pub fn start(timer: SYSTIMER<'static>) {
    let mut alarm = OneShotTimer::new(SystemTimer::new(timer).alarm0);
    alarm.set_interrupt_handler(on_alarm);
    alarm.listen();
    let queue = Queue::new();
    critical_section::with(|cs| CLOCK.0.replace(cs, Some(Timers { queue, alarm })));
}
