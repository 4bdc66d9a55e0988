//! The host's tests, which see only the public API. `cargo test --test host safety::` runs one folder.
//!
//! Three others are programs of their own: `memory` replaces the allocator, `misuse` runs the compiler,
//! and `tests/mutants` builds `worst_case` alone against a changed library.

mod analysis;
mod common;
mod kinds;
mod safety;
mod scheduling;
mod simulator;
mod tasks;
mod trace;
