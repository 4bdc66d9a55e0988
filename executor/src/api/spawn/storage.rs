//! Static memory for a task, and who is using it.
//!
//! # Invariants
//! The memory has two users, the task's future and its handle, and is free again when both have
//! gone. Only the context that has claimed it touches it. Claiming and freeing take a critical
//! section, since the next spawn may be on another core.

#![allow(unsafe_code)]

use core::cell::{Cell, UnsafeCell};
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicU8, Ordering};

use crate::kernel::{current, tasks};
use crate::sync::section;
use crate::task::header::TaskHeader;

/// How many of a task's future and handle are using its memory.
pub(crate) struct Users(AtomicU8);

impl Users {
    pub(crate) const fn new() -> Self {
        Self(AtomicU8::new(0))
    }

    /// Takes the memory for a future and its handle, if it is free.
    #[inline(never)]
    pub(crate) fn claim(&self) -> bool {
        section::with(|_| {
            let free = self.0.load(Ordering::Relaxed) == 0;
            if free {
                self.0.store(2, Ordering::Relaxed);
            }
            free
        })
    }

    #[inline(never)]
    pub(crate) fn leave(&self, users: u8) {
        section::with(|_| {
            self.0
                .store(self.0.load(Ordering::Relaxed) - users, Ordering::Relaxed)
        });
    }

    #[cfg(all(feature = "macros", feature = "preempt", not(feature = "std")))]
    pub(crate) fn is_free(&self) -> bool {
        self.0.load(Ordering::Relaxed) == 0
    }

    /// Whether the caller, who is one of the two, has outlived the other.
    pub(super) fn is_last(&self) -> bool {
        self.0.load(Ordering::Relaxed) == 1
    }
}

/// Memory for one task.
#[repr(C)]
pub struct Storage<const BYTES: usize> {
    aligned: [usize; 0],
    pub(super) bytes: UnsafeCell<MaybeUninit<[u8; BYTES]>>,
    pub(super) users: Users,
}

// SAFETY: the invariant.
unsafe impl<const BYTES: usize> Sync for Storage<BYTES> {}

impl<const BYTES: usize> Storage<BYTES> {
    /// Free memory.
    #[expect(clippy::new_without_default, reason = "only the macro makes one")]
    pub const fn new() -> Self {
        Self {
            aligned: [],
            bytes: UnsafeCell::new(MaybeUninit::uninit()),
            users: Users::new(),
        }
    }
}

/// Room for a background task's header, where there is no allocator to make one.
///
/// Each [`Storage`] has one, so its task starts wherever its memory is free, as it does on the host.
/// The linker drops it if the task is known to have a deadline. Wakers may point to a header for
/// ever, so the first executor to get it keeps it.
pub struct Spare {
    header: UnsafeCell<MaybeUninit<TaskHeader>>,
    is_given: Cell<bool>,
}

// SAFETY: `give` is never called twice at once, and writes only the first time. A header is `Sync`.
unsafe impl Sync for Spare {}

impl Spare {
    /// An empty one.
    #[expect(clippy::new_without_default, reason = "only the macro makes one")]
    pub const fn new() -> Self {
        Self {
            header: UnsafeCell::new(MaybeUninit::uninit()),
            is_given: Cell::new(false),
        }
    }

    /// Gives the header to the current executor, unless an executor has it already.
    ///
    /// # Safety
    /// The caller has claimed the storage that this belongs to, and there is no `std`.
    #[inline(never)]
    pub(super) unsafe fn give(&'static self) {
        if self.is_given.get() {
            return;
        }
        current::try_with(|kernel| {
            self.is_given.set(true);
            let place = self.header.get().cast::<TaskHeader>();
            // SAFETY: it had not been given, so nothing refers to it. The header is new and static,
            // and without `std` so is the executor.
            tasks::adopt(kernel, unsafe {
                place.write(TaskHeader::new());
                (*place).attach(kernel.shared());
                &*place
            });
        });
    }
}
