//! Work that fills the floating-point registers of a Cortex-M, whose PendSV saves half of them.

use core::arch::asm;

use crate::registers::LAPS_LEFT;
use crate::stress::random;

const ROUNDING_SHIFT: u32 = 22;

/// `asm!` that overwrites every floating-point register.
macro_rules! asm_on_fpu {
    ($($operands:tt)*) => {
        asm!(
            $($operands)*
            out("d0") _, out("d1") _, out("d2") _, out("d3") _, out("d4") _, out("d5") _,
            out("d6") _, out("d7") _, out("d8") _, out("d9") _, out("d10") _, out("d11") _,
            out("d12") _, out("d13") _, out("d14") _, out("d15") _,
        )
    };
}

/// Adds s31 to each of the other registers, `laps` times, under a rounding mode of the caller's
/// own. The numbers are whole, so integer arithmetic gives the right answer.
pub fn churn(caller: usize, state: &mut u32, laps: u32) -> bool {
    let whole: [u32; 32] = core::array::from_fn(|_| random(state) >> 20);
    let mut registers = whole.map(|number| number as f32);
    let rounding = caller as u32 + 1;
    let mut status = rounding << ROUNDING_SHIFT;
    // SAFETY: it touches only `registers`, the atomic and the registers named, and restores FPSCR.
    unsafe {
        asm_on_fpu!(
            "vmrs r4, fpscr",
            "vmsr fpscr, r2",
            "vldmia r0, {{s0-s31}}",
            "2: str r1, [r3]",
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30",
            "vadd.f32 s\\n, s\\n, s31",
            ".endr",
            "subs r1, #1",
            "bne 2b",
            "str r1, [r3]",
            "vstmia r0, {{s0-s31}}",
            "vmrs r2, fpscr",
            "vmsr fpscr, r4",
            in("r0") &raw mut registers, inout("r1") laps => _, inout("r2") status,
            in("r3") LAPS_LEFT.as_ptr(), out("r4") _,
        );
    }
    status >> ROUNDING_SHIFT & 0b11 == rounding
        && (0..31).all(|index| registers[index] == (whole[index] + laps * whole[31]) as f32)
}

/// As any handler may. If the interrupted code's registers are yet to be stacked, this has it done.
pub fn use_in_handler() {
    // SAFETY: it changes only the registers named.
    unsafe {
        asm!(
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
            "vmov.f32 s\\n, #-1.0",
            ".endr",
            out("d0") _, out("d1") _, out("d2") _, out("d3") _,
            out("d4") _, out("d5") _, out("d6") _, out("d7") _,
        );
    }
}

/// The executor's caller, like any other, may keep values in s16 to s31.
pub fn call_with_values_kept(run: extern "C" fn()) {
    let before: [u32; 16] = core::array::from_fn(|index| index as u32 + 1);
    let mut after = before;
    // SAFETY: a call by the C convention, which touches only `after` and the registers named.
    unsafe {
        asm_on_fpu!(
            "vldmia r4, {{s16-s31}}",
            "blx r5",
            "vstmia r4, {{s16-s31}}",
            in("r5") run, in("r4") &raw mut after,
            out("r0") _, out("r1") _, out("r2") _, out("r3") _, out("r12") _, out("lr") _,
        );
    }
    assert!(after == before, "wrong result in the executor's caller");
}
