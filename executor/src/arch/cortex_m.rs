//! The switch between the executor, on the main stack, and one task, on the process stack.
//!
//! Both run in thread mode, and every switch is made by PendSV at the lowest priority. So no
//! handler is ever suspended, a critical section holds a switch off, and the main stack is just as
//! the executor left it. The code is ARMv6-M; the FPU's part runs only where there is FPU state.
//!
//! # Invariants
//! A task that is not running has all its registers on its own stack.

#![allow(unsafe_code)]

use core::arch::{asm, naked_asm};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, compiler_fence};

use adm_timer::cpu;

use super::EntryPoint;
use super::switch::{self, Switch};

pub(crate) mod exported {}

pub(crate) const CAN_SWITCH: bool = true;
/// Room for the guard words, and for all registers with the FPU's.
pub(crate) const LEAST_STACK: usize = 256;

#[repr(align(8))]
pub(crate) struct Aligned;

/// A task that is not running. Its registers are on its stack.
pub(crate) struct Suspended {
    pub(crate) stack_pointer: usize,
    #[cfg(feature = "rp2040")]
    divider: Option<divider::Saved>,
}

impl Suspended {
    /// Lays out a stack as if it had been suspended on entering `entry(argument)`.
    ///
    /// # Safety
    /// `top` is aligned to eight bytes, and the 72 bytes below it are free.
    pub(crate) unsafe fn start(top: NonNull<u32>, entry: EntryPoint, argument: *mut ()) -> Self {
        /// It depends on ARMv8-M's security state, so the handler derives it from the executor's.
        const NO_EXC_RETURN: u32 = 0;
        const THUMB: u32 = 1 << 24;
        // SAFETY: the caller's promise. The words are: padding, EXC_RETURN, r8-r11, r4-r7, and the
        // hardware's r0-r3, r12, lr, pc, xPSR.
        let frame = unsafe {
            let frame = top.sub(18);
            frame.add(1).write(NO_EXC_RETURN);
            frame.add(10).write(argument.expose_provenance() as u32);
            frame.add(16).write(entry as usize as u32 & !1);
            frame.add(17).write(THUMB);
            frame
        };
        Self {
            stack_pointer: frame.as_ptr().expose_provenance(),
            #[cfg(feature = "rp2040")]
            divider: None,
        }
    }
}

/// Gives PendSV the lowest priority. False unless the caller is in thread mode on the main stack.
pub(crate) fn prepare() -> Result<bool, &'static str> {
    const SHPR3: *mut u32 = 0xe000_ed20 as *mut u32;
    const ON_PROCESS_STACK: u32 = 1 << 1;
    let control: u32;
    // SAFETY: reading CONTROL has no effect.
    unsafe { asm!("mrs {}, CONTROL", out(reg) control, options(nomem, nostack, preserves_flags)) };
    // SAFETY: every Cortex-M has this register, and only PendSV's field changes.
    critical_section::with(|_| unsafe { SHPR3.write_volatile(SHPR3.read_volatile() | 0xff << 16) });
    Ok(cpu::level() == 0 && control & ON_PROCESS_STACK == 0)
}

/// Raises PendSV on the calling core.
#[inline]
pub(crate) fn request_switch() {
    const ICSR: *mut u32 = 0xe000_ed04 as *mut u32;
    const PENDSVSET: u32 = 1 << 28;
    // SAFETY: every Cortex-M has this register, and the zeros written to its other bits do nothing.
    unsafe { ICSR.write_volatile(PENDSVSET) };
}

/// PendSV follows any handler.
#[inline]
pub(crate) unsafe fn switch_after_handler() {
    request_switch();
}

/// # Safety
/// `word` is aligned and within a stack. Its task may be writing it, or have left it uninitialised,
/// which a load in assembly allows and a volatile read does not.
pub(crate) unsafe fn peek(word: *const u32) -> u32 {
    let value;
    // SAFETY: the caller's promise.
    unsafe { asm!("ldr {}, [{}]", out(reg) value, in(reg) word, options(nostack, readonly)) };
    value
}

/// Raises PendSV and waits for it to be taken, unless interrupts are masked.
#[inline]
fn switch_now() {
    request_switch();
    // SAFETY: barriers. The compiler takes them to touch any memory, as the other side may.
    unsafe { asm!("dsb", "isb", options(nostack, preserves_flags)) };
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
    let switch = Switch::new(task.stack_pointer, all_clear, may_preempt);
    #[cfg(feature = "rp2040")]
    if let Some(saved) = task.divider {
        saved.restore();
    }
    Some(Suspended {
        // SAFETY: the caller's promise.
        stack_pointer: unsafe { switch.run(switch_now) }?,
        #[cfg(feature = "rp2040")]
        divider: divider::Saved::take(),
    })
}

