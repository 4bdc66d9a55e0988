//! The port on alarm 3 of the RP2040's timer. It defines the `TIMER_IRQ_3` handler.
//!
//! # Invariants
//! - Only this port uses alarm 3, and it writes no bit of another alarm.
//! - Only the core that took it touches `WAKER`, with interrupts masked. No waker kept there is dropped.

#![allow(unsafe_code)]

use core::arch::asm;
use core::cell::{Cell, UnsafeCell};
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering, fence};
use core::task::Waker;

use critical_section::Mutex;
use embassy_time::Instant;

use crate::{Embassy, Port, cpu};

/// The address of a register that is sound to read or write at any time.
#[derive(Clone, Copy)]
struct Register(usize);

const TIMER: usize = 0x4005_4000;
/// Added to an address, these set or clear the bits written and leave the others.
const SET: usize = 0x2000;
const CLEAR: usize = 0x3000;
const ALARM: Register = Register(TIMER + 0x1c);
const RAW_HIGH: Register = Register(TIMER + 0x24);
const RAW_LOW: Register = Register(TIMER + 0x28);
/// The alarms that have fired. Writing a bit clears it.
const FIRED: Register = Register(TIMER + 0x34);
const ENABLE: Register = Register(TIMER + SET + 0x38);
const FORCE: Register = Register(TIMER + SET + 0x3c);
const UNFORCE: Register = Register(TIMER + CLEAR + 0x3c);
const NVIC_ENABLE: Register = Register(0xe000_e100);
const NVIC_UNPEND: Register = Register(0xe000_e280);
/// Alarm 3 has bit 3 both in the timer and in the NVIC.
const BIT: u32 = 1 << 3;

