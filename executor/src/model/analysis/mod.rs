//! Response-time analysis. The manual's page on the analysis has the argument for each bound.
//!
//! Times are checked against their limits before they get here, and no job weighs more than its
//! period, so no sum overflows. The loops call little, because the compiler limits the calls and
//! rounds that a `const` may take.

pub(super) mod blocking;
mod executor_time;
mod mutexes;
pub(super) mod order;
mod prices;
pub(super) mod protection;
pub(super) mod response;
mod spare;

use super::limit::Ranks;

/// The tasks more urgent than `rank`.
pub(super) const fn above(rank: usize) -> Ranks {
    (1 << rank) - 1
}
