//! How many tasks a set can hold.

/// A size of [`TaskSet`](crate::TaskSet) that every build has room for.
///
/// A set can hold 128 tasks on the host, and on a chip with the `large-sets` feature. Background
/// tasks that are not listed do not count.
pub const MAX_TASKS: usize = 64;

/// The most tasks in one set, in this build.
pub(crate) const MOST_TASKS: usize = Ranks::BITS as usize;

/// A set of tasks for the analysis, one bit for each rank.
#[cfg(feature = "large-sets")]
pub(crate) type Ranks = u128;
#[cfg(not(feature = "large-sets"))]
pub(crate) type Ranks = u64;

/// The most named mutexes in one set, and in one task's declaration.
pub(super) const MOST_MUTEXES: usize = 32;
pub(super) const MOST_LOCKS: usize = 6;
