//! Passing the executor's events on to the `tracing` crate.

use tracing::Level;

use super::{Event, EventKind};

pub(super) fn publish(event: &Event) {
    // A level must be a constant.
    macro_rules! at_level {
        ($level:expr) => {
            tracing::event!(
                target: "adm",
                $level,
                task = event.task,
                job = event.job,
                at_us = event.at.as_micros(),
                "{:?}",
                event.kind
            )
        };
    }
    match event.kind {
        EventKind::Running | EventKind::Paused | EventKind::Borrowing | EventKind::Taking => {
            at_level!(Level::TRACE)
        }
        kind if kind.is_alert() => at_level!(Level::WARN),
        _ => at_level!(Level::DEBUG),
    }
}
