//! Durations in short form, and the tick counts that the scheduler keeps.

use embassy_time::{Duration, TICK_HZ};

/// A point in time, or a period, in ticks. Sixty-four bits do not wrap.
pub(crate) type Ticks = u64;

/// A length of time within one job, in ticks. It is one machine word, for speed.
pub(crate) type Span = usize;

/// The longest period or offset. Sums of a few hundred of them still fit in 64 bits.
pub(crate) const MAX_TICKS: Ticks = 1 << 48;

/// The longest deadline, or any other [`Span`] that is declared.
pub(crate) const MAX_SPAN: Span = span(min(isize::MAX as Ticks, MAX_TICKS));

/// How long late jobs and background tasks each keep the CPU while they take turns.
pub(crate) const TURN: Ticks = ms(1).as_ticks();

/// `ticks`, or the largest span if it does not fit.
#[inline(always)]
pub(crate) const fn span(ticks: Ticks) -> Span {
    if ticks > Span::MAX as Ticks {
        Span::MAX
    } else {
        ticks as Span
    }
}

pub(crate) const fn duration(span: Span) -> Duration {
    Duration::from_ticks(span as Ticks)
}

/// `Ord::min` is not `const`.
pub(crate) const fn min(a: Ticks, b: Ticks) -> Ticks {
    if a < b { a } else { b }
}

pub(crate) const fn max(a: Ticks, b: Ticks) -> Ticks {
    if a > b { a } else { b }
}

/// `ticks / period`, up to `u32::MAX`. Finding it bit by bit keeps a 64-bit divide out of flash.
pub(crate) fn quotient(mut ticks: Ticks, period: Ticks) -> u32 {
    let (mut step, mut bit, mut quotient) = (period, 1u32, 0);
    while step <= ticks / 2 && bit < 1 << 31 {
        (step, bit) = (step * 2, bit * 2);
    }
    while bit > 0 {
        if step <= ticks {
            (ticks, quotient) = (ticks - step, quotient | bit);
        }
        (step, bit) = (step / 2, bit / 2);
    }
    quotient
}

/// Whether a microsecond is not a whole number of ticks.
pub(crate) const ROUNDS_MICROS: bool = !TICK_HZ.is_multiple_of(1_000_000);

/// A deadline or a least gap in ticks, on the safe side of what the user wrote.
///
/// A `Duration` is rounded up as it is made. Where a microsecond is not a whole number of ticks, a
/// duration that is not a whole number of microseconds has been rounded, and loses that tick again.
pub(crate) const fn at_most(time: Duration) -> Ticks {
    let ticks = time.as_ticks();
    let exact = !ROUNDS_MICROS || (ticks % TICK_HZ * 1_000_000).is_multiple_of(TICK_HZ);
    if exact { ticks } else { ticks - 1 }
}

const LARGEST_COUNT: u64 = u64::MAX / TICK_HZ - 1_000_000;

/// Microseconds, rounded up to whole ticks. Too large a number gives `Duration::MAX`.
#[inline]
pub const fn us(micros: u64) -> Duration {
    if micros > LARGEST_COUNT {
        Duration::MAX
    } else {
        Duration::from_micros(micros)
    }
}

/// Milliseconds, rounded up to whole ticks. Too large a number gives `Duration::MAX`.
#[inline]
pub const fn ms(millis: u64) -> Duration {
    if millis > LARGEST_COUNT {
        Duration::MAX
    } else {
        Duration::from_millis(millis)
    }
}

/// Seconds. Too large a number gives `Duration::MAX`.
#[inline]
pub const fn secs(seconds: u64) -> Duration {
    Duration::from_ticks(seconds.saturating_mul(TICK_HZ))
}

/// Whole microseconds, for messages.
pub(crate) const fn micros(time: Duration) -> u64 {
    let (seconds, rest) = (time.as_ticks() / TICK_HZ, time.as_ticks() % TICK_HZ);
    seconds
        .saturating_mul(1_000_000)
        .saturating_add(rest * 1_000_000 / TICK_HZ)
}
