//! What a running task can ask of the executor, apart from its next job.

pub(crate) mod checkpoint;
#[cfg(feature = "measure")]
pub(crate) mod measure;
pub(crate) mod monitor;
pub(crate) mod mutex;
pub(crate) mod rates;
pub(crate) mod sleep;
pub(crate) mod statistics;
#[cfg(feature = "measure")]
pub(crate) mod table;
pub(crate) mod watchdog;
