//! What the user declares, and what follows from it: plain data and `const` functions.

mod analysis;
pub(crate) mod check;
pub(crate) mod config;
pub(crate) mod costs;
pub(crate) mod error;
pub(crate) mod limit;
pub(crate) mod plan;
pub(crate) mod set;
pub(crate) mod task;
pub(crate) mod time;
pub(crate) mod value;
