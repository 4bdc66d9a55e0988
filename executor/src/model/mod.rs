//! What the user declares, and what follows from it: plain data and `const` functions.

pub(crate) mod analysis;
pub(crate) mod config;
pub(crate) mod error;
pub(crate) mod set;
mod spare;
pub(crate) mod summary;
pub(crate) mod task;
pub(crate) mod time;
pub(crate) mod value;

/// Keeps the compiler from unrolling the loop that calls it, which would only take flash.
#[inline(always)]
pub(crate) const fn keep_rolled() {
    core::hint::black_box(());
}
