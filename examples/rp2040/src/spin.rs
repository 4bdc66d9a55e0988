//! Plain busy loops, which know nothing of any executor. They stand in for library code.

use core::arch::asm;

use adm::Duration;

const CYCLES_PER_MICRO: u32 = 125;
const CYCLES_PER_LAP: u32 = 3;

/// Counts down for `time` of CPU time, which must be under 30 s. It reads no clock.
pub fn spin(time: Duration) {
    let laps = (time.as_micros() as u32 * CYCLES_PER_MICRO / CYCLES_PER_LAP).max(1);
    // SAFETY: it changes one register and the flags.
    unsafe { asm!("2: subs {0}, #1", "bne 2b", inout(reg) laps => _, options(nostack)) };
}

/// An endless loop with no await.
pub fn hang() -> ! {
    loop {
        spin(Duration::from_secs(10));
    }
}
