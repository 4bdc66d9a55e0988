//! Who gets the CPU under each policy, and what is reported.

mod against_fixed_priorities;
mod isolation;
mod isolation_model;
mod recovery;
mod state_machine;
mod unseen_faults;
mod vectors;
mod windows;
