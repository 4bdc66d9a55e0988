//! An executor's memory without `std`: a `static`, which is all zero until it starts.
//!
//! # Invariants
//! It is started once, and its tables then belong to that one run loop.

#![allow(unsafe_code)]

use core::cell::UnsafeCell;
use core::mem::MaybeUninit;

use adm_timer::Port;

use crate::kernel::Memory;
use crate::kernel::run::RunLoop;
use crate::model::set::TaskSet;
use crate::policy::key::KeyFn;
use crate::policy::scheduler::Tables;
use crate::policy::slot::Slot;
use crate::policy::stats::IfMeasured;
use crate::policy::timers::{NEW_NODES, TimerNodes};
use crate::sync::rolled;
use crate::task::header::TaskHeader;
use crate::task::meter::Record;
use crate::task::platform::Platform;
use crate::task::shared::Shared;

#[repr(C)]
pub(super) struct Reserved<const N: usize> {
    shared: Shared,
    root: TaskHeader,
    headers: [TaskHeader; N],
    tables: UnsafeCell<TableMemory<N>>,
}

struct TableMemory<const N: usize> {
    slots: [MaybeUninit<Slot<'static>>; N],
    timers: [TimerNodes; N],
    records: [IfMeasured<Record>; N],
}

// SAFETY: the invariant, and the rest is `Sync`.
unsafe impl<const N: usize> Sync for Reserved<N> {}

impl<const N: usize> Reserved<N> {
    pub(super) const fn new() -> Self {
        Self {
            shared: Shared::new(Platform::new()),
            root: TaskHeader::new(),
            headers: [const { TaskHeader::new() }; N],
            tables: UnsafeCell::new(TableMemory {
                slots: [const { MaybeUninit::uninit() }; N],
                timers: [NEW_NODES; N],
                records: [[Record::NONE; _]; N],
            }),
        }
    }

    /// # Safety
    /// It is called at most once.
    #[inline(always)]
    pub(super) unsafe fn start(
        &'static self,
        tasks: &'static TaskSet<N>,
        port: &'static dyn Port,
        key: KeyFn,
    ) -> Started {
        let (shared, root, plan) = (&self.shared, &self.root, tasks.plan());
        // SAFETY: nothing has used any of this memory before, and all of it is static. Each slot
        // is written before it is taken to be initialised.
        let (tables, records) = unsafe {
            shared.platform.set_port(port);
            root.attach(shared);
            rolled(&self.headers).for_each(|header| header.attach(shared));
            let memory = &mut *self.tables.get();
            let slots = &mut memory.slots[..plan.ranked];
            for (slot, entry) in slots.iter_mut().zip(rolled(plan.entries)) {
                slot.write(Slot::new(entry));
            }
            let tables = Tables {
                plan,
                key,
                slots: slots.assume_init_mut(),
                timers: &mut memory.timers[..plan.ranked],
            };
            (tables, &mut memory.records)
        };
        root.with_alarm_waker(|waker| port.attach_executor(waker));
        Started(RunLoop::new(Memory {
            shared,
            port,
            headers: &self.headers,
            root,
            tables,
            records,
        }))
    }
}

/// Drops the tasks when it goes.
pub(super) struct Started(RunLoop);

impl core::ops::Deref for Started {
    type Target = RunLoop;

    fn deref(&self) -> &RunLoop {
        &self.0
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        self.0.shut_down();
        let root = self.0.kernel.borrow().root();
        root.with_alarm_waker(adm_timer::detach_executor);
    }
}
