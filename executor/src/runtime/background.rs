//! The queue of ready background tasks, and the nodes that no task is using.
//!
//! Both are linked through the nodes, so neither can be full.

use super::wake::Node;
use crate::model::keep_rolled;

#[derive(Default)]
pub(crate) struct Background {
    first: Option<&'static Node>,
    last: Option<&'static Node>,
    free: Option<&'static Node>,
}

impl Background {
    #[inline(always)]
    pub(super) fn front(&self) -> Option<&'static Node> {
        self.first
    }

    #[inline(always)]
    pub(super) fn pop_front(&mut self) -> Option<&'static Node> {
        let node = self.first?;
        node.task.in_queue.set(false);
        self.first = node.task.next.get();
        if self.first.is_none() {
            self.last = None;
        }
        Some(node)
    }

    #[inline(never)]
    pub(super) fn push_back(&mut self, node: &'static Node) {
        if node.task.in_queue.replace(true) {
            return;
        }
        node.task.next.set(None);
        match self.last.replace(node) {
            Some(last) => last.task.next.set(Some(node)),
            None => self.first = Some(node),
        }
    }

    /// For a task that was interrupted, which keeps its turn.
    #[inline(never)]
    pub(super) fn push_front(&mut self, node: &'static Node) {
        if node.task.in_queue.replace(true) {
            return;
        }
        node.task.next.set(self.first.replace(node));
        self.last.get_or_insert(node);
    }

    /// Takes a node out of the queue, if it is in it. That is one step for the front node.
    #[inline(never)]
    pub(super) fn remove(&mut self, node: &'static Node) {
        if !node.task.in_queue.replace(false) {
            return;
        }
        let (mut before, mut at) = (None, self.first);
        while let Some(other) = at.filter(|other| !core::ptr::eq(*other, node)) {
            keep_rolled();
            (before, at) = (Some(other), other.task.next.get());
        }
        let after = node.task.next.get();
        match before {
            Some(before) => before.task.next.set(after),
            None => self.first = after,
        }
        if after.is_none() {
            self.last = before;
        }
    }

    pub(super) fn take_free(&mut self) -> Option<&'static Node> {
        let node = self.free?;
        self.free = node.task.next.get();
        Some(node)
    }

    pub(super) fn give_back(&mut self, node: &'static Node) {
        self.remove(node);
        node.task.next.set(self.free.replace(node));
    }
}
