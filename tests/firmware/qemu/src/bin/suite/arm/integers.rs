//! Work that fills the integer registers that PendSV saves, for a core with no FPU.

use core::arch::naked_asm;

use crate::registers::LAPS_LEFT;
use crate::stress::random;

/// Holds `values` in r4 to r11, and adds `laps`, `laps - 1`... to each.
#[unsafe(naked)]
extern "C" fn add_up(values: &mut [u32; 8], laps: u32, laps_left: *mut u32) {
    naked_asm!(
        "mov r3, r2",
        ".irp n, 4,5,6,7,8,9,10,11",
        "mov r2, r\\n",
        "push {{r2}}",
        "ldr r2, [r0, #4*(\\n-4)]",
        "mov r\\n, r2",
        ".endr",
        "2: str r1, [r3]",
        ".irp n, 4,5,6,7,8,9,10,11",
        "add r\\n, r1",
        ".endr",
        "subs r1, #1",
        "bne 2b",
        "str r1, [r3]",
        ".irp n, 11,10,9,8,7,6,5,4",
        "mov r2, r\\n",
        "str r2, [r0, #4*(\\n-4)]",
        "pop {{r2}}",
        "mov r\\n, r2",
        ".endr",
        "bx lr",
    )
}

pub fn churn(_caller: usize, state: &mut u32, laps: u32) -> bool {
    let before = core::array::from_fn(|_| random(state) >> 1);
    let mut after = before;
    add_up(&mut after, laps, LAPS_LEFT.as_ptr());
    after == before.map(|value| value + laps * (laps + 1) / 2)
}

pub fn use_in_handler() {}

pub fn call_with_values_kept(run: extern "C" fn()) {
    run();
}
