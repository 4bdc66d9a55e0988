//! Cortex-M: the stack limit register on ARMv8-M Mainline, and one MPU region on older cores.
//!
//! The core is asked which it has, since code for an older core also runs on a newer one. The
//! task's name lies in the guard, where no overflow can reach it, and the hardware points to that.
//!
//! # Invariants
//! PSPLIM is not zero, or adm's region is enabled, only within `Guard::during`. It then points to a
//! `Room` that has a name.

#![allow(unsafe_code)]

use core::arch::asm;
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr;

use super::overflowed;

/// One MPU region, the least that ARMv6-M allows. Its lowest eighth is not guarded.
const REGION_BYTES: usize = 256;
const ROOM_BYTES: usize = REGION_BYTES / 8 * 7;
/// RASR: never executable, no access, the lowest eighth left out, 256 bytes, enabled.
const NO_ACCESS: usize = 1 << 28 | 1 << 8 | 7 << 1 | 1;
/// RBAR: the write also selects the region in its low bits.
const SELECT: usize = 1 << 4;
/// SHCSR: the fault has a handler, and does not escalate to HardFault.
const MEMORY_FAULT: usize = 1 << 16;
const USAGE_FAULT: usize = 1 << 18;

/// A register of the System Control Space.
#[derive(Clone, Copy)]
struct Register(usize);

const CPUID: Register = Register(0xe000_ed00);
const SHCSR: Register = Register(0xe000_ed24);
const CFSR: Register = Register(0xe000_ed28);
const MMFAR: Register = Register(0xe000_ed34);
const MPU_TYPE: Register = Register(0xe000_ed90);
const MPU_CTRL: Register = Register(0xe000_ed94);
const MPU_RNR: Register = Register(0xe000_ed98);
const MPU_RBAR: Register = Register(0xe000_ed9c);
const MPU_RASR: Register = Register(0xe000_eda0);

impl Register {
    #[inline]
    fn read(self) -> usize {
        // SAFETY: the callers read only those that this core has, and no read has an effect.
        unsafe { (self.0 as *const usize).read_volatile() }
    }

    #[inline]
    fn write(self, value: usize) {
        // SAFETY: the callers change only what the `stack-guard` feature gives to adm.
        unsafe { (self.0 as *mut usize).write_volatile(value) }
    }
}

/// ARMv6-M has HardFault alone, and no registers that say why.
const HAS_FAULTS: bool = cfg!(target_has_atomic = "ptr");

#[repr(align(256))]
pub(crate) struct Aligned;

/// Under PSPLIM its top takes the 104 bytes that PendSV saves, which the limit does not check.
#[repr(C, align(32))]
pub(crate) struct Room {
    name: UnsafeCell<MaybeUninit<&'static str>>,
    rest: UnsafeCell<MaybeUninit<[u8; ROOM_BYTES - size_of::<&str>()]>>,
}

