//! The RISC-V `virt` board under riscv-rt, with the right and the wrong ways to wire the software interrupt.

pub mod registers;

use core::arch::{asm, global_asm};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use adm::Instant;
use adm::port::{Embassy, Port};
use embassy_sync::once_lock::OnceLock;

pub const TICKS_PER_MICRO: u32 = 10;

/// The CLINT: each hart's software interrupt, the first hart's alarm, and the time.
const SOFTWARE_INTERRUPT: *mut u32 = 0x200_0000 as *mut u32;
const ALARM: *mut u32 = 0x200_4000 as *mut u32;
const TIME: *const u32 = 0x200_bff8 as *const u32;
const MIE: u32 = 1 << 3;
/// In mie.
const SOFTWARE: u32 = 1 << 3;
const TIMER: u32 = 1 << 7;

/// What the software interrupt's handler does around its call, as some runtimes do.
static NESTS: AtomicBool = AtomicBool::new(false);
static RESTORES: AtomicBool = AtomicBool::new(false);

global_asm!(
    ".pushsection .text.vectors, \"ax\"",
    ".option push",
    ".option norvc",
    ".option norelax",
    ".balign 64",
    ".globl vectors",
    "vectors:",
    ".rept 3", "j _start_trap", ".endr",
    "j {software_trap}",
    ".rept 8", "j _start_trap", ".endr",
    ".option pop",
    ".popsection",
    software_trap = sym adm::port::software_trap,
);

fn set_pending(hart: usize, pending: bool) {
    // SAFETY: a register of this board.
    unsafe { SOFTWARE_INTERRUPT.add(hart).write_volatile(pending.into()) };
}

fn enable(interrupts: u32) {
    // SAFETY: they have handlers.
    unsafe { asm!("csrs mie, {}", in(reg) interrupts) };
    set_interrupts(true);
}

pub fn set_up(name: &str) {
    match name {
        "handler" | "missing" | "disabled" => {}
        // SAFETY: the table has a handler for every cause.
        "trap" => unsafe { asm!("la {0}, vectors + 1", "csrw mtvec, {0}", out(reg) _) },
        "nesting" => NESTS.store(true, Relaxed),
        "restoring" => RESTORES.store(true, Relaxed),
        // SAFETY: the first entry allows everything, as a boot loader's may.
        "covered" => unsafe { asm!("csrw pmpaddr0, {}", "csrwi pmpcfg0, 0x1f", in(reg) u32::MAX) },
        _ => panic!("no set-up is named {name}"),
    }
    if name != "missing" {
        adm::port::set_software_interrupt(set_pending);
    }
    interrupt_at(u64::MAX);
    enable(if name == "disabled" {
        TIMER
    } else {
        TIMER | SOFTWARE
    });
}

/// A PMP entry stays until reset, but a stack that is used twice must not take a second one.
pub fn assert_protection_is_as_it_was() {
    let entries: u32;
    // SAFETY: reading it has no effect.
    unsafe { asm!("csrr {}, pmpcfg0", out(reg) entries) };
    let two_stacks = if cfg!(feature = "stack-guard") {
        0x9898
    } else {
        0
    };
    assert_eq!(entries, two_stacks);
}

pub fn ticks() -> u32 {
    // SAFETY: a register of this board.
    unsafe { TIME.read_volatile() }
}

pub fn interrupt_at(at: u64) {
    // SAFETY: registers of this board, which the caller has to itself.
    unsafe {
        ALARM.add(1).write_volatile(u32::MAX);
        if let Ok(at) = u32::try_from(at) {
            ALARM.write_volatile(at);
            ALARM.add(1).write_volatile(0);
        }
    }
}

pub fn interrupts_are_enabled() -> bool {
    let mstatus: u32;
    // SAFETY: reading it has no effect.
    unsafe { asm!("csrr {}, mstatus", out(reg) mstatus) };
    mstatus & MIE != 0
}

/// Masks or enables interrupts, and tells whether they were enabled.
pub fn set_interrupts(enabled: bool) -> bool {
    let before: u32;
    // SAFETY: the callers enable them only outside a critical section.
    unsafe {
        if enabled {
            asm!("csrrsi {}, mstatus, 8", out(reg) before);
        } else {
            asm!("csrrci {}, mstatus, 8", out(reg) before);
        }
    }
    before & MIE != 0
}

pub fn idle(until: Instant, all_clear: &AtomicBool) {
    Embassy.idle(until, all_clear);
}

/// Two instructions a lap.
pub fn count_down(laps: u32) {
    // SAFETY: it changes one register.
    unsafe { asm!("2: addi {0}, {0}, -1", "bnez {0}, 2b", inout(reg) laps => _, options(nostack)) };
}

pub fn fault() {
    // SAFETY: it faults, since no memory is there.
    unsafe { asm!("sw zero, -4(zero)") };
}

#[unsafe(no_mangle)]
extern "C" fn MachineTimer() {
    crate::clock::on_interrupt();
}

#[unsafe(no_mangle)]
extern "C" fn MachineSoft() {
    let pc: usize;
    // SAFETY: this is that interrupt's handler. The rest is what a runtime might do around it.
    unsafe {
        asm!("csrr {}, mepc", out(reg) pc);
        if NESTS.load(Relaxed) {
            asm!("csrw mie, zero");
            set_interrupts(true);
        }
        adm::port::on_software_interrupt();
        if RESTORES.load(Relaxed) {
            asm!("csrw mepc, {}", in(reg) pc);
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn ExceptionHandler(_: &riscv_rt::TrapFrame) -> ! {
    #[cfg(feature = "stack-guard")]
    adm::report_stack_overflow();
    panic!("another fault")
}

static SECOND_ENTRY: OnceLock<fn()> = OnceLock::new();

#[cfg(feature = "dual-core")]
pub fn core() -> usize {
    let hart;
    // SAFETY: reading it has no effect.
    unsafe { asm!("csrr {}, mhartid", out(reg) hart) };
    hart
}

#[cfg(feature = "dual-core")]
pub fn start_second_core(entry: fn()) {
    SECOND_ENTRY.init(entry).unwrap();
    set_pending(1, true);
}

// The first hart sets up the memory, and the second waits for its software interrupt.
global_asm!(
    ".pushsection .text._mp_hook, \"ax\"",
    ".globl _mp_hook",
    "_mp_hook: seqz a0, a0",
    "bnez a0, 3f",
    "csrsi mie, 8",
    "2: wfi",
    "csrr t0, mip",
    "andi t0, t0, 8",
    "beqz t0, 2b",
    "3: ret",
    ".popsection",
);

#[riscv_rt::entry]
fn main(hart: usize) -> ! {
    if hart == 1 {
        set_pending(1, false);
        enable(SOFTWARE);
        SECOND_ENTRY.try_get().unwrap()();
    }
    crate::start_up()
}
