//! `adm::testing`, and whether it tells the truth.

mod charging;
mod driving;
mod faults;
mod measuring;
mod same_everywhere;
mod search;
