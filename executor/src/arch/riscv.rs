//! The switch between the executor and one task on 32-bit RISC-V, in machine mode.
//!
//! Every switch is made by [`software_trap`]. The hardware enters it, or the application's handler
//! returns into it, or either side jumps to it as if it had been interrupted. So it always runs on
//! top of thread-level code, and leaves no interrupt in service.
//!
//! # Invariants
//! - The side that is not running has all its registers on its own stack.
//! - A hart's `diverted_from` is not zero only between a handler's `switch_after_handler` and the
//!   trap's entry, and no thread-level code runs in between.

#![allow(unsafe_code)]

use core::arch::{asm, naked_asm};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicUsize, compiler_fence};

use adm_timer::cpu::{self, software_interrupt};

use super::EntryPoint;
use super::switch::{self, Switch};

pub(crate) mod exported {
    pub use super::software_trap;
}

pub(crate) const CAN_SWITCH: bool = true;
/// Room for the guard words, all registers with the FPU's, and the trap's own calls.
pub(crate) const LEAST_STACK: usize = 512;

#[repr(align(16))]
pub(crate) struct Aligned;

/// In mstatus: interrupts are enabled.
const MIE: u32 = 1 << 3;

struct Hart {
    /// Where a handler would have returned to, had it not been sent to the trap.
    diverted_from: AtomicUsize,
    /// The trap has been entered since the last spawn.
    has_trapped: AtomicBool,
}

#[inline]
fn hart() -> &'static Hart {
    static HARTS: [Hart; cpu::CORES] = [const {
        Hart {
            diverted_from: AtomicUsize::new(0),
            has_trapped: AtomicBool::new(false),
        }
    }; cpu::CORES];
    &HARTS[cpu::core()]
}

/// The bottom of a suspended side's stack. Above it are the FPU's registers, and then ra and x5-x31.
#[repr(C, align(16))]
struct Frame {
    pc: usize,
    /// The room that the FPU's registers take: 0, 128 or 256.
    float_bytes: usize,
    fcsr: usize,
}

/// A task that is not running. Its registers are on its stack.
pub(crate) struct Suspended {
    pub(crate) stack_pointer: usize,
}

impl Suspended {
    /// Lays out a stack as if it had been suspended on entering `entry(argument)`.
    ///
    /// # Safety
    /// `top` is aligned to 16 bytes, and the 128 bytes below it are free.
    pub(crate) unsafe fn start(top: NonNull<u32>, entry: EntryPoint, argument: *mut ()) -> Self {
        // SAFETY: the caller's promise. Register n lies 32 - n words below the top, and ra 28.
        let frame = unsafe {
            top.sub(32 - 10).write(argument.expose_provenance() as u32);
            // No return address and no frame pointer, so that a backtrace ends here.
            top.sub(28).write(0);
            top.sub(32 - 8).write(0);
            let frame = top.sub(28).cast::<Frame>().sub(1);
            frame.write(Frame {
                pc: entry as usize,
                float_bytes: 0,
                fcsr: 0,
            });
            frame
        };
        Self {
            stack_pointer: frame.as_ptr().expose_provenance(),
        }
    }
}

/// Has the next `resume` try the software interrupt. `Err` has the fix if there is none.
pub(crate) fn prepare() -> Result<bool, &'static str> {
    hart().has_trapped.store(false, Relaxed);
    if software_interrupt::is_supplied() {
        Ok(true)
    } else {
        Err("needs a software interrupt on RISC-V: call `adm::port::set_software_interrupt` first")
    }
}

/// Raises the software interrupt on the calling core.
#[inline]
pub(crate) fn request_switch() {
    software_interrupt::raise(cpu::core());
}

#[inline]
fn interrupts_are_enabled() -> bool {
    let mstatus: u32;
    // SAFETY: reading it has no effect, and bare-metal code runs in machine mode.
    unsafe { asm!("csrr {}, mstatus", out(reg) mstatus, options(nomem, nostack)) };
    mstatus & MIE != 0
}

