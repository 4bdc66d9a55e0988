//! Lets Embassy's integrated timer queue keep its entries in our nodes, so that it is never full.
//!
//! That queue touches an entry after it has consumed the waker, and keeps the first waker that an
//! entry is given. Both are harmless here: a node is never freed, and its waker never changes.

#![allow(unsafe_code)]

use core::cell::UnsafeCell;
use core::task::Waker;

use embassy_executor_timer_queue::TimerQueueItem;

use super::wake::Node;

pub(crate) struct Item(UnsafeCell<TimerQueueItem>);

// SAFETY: only the time driver touches it, under its own lock.
unsafe impl Sync for Item {}

impl Item {
    pub(super) const fn new() -> Self {
        Self(UnsafeCell::new(TimerQueueItem::new()))
    }
}

#[unsafe(no_mangle)]
fn __embassy_time_queue_item_from_waker(waker: &Waker) -> &'static mut TimerQueueItem {
    let of_task = Node::of(waker).map(|node| &node.timer_item);
    let Some(item) = of_task.or(Node::hub_of_bell(waker).map(|hub| &hub.timer_item)) else {
        panic!(
            "a timer was polled with a foreign waker, as in FuturesUnordered: \
             enable embassy-time's `generic-queue-N` in place of adm's `timer-queue`"
        )
    };
    // SAFETY: without `std`, nodes and hubs are static. The caller must be the only user of the
    // item, which is the contract of `TimerQueueItem::from_embassy_waker`.
    unsafe { &mut *item.0.get() }
}
