//! The run loop, and the scheduler put to work on real futures.
//!
//! The [`Kernel`] is one executor's state. Its fields are private to this folder: the layers above
//! reach it through [`current`], and call the operations that these files define.
//!
//! | file | its part |
//! |---|---|
//! | `run` | the loop: decide, poll, retire, and sleep when nothing is ready |
//! | `turn` | deciding and retiring |
//! | `choice` | who runs when rank alone does not say |
//! | `clock` | charging CPU time, measuring stretches, and the alarm |
//! | `checkpoint` | a decision in the middle of a poll, and a poll that is preempted |
//! | `tasks`, `jobs` | a task's start and end, and a job's |
//! | `inherit`, `contention` | priority inheritance, and tasks that only wake each other |
//! | `measure` | holds, suspensions, idle time, and the records of background tasks |
//! | `environment` | where events go, and what virtual time does differently |

pub(crate) mod checkpoint;
mod choice;
mod clock;
mod contention;
pub(crate) mod current;
pub(crate) mod environment;
mod inherit;
mod jobs;
pub(crate) mod measure;
pub(crate) mod run;
mod state;
mod tasks;
mod turn;

pub(crate) use state::{Again, Kernel, Memory};
