//! Seeing a schedule: as a picture, in Perfetto, or as text.
//!
//! A [`Trace`] comes from [`Sim::trace`](crate::testing::Sim::trace), or from the dump of a
//! [`Recorder`](crate::Recorder) on a chip.

pub(crate) mod format;
pub(crate) mod recorder;

#[cfg(feature = "std")]
mod builder;
#[cfg(feature = "std")]
mod error;
#[cfg(feature = "std")]
mod lanes;
#[cfg(feature = "std")]
mod read;
#[cfg(feature = "std")]
mod views;

#[cfg(feature = "std")]
pub(crate) use lanes::in_millis;
#[cfg(feature = "std")]
pub use {error::ParseError, lanes::Trace};
