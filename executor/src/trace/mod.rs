//! Seeing a schedule: as a picture, in Perfetto, or as text.
//!
//! A [`Trace`] comes from [`Sim::trace`](crate::testing::Sim::trace), or from the dump of a
//! [`Recorder`](crate::Recorder) on a chip.

mod json;
mod lanes;
mod parse;
mod svg;
mod text;

pub use lanes::Trace;
pub(crate) use lanes::in_millis;
pub use parse::ParseError;
