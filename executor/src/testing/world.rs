//! The world outside a simulated executor: its interrupts, and the record of what happened.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};

use crate::model::time::Ticks;
use crate::policy::event::Event;
use crate::runtime::job::Job;
use crate::runtime::script::{Extra, Script};

type Handler = Box<dyn FnOnce()>;

#[derive(Default)]
pub(super) struct World {
    /// By time, and then in the order in which they were set.
    interrupts: RefCell<BTreeMap<(Ticks, u64), Handler>>,
    serial: Cell<u64>,
    pub(super) events: RefCell<Vec<Event>>,
    pub(super) panics: RefCell<Vec<String>>,
}

impl World {
    pub(super) fn interrupt(&self, at: Ticks, handler: Handler) {
        let serial = self.serial.replace(self.serial.get() + 1);
        self.interrupts.borrow_mut().insert((at, serial), handler);
    }

    fn pop_due(&self, now: Ticks) -> Option<Handler> {
        let mut interrupts = self.interrupts.borrow_mut();
        Some(
            interrupts
                .first_entry()
                .filter(|first| first.key().0 <= now)?
                .remove(),
        )
    }
}

impl Script for World {
    fn next(&self) -> Ticks {
        self.interrupts
            .borrow()
            .first_key_value()
            .map_or(Ticks::MAX, |((at, _), _)| *at)
    }

    fn fire(&self, now: Ticks) {
        while let Some(handler) = self.pop_due(now) {
            handler();
        }
    }

    fn extra(&self, _rank: usize, _job: &Job) -> Extra {
        Extra::default()
    }

    fn record(&self, event: &Event) {
        self.events.borrow_mut().push(*event);
    }

    fn panicked(&self, task: &'static str, message: &str) {
        self.panics
            .borrow_mut()
            .push(format!("task `{task}` panicked: {message}"));
    }
}
