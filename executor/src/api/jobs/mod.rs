//! How a task waits for its next job, by period, by any future or by a trigger, and what a job can
//! know of itself. Asking for the next job is what ends the current one.

mod delay;
pub(crate) mod event;
pub(crate) mod job;
pub(crate) mod release;
pub(crate) mod trigger;
#[cfg_attr(not(feature = "std"), path = "twins_none.rs")]
pub(crate) mod twins;
