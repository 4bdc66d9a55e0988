//! What a running task can ask of the executor.

pub(crate) mod checkpoint;
pub(crate) mod jobs;
#[cfg(feature = "measure")]
pub(crate) mod measure;
pub(crate) mod monitor;
pub(crate) mod mutex;
pub(crate) mod observing;
pub(crate) mod rates;
pub(crate) mod sleep;
pub(crate) mod spawn;
#[cfg(feature = "measure")]
pub(crate) mod table;
pub(crate) mod watchdog;