/// Leaves the task's stack for good.
#[inline(never)]
pub(crate) fn finish() -> ! {
    compiler_fence(SeqCst);
    // SAFETY: interrupts are masked for the call, and no critical section is open at the bottom of
    // this stack. A poll that returned with them masked could never leave.
    unsafe {
        asm!("cpsid i", options(nostack, preserves_flags));
        switch::mark_finishing();
        asm!("cpsie i", options(nostack, preserves_flags));
    }
    switch_now();
    switch::masked()
}

/// Each side keeps on its own stack, from the top: r4-r7, r8-r11, s16-s31 if its EXC_RETURN says
/// that it has FPU state, and that EXC_RETURN with a word of padding. The FPU instructions are
/// given as numbers so that they assemble for any Cortex-M.
#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn PendSV() {
    naked_asm!(
        "push {{r0, lr}}",
        "bl {should_switch}",
        "pop {{r1, r2}}", // r2: EXC_RETURN
        "cmp r0, #0",
        "beq 9f",
        "lsls r1, r2, #29", // on the process stack?
        "bmi 5f",
        // From the executor to the task.
        "push {{r4-r7}}",
        "mov r4, r8", "mov r5, r9", "mov r6, r10", "mov r7, r11",
        "push {{r4-r7}}",
        "lsls r1, r2, #27",
        "bmi 2f",
        ".short 0xed2d, 0x8a10", // vpush s16-s31
        "2: push {{r1, r2}}",
        "ldr r0, [r0]",
        "ldmia r0!, {{r1, r3}}",
        "cmp r3, #0",
        "bne 4f",
        // A new task returns as the executor would, but to a plain frame on the process stack: one
        // with no FPU state, and not the larger one that a Non-secure interrupt leaves in Secure code.
        "movs r3, #0x34",
        "orrs r3, r2",
        "4: mov r2, r3",
        "lsls r1, r2, #27",
        "bmi 3f",
        ".short 0xecb0, 0x8a10", // vldmia r0!, s16-s31
        "3: ldmia r0!, {{r4-r7}}",
        "mov r8, r4", "mov r9, r5", "mov r10, r6", "mov r11, r7",
        "ldmia r0!, {{r4-r7}}",
        "msr psp, r0",
        "bx r2",
        // From the task to the executor.
        "5: mov r3, r0",
        "mrs r0, psp",
        "subs r0, #16",
        "stmia r0!, {{r4-r7}}",
        "subs r0, #32",
        "mov r4, r8", "mov r5, r9", "mov r6, r10", "mov r7, r11",
        "stmia r0!, {{r4-r7}}",
        "subs r0, #16",
        "lsls r1, r2, #27",
        "bmi 6f",
        ".short 0xed20, 0x8a10", // vstmdb r0!, s16-s31
        "6: subs r0, #8",
        "str r2, [r0, #4]",
        "str r0, [r3]",
        "pop {{r1, r2}}",
        "lsls r1, r2, #27",
        "bmi 7f",
        ".short 0xecbd, 0x8a10", // vpop s16-s31
        "7: pop {{r4-r7}}",
        "mov r8, r4", "mov r9, r5", "mov r10, r6", "mov r11, r7",
        "pop {{r4-r7}}",
        "9: bx r2",
        should_switch = sym switch::should_switch,
    )
}

/// The RP2040's divider. The HAL saves it for nested interrupts only, and a task is not one.
#[cfg(feature = "rp2040")]
mod divider {
    /// Dividend, divisor, remainder and quotient. Reading the quotient, last, marks the divider free.
    const REGISTERS: [usize; 4] = [0xd000_0060, 0xd000_0064, 0xd000_0074, 0xd000_0070];
    const STATUS: *const u32 = 0xd000_0078 as *const u32;
    const DIRTY: u32 = 1 << 1;

    pub(crate) struct Saved([u32; 4]);

    impl Saved {
        /// The division that a preempted task had under way. The switch has outlasted its 8 cycles.
        #[inline]
        pub(crate) fn take() -> Option<Self> {
            // SAFETY: this core's own registers, on the chip that the feature names.
            let read = |register: *const u32| unsafe { register.read_volatile() };
            (read(STATUS) & DIRTY != 0)
                .then(|| Self(REGISTERS.map(|address| read(address as *const u32))))
        }

        #[inline]
        pub(crate) fn restore(self) {
            for (address, value) in REGISTERS.into_iter().zip(self.0) {
                // SAFETY: as above, and no division is under way between two polls.
                unsafe { (address as *mut u32).write_volatile(value) };
            }
        }
    }
}
