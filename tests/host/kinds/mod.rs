//! What real systems declare beyond plain loops. `tests/worst_case` searches each kind for a broken promise.

mod best_effort;
mod jitter;
mod mutexes;
mod pipelines;
mod rates;
mod refusals;
mod services;
mod size;
