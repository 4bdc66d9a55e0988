//! An executor's memory with `std`: on the heap, since wakers count references to it.
//!
//! # Invariants
//! The kernel's `'static` references stand for the life of [`Started`]'s memory. Only the run loop and
//! its tasks keep them, and both go first. Whatever else holds a header holds it through a waker.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;
use core::task::Waker;

use adm_timer::Port;
use embassy_time::Instant;

use crate::kernel::Memory;
use crate::kernel::run::RunLoop;
use crate::model::plan::Plan;
use crate::model::set::TaskSet;
use crate::policy::key::{self, KeyFn};
use crate::policy::scheduler::Tables;
use crate::policy::slot::Slot;
use crate::policy::timers::NEW_NODES;
use crate::sync::atomic::AtomicBool;
use crate::task::meter::Record;
use crate::task::platform::{Pinned, Platform};

/// A run loop with the memory that it borrows. It drops the tasks when it goes.
pub(crate) struct Started {
    // It is boxed because references in an argument, as in `drop(sim)`, must stay valid until that
    // call returns.
    run_loop: Box<RunLoop>,
    _memory: Box<dyn Any>,
}

impl Started {
    pub(crate) fn new(plan: Plan<'_>, port: Arc<dyn Port>) -> Self {
        let owned = Platform::new_shared(port);
        let config = Pinned::new(Box::new(*plan.config));
        let entries: Pinned<[_]> = Pinned::new(plan.entries.into());
        // SAFETY: the invariant.
        let (shared, plan) = unsafe {
            let plan = Plan {
                config: config.0.as_ref(),
                entries: entries.0.as_ref(),
                ..plan
            };
            (&*Arc::as_ptr(&owned), plan)
        };
        let ranked = &plan.entries[..plan.ranked];
        let mut slots = Pinned::new(ranked.iter().map(Slot::new).collect());
        let mut timers = Pinned::new(ranked.iter().map(|_| NEW_NODES).collect());
        let mut past = Pinned::new(plan.entries.iter().map(|_| [Record::NONE]).collect());
        // SAFETY: the invariant, and these are the only references to the tables.
        let (tables, records) = unsafe {
            let tables = Tables {
                plan,
                key: key::select(plan.config),
                slots: slots.0.as_mut(),
                timers: timers.0.as_mut(),
            };
            (tables, past.0.as_mut())
        };
        let memory = Memory {
            shared,
            port: &*shared.platform.port,
            headers: shared.platform.add_headers(plan.entries.len()),
            root: &shared.platform.add_headers(1)[0],
            tables,
            records,
        };
        Self {
            run_loop: Box::new(RunLoop::new(memory)),
            _memory: Box::new((slots, timers, past, entries, config, owned)),
        }
    }
}

impl core::ops::Deref for Started {
    type Target = RunLoop;

    fn deref(&self) -> &RunLoop {
        &self.run_loop
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        self.run_loop.shut_down();
    }
}

/// An `Executor` reserves nothing here.
pub(super) struct Reserved<const N: usize>;

impl<const N: usize> Reserved<N> {
    pub(super) const fn new() -> Self {
        Self
    }

    /// # Safety
    /// Nothing is required here.
    pub(super) unsafe fn start(
        &self,
        tasks: &TaskSet<N>,
        port: &'static dyn Port,
        _: KeyFn,
    ) -> Started {
        Started::new(tasks.plan(), Arc::new(Borrowed(port)))
    }
}

struct Borrowed(&'static dyn Port);

impl Port for Borrowed {
    fn now(&self) -> Instant {
        self.0.now()
    }

    fn ring(&self) {
        self.0.ring();
    }

    fn idle(&self, until: Instant, all_clear: &AtomicBool) {
        self.0.idle(until, all_clear);
    }

    fn set_alarm(&self, at: Instant, waker: &Waker) {
        self.0.set_alarm(at, waker);
    }

    fn wake_at(&self, at: Instant, waker: &Waker) {
        self.0.wake_at(at, waker);
    }

    fn has_own_timers(&self) -> bool {
        self.0.has_own_timers()
    }

    fn expire(&self, now: Instant) -> Instant {
        self.0.expire(now)
    }

    fn reserve(&self, sleepers: usize) {
        self.0.reserve(sleepers);
    }
}
