//! Running real tasks in virtual time, from an ordinary `#[test]`.

mod sim;
mod world;

pub use sim::Sim;
