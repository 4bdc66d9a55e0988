//! The queue of ready background tasks, and the headers that no task is using.
//!
//! Both are linked through the headers, so neither can be full.

use core::cell::Cell;

use super::header::{Is, TaskHeader};
use crate::sync::keep_rolled;

#[derive(Default)]
pub(crate) struct Background {
    first: Cell<Option<&'static TaskHeader>>,
    last: Cell<Option<&'static TaskHeader>>,
}

/// The headers for background tasks.
#[derive(Default)]
pub(crate) struct Headers {
    free: Cell<Option<&'static TaskHeader>>,
    /// The ends of the list of all its headers.
    oldest: Cell<Option<&'static TaskHeader>>,
    newest: Cell<Option<&'static TaskHeader>>,
}

impl Background {
    #[inline]
    pub(crate) fn front(&self) -> Option<&'static TaskHeader> {
        self.first.get()
    }

    #[inline]
    pub(crate) fn pop_front(&self) -> Option<&'static TaskHeader> {
        let header = self.first.get()?;
        header.local.flags.remove(Is::InQueue);
        self.first.set(header.local.next.get());
        if self.first.get().is_none() {
            self.last.set(None);
        }
        Some(header)
    }

    #[inline(never)]
    pub(crate) fn push_back(&self, header: &'static TaskHeader) {
        if !header.local.flags.raise(Is::InQueue) {
            return;
        }
        header.local.next.set(None);
        match self.last.replace(Some(header)) {
            Some(last) => last.local.next.set(Some(header)),
            None => self.first.set(Some(header)),
        }
    }

    /// For a task that was interrupted, which keeps its turn.
    #[inline(never)]
    pub(crate) fn push_front(&self, header: &'static TaskHeader) {
        if !header.local.flags.raise(Is::InQueue) {
            return;
        }
        header.local.next.set(self.first.replace(Some(header)));
        self.last.update(|last| last.or(Some(header)));
    }

    /// Takes a header out of the queue, if it is in it. That is one step for the front header.
    #[inline(never)]
    pub(crate) fn remove(&self, header: &'static TaskHeader) {
        if !header.local.flags.take(Is::InQueue) {
            return;
        }
        let (mut before, mut at) = (None, self.first.get());
        while let Some(other) = at.filter(|other| !core::ptr::eq(*other, header)) {
            keep_rolled();
            (before, at) = (Some(other), other.local.next.get());
        }
        let after = header.local.next.get();
        match before {
            Some(before) => before.local.next.set(after),
            None => self.first.set(after),
        }
        if after.is_none() {
            self.last.set(before);
        }
    }
}

impl Headers {
    /// Adds a header that is new.
    pub(crate) fn adopt(&self, header: &'static TaskHeader) {
        match self.newest.replace(Some(header)) {
            Some(before) => before.local.sibling.set(Some(header)),
            None => self.oldest.set(Some(header)),
        }
        self.give_back(header);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &'static TaskHeader> + use<> {
        core::iter::successors(self.oldest.get(), |header| header.local.sibling.get())
    }

    /// The one after this in that order, or with none, the first.
    #[cfg(feature = "measure")]
    pub(crate) fn after(&self, header: Option<&TaskHeader>) -> Option<&'static TaskHeader> {
        header.map_or(self.oldest.get(), |header| header.local.sibling.get())
    }

    pub(crate) fn take_free(&self) -> Option<&'static TaskHeader> {
        let header = self.free.get()?;
        self.free.set(header.local.next.get());
        Some(header)
    }

    /// The header must be out of the queue.
    pub(crate) fn give_back(&self, header: &'static TaskHeader) {
        header.local.next.set(self.free.replace(Some(header)));
    }
}
