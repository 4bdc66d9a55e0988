//! An executor's memory without `std`: a `static`, which is all zero until it starts.
//!
//! # Invariants
//! It is started once, and its tables then belong to that one kernel.

#![allow(unsafe_code)]

use core::cell::{Cell, UnsafeCell};
use core::mem::MaybeUninit;

use adm_timer::Port;

use crate::kernel::{Kernel, Memory, run};
use crate::sched::Tables;
use crate::sched::slot::Slot;
use crate::sched::stats::IfMeasured;
use crate::sched::timers::Nodes;
use crate::set::TaskSet;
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
    slots: [MaybeUninit<Slot>; N],
    releases: [Nodes; N],
    checks: [Nodes; N],
    records: [IfMeasured<Cell<Record>>; N],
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
                releases: [const { [Cell::new(0), Cell::new(0)] }; N],
                checks: [const { [Cell::new(0), Cell::new(0)] }; N],
                records: [const { [const { Cell::new(Record::NONE) }; _] }; N],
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
            for (rank, (slot, entry)) in slots.iter_mut().zip(rolled(plan.entries)).enumerate() {
                slot.write(Slot::new(rank, entry));
            }
            let tables = Tables {
                plan,
                rules: tasks.rules(),
                slots: slots.assume_init_ref(),
                releases: &memory.releases[..plan.ranked],
                checks: &memory.checks[..plan.ranked],
            };
            (tables, &memory.records)
        };
        root.with_alarm_waker(|waker| port.attach_executor(waker));
        Started(Kernel::new(Memory {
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
pub(super) struct Started(Kernel);

impl core::ops::Deref for Started {
    type Target = Kernel;

    fn deref(&self) -> &Kernel {
        &self.0
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        run::shut_down(&self.0);
        self.0.root().with_alarm_waker(adm_timer::detach_executor);
    }
}
