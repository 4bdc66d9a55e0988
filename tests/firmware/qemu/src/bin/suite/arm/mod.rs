//! Arm's MPS2 boards: the AN386, the AN505 in either security state, and the AN521, which has two cores.

#[cfg(an505)]
pub mod other_state;
#[cfg_attr(not(fpu), path = "integers.rs")]
pub mod registers;
#[cfg(feature = "dual-core")]
mod second_core;

use core::arch::asm;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};

use adm::Instant;
#[cfg(feature = "dual-core")]
pub use second_core::{core, start_second_core};

#[cfg(an505)]
::core::arch::global_asm!(include_str!("boot.s"), options(raw));

pub const TICKS_PER_MICRO: u32 = if cfg!(an505) { 20 } else { 25 };

/// The two timers. The first tells the time, and the second interrupts.
const CLOCK: usize = 0x4000_0000;
const ALARM: usize = 0x4000_1000;
const ALARM_LINE: i16 = if cfg!(an505) { 4 } else { 9 };
const CONTROL: usize = 0;
const VALUE: usize = 4;
const RELOAD: usize = 8;
const CLEAR: usize = 12;

const NVIC_ENABLE: usize = 0xe000_e100;
const MPU_CTRL: usize = 0xe000_ed94;
const MPU_RNR: usize = 0xe000_ed98;
const MPU_RBAR: usize = 0xe000_ed9c;
const MPU_RASR: usize = 0xe000_eda0;
const SAU_TYPE: usize = 0xe000_edd4;

fn read(address: usize) -> u32 {
    // SAFETY: a register of this board.
    unsafe { (address as *const u32).read_volatile() }
}

fn write(address: usize, value: u32) {
    // SAFETY: a register of this board, which nothing else uses.
    unsafe { (address as *mut u32).write_volatile(value) }
}

/// The MPU's regions that are enabled, as bits.
fn regions() -> u32 {
    let is_enabled = |region| {
        write(MPU_RNR, region);
        read(MPU_RASR) & 1
    };
    (0..8).map(|region| is_enabled(region) << region).sum()
}

static OWN_REGIONS: AtomicU32 = AtomicU32::new(0);

/// Gives the application a region of its own, which forbids the memory that `fault` reads.
fn use_mpu(region: u32) {
    write(MPU_RNR, region);
    write(MPU_RBAR, 0x2100_0000);
    write(MPU_RASR, 7 << 1 | 1);
    write(MPU_CTRL, 0b101);
    OWN_REGIONS.store(1 << region, Relaxed);
}

pub fn set_up(name: &str) {
    match name {
        "plain" => {}
        // The Non-secure state reads it as zero.
        "secure" | "non-secure" => assert_eq!(read(SAU_TYPE) != 0, name == "secure"),
        #[cfg(an505)]
        "both-states" => other_state::start_ticks(),
        "first-region" => use_mpu(0),
        "last-region" => use_mpu(7),
        #[cfg(feature = "dual-core")]
        "mailbox" | "no-mailbox" => second_core::set_up(name == "mailbox"),
        _ => panic!("no set-up is named {name}"),
    }
    for timer in [CLOCK, ALARM] {
        write(timer + RELOAD, u32::MAX);
    }
    write(CLOCK + CONTROL, 1);
    write(NVIC_ENABLE, 1 << ALARM_LINE);
}

pub fn assert_protection_is_as_it_was() {
    assert_eq!(regions(), OWN_REGIONS.load(Relaxed));
    #[cfg(an505)]
    {
        let limit: u32;
        // SAFETY: reading it has no effect.
        unsafe { asm!("mrs {}, psplim", out(reg) limit) };
        assert_eq!(limit, 0);
    }
}

pub fn ticks() -> u32 {
    !read(CLOCK + VALUE)
}

pub fn interrupt_at(at: u64) {
    const RUN_AND_INTERRUPT: u32 = 0b1001;
    write(ALARM + CONTROL, 0);
    write(ALARM + CLEAR, 1);
    if let Ok(at) = u32::try_from(at) {
        write(ALARM + VALUE, at.saturating_sub(ticks()).max(1));
        write(ALARM + CONTROL, RUN_AND_INTERRUPT);
    }
}

pub fn interrupts_are_enabled() -> bool {
    let primask: u32;
    // SAFETY: reading it has no effect.
    unsafe { asm!("mrs {}, PRIMASK", out(reg) primask) };
    primask & 1 == 0
}

/// Masks or enables interrupts, and tells whether they were enabled.
pub fn set_interrupts(enabled: bool) -> bool {
    let were_enabled = interrupts_are_enabled();
    // SAFETY: the callers enable them only outside a critical section.
    unsafe { asm!("msr PRIMASK, {}", "isb", in(reg) u32::from(!enabled)) };
    were_enabled
}

/// QEMU spins through a `wfe`, and skips the time of a `wfi`.
pub fn idle(_until: Instant, all_clear: &AtomicBool) {
    set_interrupts(false);
    if all_clear.load(Relaxed) {
        // SAFETY: a hint.
        unsafe { asm!("wfi") };
    }
    set_interrupts(true);
}

/// Two instructions a lap.
pub fn count_down(laps: u32) {
    // SAFETY: it changes one register and the flags.
    unsafe { asm!("2: subs {0}, #1", "bne 2b", inout(reg) laps => _, options(nostack)) };
}

pub fn fault() {
    if OWN_REGIONS.load(Relaxed) != 0 {
        read(0x2100_0000);
    } else {
        // SAFETY: it faults.
        unsafe { asm!("udf #0") };
    }
}

#[cortex_m_rt::exception]
unsafe fn DefaultHandler(line: i16) {
    #[cfg(feature = "dual-core")]
    if line == second_core::MAILBOX_LINE {
        // SAFETY: this is that interrupt's handler.
        return unsafe { adm::port::on_software_interrupt() };
    }
    assert_eq!(line, ALARM_LINE);
    crate::clock::on_interrupt();
}

#[cortex_m_rt::exception]
unsafe fn HardFault(frame: &cortex_m_rt::ExceptionFrame) -> ! {
    // With no call here, the tests show that adm's own handlers name the task.
    #[cfg(feature = "stack-guard")]
    if cfg!(not(target_has_atomic = "ptr")) || !interrupts_are_enabled() {
        adm::report_stack_overflow();
    }
    let exception = frame.xpsr() & 0x1ff;
    panic!("another fault, at level {exception}")
}

#[cortex_m_rt::entry]
fn main() -> ! {
    crate::start_up()
}
