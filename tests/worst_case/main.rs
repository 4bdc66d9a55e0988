//! Searches that try to break the bounds and the promises on the executor, in virtual time.

mod case;
mod climb;
mod definitions;
mod draw;
mod family;
mod fault_free;
mod kinds;
mod plots;
mod program;
mod protection;
mod recovery;
mod run;
mod textbook;
mod tightness;
