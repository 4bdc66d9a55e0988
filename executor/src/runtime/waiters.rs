//! A list of wakers that is linked through the futures which wait, so it cannot be full.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::marker::PhantomPinned;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::Waker;

use critical_section::{CriticalSection, Mutex};

/// Points to a waiter in the list. Waiters are pinned, and leave the list before they go.
#[derive(Clone, Copy)]
struct Link(NonNull<Entry>);

// SAFETY: it stands for a reference to an `Entry`, whose fields are all under the critical section.
unsafe impl Send for Link {}

struct Entry {
    /// `Some` exactly while the entry is in the list.
    waker: Mutex<Cell<Option<Waker>>>,
    next: Mutex<Cell<Option<Link>>>,
    _pinned: PhantomPinned,
}

pub(super) struct Waiters(Mutex<Cell<Option<Link>>>);

/// One future's place in a list.
pub(super) struct Waiter<'a> {
    list: &'a Waiters,
    entry: Entry,
}

impl Waiters {
    pub(super) const fn new() -> Self {
        Self(Mutex::new(Cell::new(None)))
    }

    pub(super) fn waiter(&self) -> Waiter<'_> {
        let (waker, next) = (Mutex::new(Cell::new(None)), Mutex::new(Cell::new(None)));
        Waiter {
            list: self,
            entry: Entry {
                waker,
                next,
                _pinned: PhantomPinned,
            },
        }
    }

    /// The cell that points to `entry`, or else the empty one at the end.
    fn link_to<'cs>(&'cs self, cs: CriticalSection<'cs>, entry: &Entry) -> &'cs Cell<Option<Link>> {
        let mut cell = self.0.borrow(cs);
        while let Some(Link(next)) = cell.get().filter(|link| link.0 != NonNull::from(entry)) {
            // SAFETY: a linked entry is alive, and cannot leave while the section is held.
            cell = unsafe { next.as_ref() }.next.borrow(cs);
        }
        cell
    }

    /// Takes the longest waiter out of the list.
    pub(super) fn pop(&self, cs: CriticalSection<'_>) -> Option<Waker> {
        // SAFETY: as in `link_to`.
        let first = unsafe { self.0.borrow(cs).get()?.0.as_ref() };
        self.0.borrow(cs).set(first.next.borrow(cs).take());
        first.waker.borrow(cs).take()
    }
}

impl Waiter<'_> {
    /// Joins the end of the list, or keeps its place there. Gives back the waker that it had.
    pub(super) fn join(self: Pin<&Self>, cs: CriticalSection<'_>, waker: Waker) -> Option<Waker> {
        self.list
            .link_to(cs, &self.entry)
            .set(Some(Link(NonNull::from(&self.entry))));
        self.entry.waker.borrow(cs).replace(Some(waker))
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let _waker = critical_section::with(|cs| {
            let waker = self.entry.waker.borrow(cs).take()?;
            self.list
                .link_to(cs, &self.entry)
                .set(self.entry.next.borrow(cs).take());
            Some(waker)
        });
    }
}
