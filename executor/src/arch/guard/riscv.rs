//! RISC-V: one PMP entry for each stack. Only a locked entry binds machine mode, so it stays until reset.
//!
//! A trap has no stack of its own. The runtime's entry code therefore faults in the guard again and
//! again, each time a frame lower, until it is past. The room below the guard is for that.
//!
//! # Invariants
//! A hart's `IN_FORCE` pointer is set only within `Guard::during`, and points to that guard.

#![allow(unsafe_code)]

use core::arch::asm;
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ops::Range;
use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, compiler_fence};

use adm_timer::cpu;

use super::overflowed;
use crate::arch::switch;

const GUARD_BYTES: usize = 256;
const ROOM_BYTES: usize = 480 + GUARD_BYTES;
const ENTRIES: usize = 16;

// An entry's configuration: how it matches addresses, and its lock.
const MODE: u8 = 3 << 3;
const TOP_OF_RANGE: u8 = 1 << 3;
const ONE_WORD: u8 = 2 << 3;
const POWER_OF_TWO: u8 = 3 << 3;
const LOCKED: u8 = 1 << 7;
const NO_ACCESS: u8 = LOCKED | POWER_OF_TWO;

#[repr(align(256))]
pub(crate) struct Aligned;

#[repr(C, align(32))]
pub(crate) struct Room(UnsafeCell<MaybeUninit<[u8; ROOM_BYTES]>>);

impl Room {
    pub(crate) const fn new() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }
}

/// Clears and then sets bits of the register `$first + $index`, and gives what it then holds. A
/// register's number is part of the instruction.
macro_rules! update {
    ($first:literal + $index:expr, $clear:expr, $set:expr, [$($n:literal)*]) => {{
        let value: usize;
        match $index {
            // SAFETY: the callers change only an entry that is free, to guard memory that is adm's.
            $($n => unsafe {
                asm!(
                    "csrc {register}, {clear}",
                    "csrs {register}, {set}",
                    "csrr {value}, {register}",
                    register = const $first + $n,
                    clear = in(reg) $clear,
                    set = in(reg) $set,
                    value = lateout(reg) value,
                    options(nostack),
                )
            },)*
            _ => value = 0,
        }
        value
    }};
}

/// Gives an entry's configuration, after replacing it if there is a `new` one.
fn configuration(entry: usize, new: Option<u8>) -> u8 {
    let shift = entry % 4 * 8;
    let (clear, set) = new.map_or((0, 0), |new| (0xff << shift, usize::from(new) << shift));
    (update!(0x3a0 + entry / 4, clear, set, [0 1 2 3]) >> shift) as u8
}

/// The same for its address, which counts words.
fn address(entry: usize, new: Option<usize>) -> usize {
    let (clear, set) = new.map_or((0, 0), |new| (usize::MAX, new));
    update!(0x3b0 + entry, clear, set, [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15])
}

/// The words that an entry matches.
fn words(entry: usize) -> Range<usize> {
    let at = address(entry, None);
    match configuration(entry, None) & MODE {
        TOP_OF_RANGE => entry.checked_sub(1).map_or(0, |it| address(it, None))..at,
        ONE_WORD => at..at.saturating_add(1),
        POWER_OF_TWO => {
            let mask = at ^ at.wrapping_add(1);
            at & !mask..(at | mask).saturating_add(1)
        }
        _ => 0..0,
    }
}

/// Locks an entry over `guard`, unless one is there. The first entry that matches an address decides.
fn protect(guard: Range<usize>) -> bool {
    let wanted = guard.start / 4..guard.end / 4;
    let encoded = wanted.start | (wanted.len() / 2 - 1);
    for entry in 0..ENTRIES {
        let (matched, present) = (words(entry), configuration(entry, None));
        if matched.start < wanted.end && wanted.start < matched.end {
            return matched == wanted && present == NO_ACCESS;
        }
        let bounds_the_next = configuration(entry + 1, None) & MODE == TOP_OF_RANGE;
        if present & (MODE | LOCKED) == 0 && !bounds_the_next {
            // Tried unlocked first: the entry may not exist, or be too coarse.
            address(entry, Some(encoded));
            configuration(entry, Some(POWER_OF_TWO));
            let fits = words(entry) == wanted;
            return configuration(entry, Some(if fits { NO_ACCESS } else { 0 })) == NO_ACCESS;
        }
    }
    false
}

pub(crate) struct Guard {
    name: &'static str,
    /// Where the room ends and the stack begins.
    floor: usize,
}

static IN_FORCE: [AtomicPtr<Guard>; cpu::CORES] =
    [const { AtomicPtr::new(ptr::null_mut()) }; cpu::CORES];

impl Guard {
    /// # Safety
    /// The caller has claimed the stack of `room`.
    pub(crate) unsafe fn new(
        room: &'static Room,
        name: &'static str,
    ) -> Result<Self, &'static str> {
        let floor = ptr::from_ref(room).addr() + ROOM_BYTES;
        critical_section::with(|_| protect(floor - GUARD_BYTES..floor))
            .then_some(Self { name, floor })
            .ok_or(
                "needs a free PMP entry ahead of any that covers its Stack: \
                 free one, or turn off adm's `stack-guard`",
            )
    }

    #[inline]
    pub(crate) fn during<R>(&self, run: impl FnOnce() -> R) -> R {
        let in_force = &IN_FORCE[cpu::core()];
        compiler_fence(SeqCst);
        in_force.store(ptr::from_ref(self).cast_mut(), Relaxed);
        let result = run();
        in_force.store(ptr::null_mut(), Relaxed);
        compiler_fence(SeqCst);
        result
    }
}

/// Not every core gives the address of a fault, so a handler that is in the room is proof too.
#[inline]
pub(crate) fn report() {
    extern "C" fn stop(guard: &Guard) -> ! {
        overflowed(guard.name)
    }
    // SAFETY: the invariant.
    let guard = unsafe { IN_FORCE[cpu::core()].load(Relaxed).as_ref() };
    let (Some(guard), Some(executor)) = (guard, switch::kept_stack_pointer()) else {
        return;
    };
    let (stack_pointer, address): (usize, usize);
    // SAFETY: it copies two registers.
    unsafe {
        asm!("mv {}, sp", "csrr {}, mtval", out(reg) stack_pointer, out(reg) address, options(nomem, nostack));
    }
    let room = guard.floor - ROOM_BYTES..guard.floor;
    if room.contains(&stack_pointer) || room.contains(&address) {
        // SAFETY: the executor's stack is free below its saved pointer, and nothing returns. A
        // panic needs more stack than is left here.
        unsafe {
            asm!(
                "csrci mstatus, 8",
                "mv sp, {executor}",
                "tail {stop}",
                executor = in(reg) executor,
                stop = sym stop,
                in("a0") guard,
                options(noreturn),
            )
        }
    }
}
