//! The recorder and the views of a schedule.

mod damage;
mod isolation;
mod large;
mod logs;
mod samples;
mod views;
