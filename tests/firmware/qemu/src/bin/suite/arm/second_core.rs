//! The AN521's second core, and the mailbox through which each core interrupts the other.

use core::arch::asm;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};

use embassy_sync::once_lock::OnceLock;

use super::{NVIC_ENABLE, read, write};

pub const MAILBOX_LINE: i16 = 6;
const MAILBOX_SET: usize = 0x5000_3004;
const MAILBOX_CLEAR: usize = 0x5000_3008;
const IDENTITY: usize = 0x5001_f000;
const SECOND_VECTORS: usize = 0x5002_1114;
const WAIT: usize = 0x5002_1118;
const VTOR: usize = 0xe000_ed08;
const CPACR: usize = 0xe000_ed88;

/// The AN505 runs the same program, and has no register that names the core.
static IS_AN521: AtomicBool = AtomicBool::new(false);
static ENTRY: OnceLock<fn()> = OnceLock::new();

pub fn core() -> usize {
    usize::from(IS_AN521.load(Relaxed) && read(IDENTITY) == 1)
}

pub fn set_up(with_mailbox: bool) {
    IS_AN521.store(true, Relaxed);
    if with_mailbox {
        adm::port::set_software_interrupt(|core, pending| {
            let register = if pending { MAILBOX_SET } else { MAILBOX_CLEAR };
            write(register + 16 * core, 1);
        });
        write(NVIC_ENABLE, 1 << MAILBOX_LINE);
    }
}

pub fn start_second_core(entry: fn()) {
    #[repr(align(1024))]
    struct Vectors([AtomicU32; 2]);
    static VECTORS: Vectors = Vectors([const { AtomicU32::new(0) }; 2]);
    extern "C" fn reset() -> ! {
        write(VTOR, 0x2800_0000);
        write(CPACR, 0xf << 20);
        // SAFETY: barriers.
        unsafe { asm!("dsb", "isb") };
        write(NVIC_ENABLE, 1 << MAILBOX_LINE);
        ENTRY.try_get().unwrap()();
        unreachable!("the second core's test exits")
    }
    ENTRY.init(entry).unwrap();
    // Half way down the RAM that the first core's stack has to itself.
    VECTORS.0[0].store(0x2818_0000, Relaxed);
    VECTORS.0[1].store(reset as *const () as u32, Relaxed);
    write(SECOND_VECTORS, &raw const VECTORS as u32);
    write(WAIT, 0);
}