#[inline]
fn mepc() -> usize {
    let pc;
    // SAFETY: as above.
    unsafe { asm!("csrr {}, mepc", out(reg) pc, options(nomem, nostack)) };
    pc
}

/// Has the running handler return into the trap, which then returns to the interrupted code.
///
/// # Safety
/// The caller is an interrupt's handler, and returns with `mret`.
pub(crate) unsafe fn switch_after_handler() {
    let (hart, trap, pc) = (hart(), software_trap as *const () as usize, mepc());
    // The interrupt may come again before the trap's first instruction.
    if pc == trap {
        return;
    }
    assert!(
        !interrupts_are_enabled() && hart.diverted_from.load(Relaxed) == 0,
        "this runtime's handlers nest or restore `mepc`: put `adm::port::software_trap` in the \
         vector table in place of a handler that calls `on_software_interrupt`"
    );
    hart.diverted_from.store(pc, Relaxed);
    // SAFETY: the trap keeps every register, and goes on at `pc`.
    unsafe { asm!("csrw mepc, {}", in(reg) trap, options(nostack)) };
}

/// # Safety
/// `word` is aligned and within a stack. Its task may be writing it, or have left it uninitialised,
/// which a load in assembly allows and a volatile read does not.
pub(crate) unsafe fn peek(word: *const u32) -> u32 {
    let value;
    // SAFETY: the caller's promise.
    unsafe { asm!("lw {}, 0({})", out(reg) value, in(reg) word, options(nostack, readonly)) };
    value
}

/// Enters the trap as an interrupt would, unless interrupts are masked.
#[inline]
fn switch_now() {
    if interrupts_are_enabled() {
        // SAFETY: the trap keeps every register, and enables interrupts again. The compiler takes
        // this to touch any memory, as the other side may.
        unsafe {
            asm!(
                "csrci mstatus, {MIE}",
                "lla t1, 2f",
                "csrw mepc, t1",
                "tail {trap}",
                "2:",
                MIE = const MIE,
                trap = sym software_trap,
                out("t1") _,
                out("t2") _,
            );
        }
    }
}

/// An interrupt that is wired wrongly would go unnoticed until a task failed to be preempted.
#[cold]
fn try_software_interrupt() {
    /// Far more than any interrupt controller takes.
    const PATIENCE: u32 = 100_000;
    if !interrupts_are_enabled() {
        switch::masked();
    }
    request_switch();
    assert!(
        (0..PATIENCE).any(|_| hart().has_trapped.load(Relaxed)),
        "the software interrupt did not reach adm: enable it on this core, run the executor \
         outside any handler, and use `adm::port::on_software_interrupt` or `software_trap`"
    );
}

/// Runs a task until `all_clear` is false, or until it calls [`finish`], which gives `None`.
/// `may_preempt` is true meanwhile, but for when the task itself clears it.
///
/// # Safety
/// `prepare` returned true in this context, and the task's stack is as it was left.
#[inline]
pub(crate) unsafe fn resume(
    task: Suspended,
    all_clear: &AtomicBool,
    may_preempt: &AtomicBool,
) -> Option<Suspended> {
    if !hart().has_trapped.load(Relaxed) {
        try_software_interrupt();
    }
    let switch = Switch::new(task.stack_pointer, all_clear, may_preempt);
    // SAFETY: the caller's promise.
    let stack_pointer = unsafe { switch.run(switch_now) }?;
    Some(Suspended { stack_pointer })
}

/// Leaves the task's stack for good.
#[inline(never)]
pub(crate) fn finish() -> ! {
    compiler_fence(SeqCst);
    // SAFETY: interrupts are masked for the call, and no critical section is open at the bottom of
    // this stack.
    unsafe {
        asm!("csrci mstatus, {}", const MIE, options(nostack));
        switch::mark_finishing();
        asm!("csrsi mstatus, {}", const MIE, options(nostack));
    }
    switch_now();
    switch::masked()
}

