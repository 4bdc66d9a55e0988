//! An executor's memory with `std`: on the heap, since wakers count references to it.
//!
//! # Invariants
//! The kernel's `'static` references stand for the life of [`Started`]'s memory. Only the kernel and
//! its tasks keep them, and both go first. Whatever else holds a header holds it through a waker.

#![allow(unsafe_code)]

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;
use core::cell::Cell;
use core::task::Waker;

use adm_timer::Port;
use embassy_time::Instant;

use crate::kernel::{Kernel, Memory, run};
use crate::model::plan::Plan;
use crate::rules;
use crate::sched::Tables;
use crate::sched::slot::Slot;
use crate::sched::timers::Nodes;
use crate::set::TaskSet;
use crate::sync::atomic::AtomicBool;
use crate::task::meter::Record;
use crate::task::platform::{Pinned, Platform};

/// A kernel with the memory that it borrows. It drops the tasks when it goes.
pub(crate) struct Started {
    // It is boxed because references in an argument, as in `drop(sim)`, must stay valid until that
    // call returns.
    kernel: Box<Kernel>,
    _memory: Box<dyn Any>,
}

impl Started {
    pub(crate) fn new(plan: Plan<'_>, port: Arc<dyn Port>) -> Self {
        let owned = Platform::new_shared(port);
        let fixed = Pinned::new(Box::new((
            *plan.config,
            *plan.digest,
            rules::for_plan(plan),
        )));
        let entries: Pinned<[_]> = Pinned::new(plan.entries.into());
        // SAFETY: the invariant.
        let (shared, (config, digest, rules), listed) =
            unsafe { (&*Arc::as_ptr(&owned), fixed.0.as_ref(), entries.0.as_ref()) };
        let plan = Plan {
            config,
            digest,
            entries: listed,
            ..plan
        };
        let ranked = listed[..plan.ranked].iter().enumerate();
        let slots = Pinned::new(ranked.map(|(rank, entry)| Slot::new(rank, entry)).collect());
        let timers = Pinned::new((0..2 * plan.ranked).map(|_| Nodes::default()).collect());
        let past = Pinned::new(listed.iter().map(|_| [Cell::new(Record::NONE)]).collect());
        // SAFETY: the invariant.
        let (tables, records) = unsafe {
            let (releases, checks) = <[_]>::split_at(timers.0.as_ref(), plan.ranked);
            let tables = Tables {
                plan,
                rules,
                slots: slots.0.as_ref(),
                releases,
                checks,
            };
            (tables, past.0.as_ref())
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
            kernel: Box::new(Kernel::new(memory)),
            _memory: Box::new((slots, timers, past, entries, fixed, owned)),
        }
    }
}

impl core::ops::Deref for Started {
    type Target = Kernel;

    fn deref(&self) -> &Kernel {
        &self.kernel
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        run::shut_down(&self.kernel);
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
    pub(super) unsafe fn start(&self, tasks: &TaskSet<N>, port: &'static dyn Port) -> Started {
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
