//! The host's monotonic clock, in ticks since it was first read.

use std::sync::LazyLock;

use embassy_time::{Instant, TICK_HZ};

pub(crate) const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// The time, and how many nanoseconds are left of this tick.
#[inline]
fn read() -> (Instant, u64) {
    static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    let passed = START.elapsed();
    let fraction = u64::from(passed.subsec_nanos()) * TICK_HZ;
    let ticks = passed.as_secs() * TICK_HZ + fraction / NANOS_PER_SECOND;
    let left = (NANOS_PER_SECOND - fraction % NANOS_PER_SECOND) / TICK_HZ;
    (Instant::from_ticks(ticks), left)
}

#[cfg(any(not(target_arch = "x86_64"), miri))]
#[inline]
pub(crate) fn now() -> Instant {
    read().0
}

/// Asking the system takes longer than the rest of a turn, and many turns fit in one tick. So the last
/// answer stands while the time-stamp counter shows that its tick cannot have ended.
///
/// A count is taken to last a nanosecond at most. On a processor below 1 GHz an answer can be stale
/// by a fraction of a microsecond.
#[cfg(all(target_arch = "x86_64", not(miri)))]
#[allow(unsafe_code)]
#[inline]
pub(crate) fn now() -> Instant {
    use core::cell::Cell;

    const MOST_COUNTS: u64 = 1000;
    std::thread_local! {
        /// The last answer, the count just before it, and for how many counts it holds.
        static LAST: Cell<(Instant, u64, u64)> = const { Cell::new((Instant::MIN, 0, 0)) };
    }
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    let count = unsafe { core::arch::x86_64::_rdtsc() };
    let (last, since, holds) = LAST.get();
    if count.wrapping_sub(since) < holds {
        return last;
    }
    let (now, left) = read();
    LAST.set((now, count, left.min(MOST_COUNTS)));
    now
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_system() {
        for _ in 0..100_000 {
            let (before, now, after) = (read().0, now(), read().0);
            // One tick allows for a slow counter.
            assert!(before.as_ticks() <= now.as_ticks() + 1 && now <= after);
        }
    }
}