/// Completes the frame of the side that was running, and gives that of the side to run.
extern "C" fn choose_side(frame: *mut Frame) -> *mut Frame {
    let hart = hart();
    let pc = match hart.diverted_from.load(Relaxed) {
        0 => mepc(),
        pc => pc,
    };
    hart.diverted_from.store(0, Relaxed);
    hart.has_trapped.store(true, Relaxed);
    software_interrupt::clear();
    // SAFETY: the trap has just made this frame. The other pointer is null, or into the active
    // `Switch`, which has the stack pointer of the side that is not running.
    unsafe {
        (*frame).pc = pc;
        match NonNull::new(switch::should_switch()) {
            Some(other) => {
                core::ptr::with_exposed_provenance_mut(other.replace(frame.expose_provenance()))
            }
            None => frame,
        }
    }
}

/// The whole handler of the software interrupt, for a vector table to jump to, as esp-hal's
/// `interrupt::enable_direct` arranges. It takes the place of
/// [`on_software_interrupt`](crate::port::on_software_interrupt).
///
/// It saves every register, with the FPU's if that is on, and ends in `mret`.
///
/// # Safety
/// It is never called. Only the interrupt enters it, from machine mode, with every register as the
/// interrupted code left it.
// The FPU is found at run time, since no `cfg` tells of it, and C code may use one that Rust does not.
// Runtimes keep the section beside their vector table, whose jumps reach only 1 MiB.
#[unsafe(naked)]
#[unsafe(link_section = ".trap.rust")]
pub unsafe extern "C" fn software_trap() {
    naked_asm!(
        ".macro adm_integers op",
        "\\op ra, 0(sp)",
        ".irp n, 5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
        "\\op x\\n, 4*(\\n-4)(sp)",
        ".endr",
        ".endm",
        // Instructions of the F, D and A extensions are given by their fields, so that they assemble
        // for any target. `size` is 2 for `fsw` and `flw`, and 3 for `fsd` and `fld`.
        ".macro adm_floats format, opcode, size",
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
        ".insn \\format \\opcode, \\size, x\\n, (\\n<<\\size)(sp)",
        ".endr",
        ".endm",
        "csrci mstatus, {MIE}", // a handler that returns into the trap has enabled them
        "addi sp, sp, -112",
        "adm_integers sw",
        "csrr t0, mstatus",
        "srli t0, t0, 13",
        "andi t0, t0, 3", // FS; and then t0 is `float_bytes`, and t1 `fcsr`
        "beqz t0, 3f",
        "csrr t1, {FCSR}",
        "csrr t0, misa",
        "andi t0, t0, 8", // D
        "bnez t0, 2f",
        "li t0, 128",
        "sub sp, sp, t0",
        "adm_floats s, STORE_FP, 2",
        "j 3f",
        "2: li t0, 256",
        "sub sp, sp, t0",
        "adm_floats s, STORE_FP, 3",
        "3: addi sp, sp, -16",
        "sw t0, 4(sp)",
        "sw t1, 8(sp)",
        "mv a0, sp",
        "call {choose_side}",
        "mv sp, a0",
        "lw t0, 0(sp)",
        // `sc.w`: a task that is between its `lr` and `sc` must not inherit another's reservation.
        #[cfg(target_has_atomic = "32")]
        ".insn r AMO, 2, 0x0c, zero, sp, t0",
        "csrw mepc, t0",
        "lw t0, 4(sp)",
        "lw t1, 8(sp)",
        "addi sp, sp, 16",
        "beqz t0, 5f",
        "csrw {FCSR}, t1",
        "andi t1, t0, 256",
        "bnez t1, 4f",
        "adm_floats i, LOAD_FP, 2",
        "j 5f",
        "4: adm_floats i, LOAD_FP, 3",
        "5: add sp, sp, t0",
        "li t0, 0x1880", // MPP and MPIE: on to machine mode, with interrupts enabled
        "csrs mstatus, t0",
        "adm_integers lw",
        "addi sp, sp, 112",
        "mret",
        ".purgem adm_integers",
        ".purgem adm_floats",
        MIE = const MIE,
        FCSR = const 3,
        choose_side = sym choose_side,
    )
}
