//! A job's life in the scheduler. [`Phase`](super::slot::Phase) has the diagram.
//!
//! Only a task's oldest job has a place here. The jobs behind it are implied by the period or wait
//! in a trigger's backlog, and each is judged from its own arrival when its turn comes.

mod arrival;
mod best_effort;
mod dispatch;
mod end;
mod flood;
mod next_arrival;
mod pace;
mod rate;
mod review;
mod service;

pub(crate) use arrival::Listening;
pub(super) use best_effort::Leftover;
pub(crate) use dispatch::Next;
pub(super) use pace::Pace;
pub(crate) use pace::Rate;
