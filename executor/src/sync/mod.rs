//! Small tools for shared state, most of it shared with other contexts. They know nothing of tasks.

pub(crate) mod atomic;
pub(crate) mod flags;
pub(crate) mod section;
pub(crate) mod unwind;
pub(crate) mod waiters;

/// Keeps the compiler from unrolling the loop that calls it, which would only take flash.
#[inline]
pub(crate) const fn keep_rolled() {
    core::hint::black_box(());
}

/// The items, for a loop that should stay rolled although the compiler could tell how many they are.
#[inline]
pub(crate) fn rolled<T>(items: &[T]) -> impl Iterator<Item = &T> {
    core::hint::black_box(items)
        .iter()
        .inspect(|_| keep_rolled())
}
