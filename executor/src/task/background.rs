//! The queue of ready background tasks, and the headers that no task is using.
//!
//! Both are linked through the headers, so neither can be full.

use super::header::TaskHeader;
use crate::sync::keep_rolled;

#[derive(Default)]
pub(crate) struct Background {
    first: Option<&'static TaskHeader>,
    last: Option<&'static TaskHeader>,
}

/// The headers for background tasks.
#[derive(Default)]
pub(crate) struct Headers {
    free: Option<&'static TaskHeader>,
    /// The ends of the list of all its headers.
    oldest: Option<&'static TaskHeader>,
    newest: Option<&'static TaskHeader>,
}

impl Background {
    #[inline]
    pub(crate) fn front(&self) -> Option<&'static TaskHeader> {
        self.first
    }

    #[inline]
    pub(crate) fn pop_front(&mut self) -> Option<&'static TaskHeader> {
        let header = self.first?;
        header.local.in_queue.set(false);
        self.first = header.local.next.get();
        if self.first.is_none() {
            self.last = None;
        }
        Some(header)
    }

    #[inline(never)]
    pub(crate) fn push_back(&mut self, header: &'static TaskHeader) {
        if header.local.in_queue.replace(true) {
            return;
        }
        header.local.next.set(None);
        match self.last.replace(header) {
            Some(last) => last.local.next.set(Some(header)),
            None => self.first = Some(header),
        }
    }

    /// For a task that was interrupted, which keeps its turn.
    #[inline(never)]
    pub(crate) fn push_front(&mut self, header: &'static TaskHeader) {
        if header.local.in_queue.replace(true) {
            return;
        }
        header.local.next.set(self.first.replace(header));
        self.last.get_or_insert(header);
    }

    /// Takes a header out of the queue, if it is in it. That is one step for the front header.
    #[inline(never)]
    pub(crate) fn remove(&mut self, header: &'static TaskHeader) {
        if !header.local.in_queue.replace(false) {
            return;
        }
        let (mut before, mut at) = (None, self.first);
        while let Some(other) = at.filter(|other| !core::ptr::eq(*other, header)) {
            keep_rolled();
            (before, at) = (Some(other), other.local.next.get());
        }
        let after = header.local.next.get();
        match before {
            Some(before) => before.local.next.set(after),
            None => self.first = after,
        }
        if after.is_none() {
            self.last = before;
        }
    }
}

impl Headers {
    /// Adds a header that is new.
    pub(crate) fn adopt(&mut self, header: &'static TaskHeader) {
        match self.newest.replace(header) {
            Some(before) => before.local.sibling.set(Some(header)),
            None => self.oldest = Some(header),
        }
        self.give_back(header);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &'static TaskHeader> + use<> {
        core::iter::successors(self.oldest, |header| header.local.sibling.get())
    }

    /// The one after this in that order, or with none, the first.
    #[cfg(feature = "measure")]
    pub(crate) fn after(&self, header: Option<&TaskHeader>) -> Option<&'static TaskHeader> {
        header.map_or(self.oldest, |header| header.local.sibling.get())
    }

    pub(crate) fn take_free(&mut self) -> Option<&'static TaskHeader> {
        let header = self.free?;
        self.free = header.local.next.get();
        Some(header)
    }

    /// The header must be out of the queue.
    pub(crate) fn give_back(&mut self, header: &'static TaskHeader) {
        header.local.next.set(self.free.replace(header));
    }
}
