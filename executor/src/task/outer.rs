//! The waker of the executor inside which this one runs. Callable from anywhere.
//!
//! That waker is foreign code, so it is never cloned, woken or dropped in a critical section. Nor
//! is it taken out to be woken: if that caller were preempted, more urgent wakes would find none.
//! So callers borrow it.
//!
//! # Invariants
//! A borrower has a copy of the waker, which it never drops. A waker that is replaced is not
//! dropped while it has any borrower.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::mem::{self, ManuallyDrop};
use core::task::Waker;

use critical_section::Mutex;

use crate::sync::section;

pub(super) struct OuterWaker(Mutex<Wakers>);

struct Wakers {
    current: Lent,
    /// An earlier one, which a borrower was using when it was replaced.
    replaced: Lent,
    /// The code that wakes it, which is linked only if a waker is ever set.
    wake: Cell<Option<fn(&OuterWaker)>>,
}

struct Lent {
    waker: Cell<Option<Waker>>,
    borrowers: Cell<usize>,
    /// Counts the wakers that have been replaced while borrowed, to tell them apart.
    generation: Cell<usize>,
}

impl Lent {
    const fn new() -> Self {
        Self {
            waker: Cell::new(None),
            borrowers: Cell::new(0),
            generation: Cell::new(0),
        }
    }
}

impl OuterWaker {
    pub(super) const fn new() -> Self {
        Self(Mutex::new(Wakers {
            current: Lent::new(),
            replaced: Lent::new(),
            wake: Cell::new(None),
        }))
    }

    fn with<R>(&self, call: impl FnOnce(&Wakers) -> R) -> R {
        section::with(|cs| call(self.0.borrow(cs)))
    }

    pub(super) fn set(&self, new: Option<Waker>) {
        let _unused = self.with(
            |Wakers {
                 current,
                 replaced,
                 wake,
             }| {
                wake.set(Some(Self::borrow_and_wake));
                let old = current.waker.take();
                if matches!((&old, &new), (Some(old), Some(new)) if old.will_wake(new)) {
                    current.waker.set(old);
                    return (new, None);
                }
                current.waker.set(new);
                let is_in_use = replaced.borrowers.get() > 0;
                if current.borrowers.get() == 0 {
                    return (
                        old,
                        if is_in_use {
                            None
                        } else {
                            replaced.waker.take()
                        },
                    );
                }
                let older = replaced.waker.replace(old);
                replaced.borrowers.set(current.borrowers.take());
                replaced.generation.set(current.generation.get());
                current.generation.update(|it| it.wrapping_add(1));
                if is_in_use {
                    // Wakes are held up in two wakers, and there is room to keep only one.
                    mem::forget(older);
                    return (None, None);
                }
                (older, None)
            },
        );
    }

    #[cold]
    #[inline(never)]
    pub(super) fn wake(&self) {
        self.with(|wakers| wakers.wake.get())
            .inspect(|wake| wake(self));
    }

    fn borrow_and_wake(&self) {
        struct Borrow<'a>(&'a OuterWaker, usize);
        impl Drop for Borrow<'_> {
            fn drop(&mut self) {
                self.0.with(
                    |Wakers {
                         current, replaced, ..
                     }| {
                        let mut both = [current, replaced].into_iter();
                        if let Some(lent) = both.find(|it| it.generation.get() == self.1) {
                            lent.borrowers.update(|n| n - 1);
                        }
                    },
                );
            }
        }
        let (waker, _borrow) = self.with(|Wakers { current, .. }| {
            current.borrowers.update(|n| n + 1);
            // SAFETY: the section keeps writers out. The copy is never dropped, and `set` drops no
            // waker that has borrowers.
            let waker = ManuallyDrop::new(unsafe { current.waker.as_ptr().read() });
            (waker, Borrow(self, current.generation.get()))
        });
        if let Some(waker) = &*waker {
            waker.wake_by_ref();
        }
    }
}
