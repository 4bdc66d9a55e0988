//! Work that fills every register of a RISC-V hart, with the FPU's at their full width.

use core::arch::naked_asm;

use crate::registers::LAPS_LEFT;
use crate::stress::random;

/// What `add_up` holds in each register. x0 and x2 to x4 are left out, and x31 counts the laps.
#[repr(C, align(16))]
#[derive(Clone, Copy, PartialEq)]
struct Registers {
    integers: [u32; 31],
    fcsr: u32,
    floats: [[u32; 2]; 32],
}

/// Loads `registers`, adds the count to each integer on each lap, and stores them again.
#[unsafe(naked)]
extern "C" fn add_up(registers: &mut Registers, laps: u32) {
    naked_asm!(
        ".option push",
        ".option arch, +d",
        ".macro each_integer op, base",
        ".irp n, 1,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30",
        "\\op x\\n, 4*\\n(\\base)",
        ".endr",
        ".endm",
        // It changes t0. With `{fpu}` zero it is empty.
        ".macro each_float single, double, base",
        ".if {fpu}",
        "csrr t0, misa",
        "andi t0, t0, 8",
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
        "\\single f\\n, 128+8*\\n(\\base)",
        "beqz t0, 3f",
        "\\double f\\n, 128+8*\\n(\\base)",
        "3:",
        ".endr",
        ".endif",
        ".endm",
        ".macro swap_fcsr", // with the one in the `Registers` at a0
        ".if {fpu}",
        "lw t0, 124(a0)",
        "csrrw t0, fcsr, t0",
        "sw t0, 124(a0)",
        ".endif",
        ".endm",
        "la tp, {laps_left}", // nothing else here uses tp
        "addi sp, sp, -384",
        "each_integer sw, sp",
        "each_float fsw, fsd, sp",
        "each_float flw, fld, a0",
        "swap_fcsr",
        "sw a1, 0(sp)",
        "mv x31, a0",
        "each_integer lw, x31",
        "lw x31, 0(sp)",
        "2: sw x31, 0(tp)",
        ".irp n, 1,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30",
        "add x\\n, x\\n, x31",
        ".endr",
        "addi x31, x31, -1",
        "bnez x31, 2b",
        "sw x31, 0(tp)",
        "lw x31, 40(sp)",
        "each_integer sw, x31",
        "mv a0, x31",
        "swap_fcsr",
        "each_float fsw, fsd, a0",
        "each_float flw, fld, sp",
        "each_integer lw, sp",
        "addi sp, sp, 384",
        "ret",
        ".option pop",
        laps_left = sym LAPS_LEFT,
        fpu = const cfg!(fpu) as u32,
    )
}

pub fn churn(caller: usize, state: &mut u32, laps: u32) -> bool {
    let seed = random(state) >> 1;
    let mut expected = Registers {
        integers: core::array::from_fn(|index| seed + index as u32),
        // A rounding mode of the caller's own, and any flags.
        fcsr: (caller as u32 + 1) << 5 | seed & 0x1f,
        floats: core::array::from_fn(|index| [seed ^ index as u32, !seed ^ index as u32]),
    };
    let mut registers = expected;
    add_up(&mut registers, laps);
    for index in core::iter::once(1).chain(5..31) {
        expected.integers[index] += laps * (laps + 1) / 2;
    }
    registers == expected
}

/// A handler may not use the FPU, whose registers riscv-rt does not save.
pub fn use_in_handler() {}

/// The executor's side is saved by the same instructions as a task's.
pub fn call_with_values_kept(run: extern "C" fn()) {
    run();
}
