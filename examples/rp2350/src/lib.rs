//! What each program here needs: a log, a panic handler, and a way to tell the cores apart.
#![no_std]

use embassy_rp::multicore::current_core;
use {defmt_rtt as _, panic_probe as _};

struct Rp2350;

// SAFETY: it reads SIO's CPUID, and embassy-rp's critical section takes a hardware spin lock.
unsafe impl adm::port::Cores for Rp2350 {
    fn current() -> usize {
        current_core() as usize
    }
}

adm::set_cores!(Rp2350);