impl Room {
    pub(crate) const fn new() -> Self {
        Self {
            name: UnsafeCell::new(MaybeUninit::uninit()),
            rest: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Hardware {
    Limit,
    /// With the number of adm's region, the last, which overrides the application's.
    Mpu(usize),
}

fn hardware() -> Option<Hardware> {
    const MAINLINE: usize = 0xf;
    let regions = (MPU_TYPE.read() >> 8 & 0xff).min(16);
    // The architecture, and the part number: Arm's Cortex-M of ARMv8-M or before, or a STAR-MC1.
    match (CPUID.read() >> 16 & 0xf, CPUID.read() >> 4 & 0xfff) {
        (MAINLINE, 0xd00..=0xdff | 0x132) => Some(Hardware::Limit),
        (_, 0xc00..=0xcff) => regions.checked_sub(1).map(Hardware::Mpu),
        _ => None,
    }
}

// These two are given as numbers, so that they assemble for any Cortex-M.

#[inline]
fn set_limit(address: usize) {
    // SAFETY: `msr psplim, r0`, on a core that has it. The process stack is adm's.
    unsafe { asm!(".short 0xf380, 0x880b", in("r0") address, options(nostack, preserves_flags)) };
}

fn limit() -> usize {
    let address;
    // SAFETY: `mrs r0, psplim`, on a core that has it.
    unsafe { asm!(".short 0xf3ef, 0x800b", out("r0") address, options(nostack, preserves_flags)) };
    address
}

/// Has a change to the MPU take effect.
#[inline]
fn synchronize() {
    // SAFETY: barriers.
    unsafe { asm!("dsb", "isb", options(nostack, preserves_flags)) };
}

/// Turns the MPU on, unless that would enable the application's regions or take one of them.
fn claim_region(region: usize) -> Result<(), &'static str> {
    const ENABLE: usize = 1;
    const DEFAULT_MAP: usize = 1 << 2;
    let is_enabled = |region| {
        MPU_RNR.write(region);
        MPU_RASR.read() & ENABLE != 0
    };
    let is_on = MPU_CTRL.read() & ENABLE != 0;
    if is_enabled(region) || !is_on && (0..region).any(is_enabled) {
        return Err("needs the MPU's last region for `stack-guard`: \
                    leave it disabled, and enable the MPU if other regions are set");
    }
    if !is_on {
        MPU_CTRL.write(ENABLE | DEFAULT_MAP);
    }
    Ok(())
}

pub(crate) struct Guard {
    hardware: Hardware,
    /// Where the room ends and the stack begins.
    floor: usize,
}

impl Guard {
    /// # Safety
    /// The caller has claimed the stack of `room`, and is in thread mode on the main stack.
    pub(crate) unsafe fn new(
        room: &'static Room,
        name: &'static str,
    ) -> Result<Self, &'static str> {
        let hardware = hardware()
            .ok_or("has no stack limit or MPU on this core: turn off adm's `stack-guard`")?;
        critical_section::with(|_| {
            let fault = match hardware {
                Hardware::Limit => USAGE_FAULT,
                Hardware::Mpu(region) => claim_region(region).map(|()| MEMORY_FAULT)?,
            };
            if HAS_FAULTS {
                SHCSR.write(SHCSR.read() | fault);
            }
            Ok::<_, &str>(())
        })?;
        // SAFETY: the claim gives the room to this call, and no guard is in force.
        unsafe { room.name.get().write_volatile(MaybeUninit::new(name)) };
        let floor = ptr::from_ref(room).expose_provenance() + ROOM_BYTES;
        Ok(Self { hardware, floor })
    }

    /// `run` passes a barrier and an exception before it reaches the task.
    #[inline]
    pub(crate) fn during<R>(&self, run: impl FnOnce() -> R) -> R {
        let set = |is_on: bool| match self.hardware {
            Hardware::Limit => set_limit(if is_on { self.floor } else { 0 }),
            Hardware::Mpu(region) => {
                MPU_RBAR.write((self.floor - REGION_BYTES) | SELECT | region);
                MPU_RASR.write(if is_on { NO_ACCESS } else { 0 });
            }
        };
        // Until the task is entered, `report` must not judge it by the last task's stack pointer.
        // SAFETY: nothing is on the process stack, and PendSV sets the pointer before it is used.
        unsafe { asm!("msr psp, {}", in(reg) !7_usize, options(nostack, preserves_flags)) };
        set(true);
        let result = run();
        set(false);
        synchronize();
        result
    }
}

/// Lifts the guard that is in force if this fault has hit it, and gives its floor.
fn take_hit() -> Option<usize> {
    const STACK_OVERFLOW: usize = 1 << 20;
    const ADDRESS_IS_VALID: usize = 1 << 7;
    /// A task that has less left cannot be switched. A `push` that faults leaves less too, once the
    /// fault's frame has been taken off.
    const SWITCH_BYTES: usize = 40;
    match hardware()? {
        Hardware::Limit => {
            let floor = limit();
            (floor != 0 && CFSR.read() & STACK_OVERFLOW != 0).then(|| set_limit(0))?;
            Some(floor)
        }
        Hardware::Mpu(region) => {
            MPU_RNR.write(region);
            (MPU_RASR.read() == NO_ACCESS).then_some(())?;
            let floor = (MPU_RBAR.read() & !(REGION_BYTES - 1)) + REGION_BYTES;
            let stack_pointer: usize;
            // SAFETY: reading PSP has no effect.
            unsafe { asm!("mrs {}, psp", out(reg) stack_pointer, options(nomem, nostack)) };
            let was_touched = HAS_FAULTS
                && CFSR.read() & ADDRESS_IS_VALID != 0
                && (floor - ROOM_BYTES..floor).contains(&MMFAR.read());
            (was_touched || stack_pointer < floor + SWITCH_BYTES).then(|| MPU_RASR.write(0))?;
            synchronize();
            Some(floor)
        }
    }
}

pub(crate) fn report() {
    // In thread mode no fault is being handled.
    if adm_timer::cpu::level() != 0
        && let Some(floor) = take_hit()
    {
        let name = ptr::with_exposed_provenance::<&'static str>(floor - ROOM_BYTES);
        // SAFETY: the invariant, and the guard has been lifted.
        overflowed(unsafe { name.read_volatile() })
    }
}

/// Any other fault happens again once this has returned, and escalates to HardFault as it would have.
#[cfg(target_has_atomic = "ptr")]
fn report_or_escalate(fault: usize) {
    report();
    SHCSR.write(SHCSR.read() & !fault);
    synchronize();
}

#[cfg(target_has_atomic = "ptr")]
#[unsafe(no_mangle)]
extern "C" fn MemoryManagement() {
    report_or_escalate(MEMORY_FAULT);
}

#[cfg(target_has_atomic = "ptr")]
#[unsafe(no_mangle)]
extern "C" fn UsageFault() {
    report_or_escalate(USAGE_FAULT);
}