impl Register {
    #[inline]
    fn read(self) -> u32 {
        // SAFETY: one of the constants above, on the chip that the feature names.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    #[inline]
    fn write(self, value: u32) {
        // SAFETY: as in `read`. This port owns alarm 3, and writes no bit of another alarm.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}

/// The waker of the executor that has the alarm. It is never dropped, so a copy stays valid.
struct AlarmWaker(UnsafeCell<Option<ManuallyDrop<Waker>>>);

// SAFETY: only the home core touches it, with its interrupts masked.
unsafe impl Sync for AlarmWaker {}

static WAKER: AlarmWaker = AlarmWaker(UnsafeCell::new(None));
/// The `identity` of that waker, or zero. Only the home core writes it.
static OWNER: AtomicUsize = AtomicUsize::new(0);
static HOME_CORE: AtomicUsize = AtomicUsize::new(0);

/// The RP2040's timer with an alarm of its own, which bypasses Embassy's timer queue.
///
/// It owns alarm 3 and `TIMER_IRQ_3`, and serves one executor at a time: starting a second while
/// the first runs panics. Timers inside tasks still go through embassy-rp's driver,
/// which counts the same microseconds.
#[derive(Debug)]
pub struct Rp2040Alarm(PhantomData<()>);

impl Rp2040Alarm {
    /// Claims the alarm for an executor on the calling core. Call it after `embassy_rp::init`.
    ///
    /// # Panics
    /// If it has been claimed before.
    pub fn take() -> &'static Self {
        static TAKEN: Mutex<Cell<bool>> = Mutex::new(Cell::new(false));
        const {
            assert!(
                embassy_time::TICK_HZ == 1_000_000,
                "the RP2040's timer counts microseconds: remove the `tick-hz-*` feature"
            );
        }
        assert!(
            !critical_section::with(|cs| TAKEN.borrow(cs).replace(true)),
            "Rp2040Alarm serves one executor at a time: give the other one `port::Embassy`"
        );
        HOME_CORE.store(cpu::core(), Ordering::Relaxed);
        ENABLE.write(BIT);
        NVIC_ENABLE.write(BIT);
        &Self(PhantomData)
    }

    #[cold]
    #[inline(never)]
    fn ring_if_past(&self, at: Instant) {
        if at <= self.now() {
            FORCE.write(BIT);
        }
    }
}

/// Runs `call` with this core's interrupts masked. Unlike a critical section, it leaves the other
/// core free.
#[inline]
fn masked<R>(call: impl FnOnce() -> R) -> R {
    let before: u32;
    // SAFETY: masking interrupts breaks no one's critical section.
    unsafe {
        asm!("mrs {}, PRIMASK", "cpsid i", out(reg) before, options(nostack, preserves_flags))
    };
    let result = call();
    // SAFETY: it puts back what it found.
    unsafe { asm!("msr PRIMASK, {}", in(reg) before, options(nostack, preserves_flags)) };
    result
}

/// Tells executors apart, and is never zero.
#[inline]
fn identity(waker: &Waker) -> usize {
    !waker.data().addr()
}

/// It takes the waker by value, so that `set_alarm` need not put it on the stack for each job.
#[cold]
#[inline(never)]
fn attach(waker: Waker) {
    // Nothing would end another core's sleep.
    assert!(
        cpu::core() == HOME_CORE.load(Ordering::Relaxed),
        "take Rp2040Alarm on its executor's core"
    );
    let waker = ManuallyDrop::new(waker);
    masked(|| {
        assert!(
            OWNER.load(Ordering::Relaxed) == 0,
            "Rp2040Alarm serves one executor at a time: give the other one `port::Embassy`"
        );
        OWNER.store(identity(&waker), Ordering::Relaxed);
        // SAFETY: this is the home core, and interrupts are masked.
        unsafe { WAKER.0.get().write(Some(waker)) };
    });
}

/// Frees the alarm, if this waker has it. Until another executor has it, it wakes this one in vain.
pub(crate) fn detach(waker: &Waker) {
    if OWNER.load(Ordering::Relaxed) == identity(waker) {
        OWNER.store(0, Ordering::Relaxed);
    }
}

/// Whether `at` is still to come, as far as the timer's low word can tell.
#[inline]
fn is_just_ahead(at: Instant) -> bool {
    (at.as_ticks() as u32).wrapping_sub(RAW_LOW.read()) as i32 > 0
}

impl Port for Rp2040Alarm {
    #[inline(always)]
    fn now(&self) -> Instant {
        loop {
            let (high, low) = (RAW_HIGH.read(), RAW_LOW.read());
            if high == RAW_HIGH.read() {
                return Instant::from_ticks(u64::from(high) << 32 | u64::from(low));
            }
        }
    }

    #[inline]
    fn low_ticks(&self) -> usize {
        RAW_LOW.read() as usize
    }

    #[inline]
    fn ring(&self) {
        // From the other core only an interrupt can end a sleep, or suspend a preemptible task.
        if cpu::core() != HOME_CORE.load(Ordering::Relaxed) {
            fence(Ordering::SeqCst);
            FORCE.write(BIT);
        }
    }

    /// `wfi` ends on a pending interrupt even while masked. So none fits between the load and the
    /// sleep, and the alarm can end the sleep without the cost of its handler.
    #[inline(always)]
    fn idle(&self, until: Instant, all_clear: &AtomicBool) {
        let sleep = || {
            if !all_clear.load(Ordering::Relaxed) {
                return true;
            }
            // SAFETY: a hint.
            unsafe { asm!("wfi", options(nostack, preserves_flags)) };
            // If the alarm fires early, its handler wakes the executor, which sets it again.
            let fired = FIRED.read() & BIT != 0 && !is_just_ahead(until);
            if fired {
                FIRED.write(BIT);
                // If the line has yet to fall, the handler runs after all, which does no harm.
                NVIC_UNPEND.write(BIT);
            }
            fired
        };
        while !masked(sleep) && all_clear.load(Ordering::Relaxed) {}
    }

    #[inline(always)]
    fn set_alarm(&self, at: Instant, waker: &Waker) {
        // A port that wraps this one does not pass `attach_executor` on.
        if OWNER.load(Ordering::Relaxed) != identity(waker) {
            attach(waker.clone());
        }
        // The alarm matches 32 bits, so a distant one rings early and is set again.
        ALARM.write(at.as_ticks() as u32);
        // The low word tells, unless `at` is over half an hour past.
        if !is_just_ahead(at) {
            self.ring_if_past(at);
        }
    }

    #[inline]
    fn wake_at(&self, at: Instant, waker: &Waker) {
        Embassy.wake_at(at, waker);
    }

    /// The handler needs the waker before any alarm is set, to pass on a wake from the other core.
    #[inline]
    fn attach_executor(&self, waker: &Waker) {
        attach(waker.clone());
    }
}

#[unsafe(no_mangle)]
extern "C" fn TIMER_IRQ_3() {
    UNFORCE.write(BIT);
    FIRED.write(BIT);
    // SAFETY: `take` enables this interrupt on the home core alone, and interrupts are masked.
    if let Some(waker) = masked(|| unsafe { WAKER.0.get().read() }) {
        waker.wake_by_ref();
    }
}
