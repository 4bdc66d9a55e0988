//! The run loop, which puts the scheduler to work on real futures.
//!
//! The [`Kernel`] is one executor's state. The layers above reach it through [`current`], and call
//! the functions that these files define.
//!
//! | file | its part |
//! |---|---|
//! | `step` | one turn: take in the wakes, pick a task, poll it, charge it and settle its job |
//! | `run` | the loops around that step, on a core of its own and inside another executor |
//! | `clock` | telling a task's own time from the executor's, and measuring its stretches |
//! | `alarm` | the one alarm, and sleep |
//! | `checkpoint` | the same decision as a step's, in the middle of a poll |
//! | `tasks`, `jobs` | a task's start and end, and what its code says about its jobs |
//! | `inherit`, `contention` | priority inheritance, and tasks that only wake each other |
//! | `measure` | holds, suspensions, idle time, and the records of background tasks |
//! | `simulation` | what virtual time does differently |

pub(crate) mod alarm;
pub(crate) mod checkpoint;
pub(crate) mod clock;
mod contention;
pub(crate) mod current;
mod in_order;
pub(crate) mod inherit;
pub(crate) mod jobs;
pub(crate) mod measure;
pub(crate) mod run;
pub(crate) mod simulation;
mod state;
pub(crate) mod step;
pub(crate) mod tasks;

pub(crate) use state::{Again, Kernel, Memory};
