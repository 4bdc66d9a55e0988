//! A Non-secure program of two handlers, which does nothing but interrupt the Secure one.

use core::arch::{asm, global_asm};

use super::{NVIC_ENABLE, read, write};

const MEMORY: usize = 0x2820_0000;
const COUNT: usize = MEMORY + 0x200;
/// In that memory's protection controller: which of its first blocks are Non-secure.
const BLOCKS: usize = 0x5800_901c;
const SAU: usize = 0xe000_edd0;
const NON_SECURE_VTOR: usize = 0xe002_ed08;
const NVIC_PEND: usize = 0xe000_e200;
const NVIC_NON_SECURE: usize = 0xe000_e380;

// Line 0 starts this state's own SysTick, which QEMU does not let the other state do.
global_asm!(
    ".pushsection .rodata.other_state, \"a\"",
    ".balign 4",
    ".globl OTHER_STATE",
    "OTHER_STATE: .space 60",
    ".word {memory} + 3f - OTHER_STATE + 1",
    ".word {memory} + 2f - OTHER_STATE + 1",
    "2: movw r0, #0xe010",
    "movt r0, #0xe000",
    "movs r1, #250",
    "str r1, [r0, #4]",
    "movs r1, #7",
    "str r1, [r0]",
    "bx lr",
    "3: movw r0, #{count} & 0xffff",
    "movt r0, #{count} >> 16",
    "ldr r1, [r0]",
    "adds r1, #1",
    "str r1, [r0]",
    "bx lr",
    ".org OTHER_STATE + 128",
    ".popsection",
    memory = const MEMORY,
    count = const COUNT,
);

unsafe extern "C" {
    safe static OTHER_STATE: [u32; 32];
}

pub fn start_ticks() {
    let base = MEMORY as u32;
    write(BLOCKS, u32::MAX);
    write(SAU + 12, base);
    write(SAU + 16, base + 0xfe1);
    write(SAU, 1);
    for (index, word) in OTHER_STATE.iter().enumerate() {
        write(MEMORY + 4 * index, *word);
    }
    write(NON_SECURE_VTOR, base);
    // SAFETY: only those handlers have this stack.
    unsafe { asm!("msr msp_ns, {}", "dsb", "isb", in(reg) base + 0x1000) };
    for register in [NVIC_NON_SECURE, NVIC_ENABLE, NVIC_PEND] {
        write(register, 1);
    }
}

/// How many there have been, if they were started.
pub fn ticks() -> Option<u32> {
    (read(SAU) == 1).then(|| read(COUNT))
}
