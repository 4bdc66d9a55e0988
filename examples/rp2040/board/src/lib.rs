//! What every program here needs from a Pico: the memory map, a console on UART0, a panic
//! handler and a way to end with a verdict. None of it depends on an executor.
#![no_std]
#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

use core::{arch::asm, fmt, panic::PanicInfo};

use embassy_rp::peripherals::{PIN_0, UART0};
use embassy_rp::{Peri, pac, uart};

/// Sends [`println!`] and panic messages to GP0, at 115200 baud.
///
/// A program that sets up UART0 for itself need not call this.
pub fn open_console(uart: Peri<'static, UART0>, tx: Peri<'static, PIN_0>) {
    // The driver configures the UART, which stays enabled without it.
    let _ = uart::UartTx::new_blocking(uart, tx, uart::Config::default());
}

/// Blocking output on UART0, which is discarded until the UART is set up.
///
/// Once the 32-byte FIFO is full each byte takes 87 µs, so keep it out of tasks with deadlines.
pub struct Console;

impl fmt::Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if pac::UART0.uartcr().read().uarten() {
            for byte in text.bytes() {
                while pac::UART0.uartfr().read().txff() {}
                pac::UART0.uartdr().write(|r| r.set_data(byte));
            }
        }
        Ok(())
    }
}

/// Prints a line on the [`Console`].
#[macro_export]
macro_rules! println {
    ($($argument:tt)*) => {{
        let line = format_args!($($argument)*);
        let _ = ::core::fmt::Write::write_fmt(&mut $crate::Console, format_args!("{line}\r\n"));
    }};
}

/// Stops the core for good. Zero means success.
///
/// The emulator exits with `code`. On a board, a debugger halts here with `code` in `r0`;
/// without one the core parks in the HardFault handler. Peripherals keep running.
pub fn exit(code: u8) -> ! {
    cortex_m::interrupt::disable();
    loop {
        // SAFETY: a breakpoint changes no memory and no register.
        unsafe { asm!("bkpt #0", in("r0") u32::from(code), options(nostack)) };
    }
}

/// Calls the emulator's `onMark(id, value)` and returns its answer, in one cycle.
///
/// For tests and benchmarks only: a board without a debugger takes a HardFault.
#[inline(always)]
pub fn mark(id: u32, value: u32) -> u32 {
    let answer;
    // SAFETY: the emulator changes only `r0`, which is declared as an output.
    unsafe { asm!("bkpt #1", inout("r0") id => answer, in("r1") value, options(nostack)) };
    answer
}

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    cortex_m::interrupt::disable();
    if !cfg!(feature = "quiet-panic") {
        println!("{info}");
    }
    exit(101)
}
