//! The scheduler: jobs, accounts, timers and the choice of who runs.
//!
//! It is plain data and functions. It has no wakers, clock, heap or `unsafe`, and the time is always
//! passed in. The kernel drives it with four calls:
//!
//! | call | when |
//! |---|---|
//! | [`routine::wake`] | a task has been woken |
//! | [`pick::pick`] | the CPU is free, or the running task has reached a checkpoint |
//! | [`payment::charge`] | the running task has had some time |
//! | [`job::settle`] | its poll has returned |
//!
//! Whatever changes a task ends with [`job::review`], which brings its job and its account up to
//! date, puts it in the right queue, and has its timers set. So `pick` only has to read the queues.
//! A task that is in order has a short way through the same changes, which is in [`routine`].
//! What only some sets need is in `rules`, and is reached through the pointers in [`Rules`].

pub(crate) mod account;
pub(crate) mod backlog;
pub(crate) mod check;
pub(crate) mod claim;
pub(crate) mod counters;
mod decision;
#[cfg(debug_assertions)]
mod invariants;
pub(crate) mod job;
pub(crate) mod pace;
pub(crate) mod payment;
pub(crate) mod pick;
pub(crate) mod queue;
pub(crate) mod ranks;
pub(crate) mod routine;
mod scheduler;
pub(crate) mod slot;
pub(crate) mod stats;
pub(crate) mod timers;
pub(crate) mod window;

pub(crate) use scheduler::{DropRules, Rules, Scheduler, ServiceRules, Tables};
