//! One task's identity, and its future with the type erased.
//!
//! # Invariants
//! - A header stays in place for as long as its [`Shared`] exists, and serves one future after
//!   another. So a stale waker is at worst a spurious wake.
//! - Only the executor's context uses `local` and `meter`: the run loop, tasks through the kernel, and join
//!   handles, which are not `Send`. All else is atomic or under the critical section.
//! - The body is taken out while it is polled, so no future is ever entered twice.

#![allow(unsafe_code)]

use core::cell::{Cell, RefCell};
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

use critical_section::Mutex;

use super::meter::Meter;
use super::shared::Shared;
use crate::sched::stats::IfMeasured;
use crate::sync::atomic::{AtomicBool, fence};
use crate::sync::flags::{Flags, flags};
use crate::sync::section;

/// What a task's wakers point to.
///
/// ```text
/// Free    -> Ready    a spawn gives it a future
/// Asleep  -> Queued   a waker, from any context, links it into the wake queue
/// Queued  -> Ready    the kernel empties that queue
/// Asleep  -> Ready    a periodic job is released, or the job is shed
/// Ready   -> Running  the kernel chooses it
/// Running -> Ready    it gives way, yields or is preempted
/// Running -> Asleep   its poll returns `Pending`
/// Running -> Free     its future returns, panics or is dropped on cancellation
/// ```
/// A task that is ready or running can be queued as well, and is then polled once more. From then
/// until that poll begins its wakes are ignored, so it disturbs other tasks at most once for each poll.
#[repr(C)]
pub(crate) struct TaskHeader {
    /// It is in the wake queue. Written only in a critical section.
    pub(super) queued: AtomicBool,
    /// A wake is an arrival, so its time is wanted.
    pub(crate) timed: AtomicBool,
    /// The executor has taken in a wake and has yet to poll the task, so a further one tells it nothing.
    pub(super) ignores_wakes: AtomicBool,
    pub(crate) local: Local,
    pub(super) shared: AtomicPtr<Shared>,
    /// The header that entered the wake queue after this one.
    pub(super) newer: Mutex<Cell<Option<HeaderPtr>>>,
    /// The low bits of the time of the first wake since it left that queue.
    pub(super) woken_at: Mutex<Cell<usize>>,
    pub(super) name: Mutex<Cell<Option<&'static str>>>,
    pub(super) timer_entry: TimerEntry,
    /// It would pad `local`, even where there is none.
    meter: IfMeasured<RefCell<Meter>>,
}

// SAFETY: the second invariant. Those two have nothing to drop.
unsafe impl Sync for TaskHeader {}
// SAFETY: as above.
unsafe impl Send for TaskHeader {}

/// A header of the executor that holds this pointer, which therefore outlives it.
#[derive(Clone, Copy)]
pub(super) struct HeaderPtr(pub(super) NonNull<TaskHeader>);

// SAFETY: it stands for a `&TaskHeader`, which is `Sync`.
unsafe impl Send for HeaderPtr {}

/// A waker's place in Embassy's integrated timer queue, if the program uses that.
pub(super) struct TimerEntry(
    #[cfg(all(feature = "timer-queue", not(feature = "std")))]
    pub(super)  core::cell::UnsafeCell<embassy_executor_timer_queue::TimerQueueItem>,
);

// SAFETY: only the time driver touches it, under its own lock.
unsafe impl Sync for TimerEntry {}

impl TimerEntry {
    pub(super) const fn new() -> Self {
        Self(
            #[cfg(all(feature = "timer-queue", not(feature = "std")))]
            core::cell::UnsafeCell::new(embassy_executor_timer_queue::TimerQueueItem::new()),
        )
    }
}

/// The part of a header that only the executor's context uses. It is all zero when new.
#[repr(C)]
pub(crate) struct Local {
    /// The rank plus one, or zero for a background task.
    place: Cell<u8>,
    pub(crate) flags: Flags<Is>,
    /// How many polls in a row have done no more than wake another task.
    pub(crate) handoffs: Cell<u8>,
    /// How many branches of its future wait for a mutex.
    pub(crate) waits: Cell<u8>,
    /// The two parts of its [`Body`]. Without the first, the second means nothing.
    step: Cell<Option<StepFn>>,
    data: Cell<*mut ()>,
    /// The task that holds the mutex for which this one waits.
    pub(crate) blocked_on: Cell<Option<&'static TaskHeader>>,
    /// The next header in the queue of ready background tasks, or in the list of free ones.
    pub(super) next: Cell<Option<&'static TaskHeader>>,
    /// The next in the list of all headers for background tasks.
    pub(super) sibling: Cell<Option<&'static TaskHeader>>,
}

/// What holds of a task's present future.
#[derive(Clone, Copy)]
pub(crate) enum Is {
    Cancelled = 1,
    Preemptible = 2,
    /// It was preempted, so it is in the middle of a poll.
    MidPoll = 4,
    /// It woke another task in the poll in which it was preempted.
    HandingOff = 8,
    /// The branch that last waited for a mutex has a waker of its own, so the task's next poll may
    /// not reach it.
    WaitingApart = 16,
    /// More than one of its branches is held at a checkpoint.
    Crowded = 32,
    /// It is in the queue of ready background tasks.
    InQueue = 64,
}

flags!(Is);

/// What to do with a task's future.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Poll,
    Drop,
}

/// Whether a task's future still exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Life {
    Alive,
    Ended,
}

pub(crate) type StepFn = unsafe fn(NonNull<()>, &'static TaskHeader, Order) -> Life;

/// A task's future, with its type erased.
#[derive(Clone, Copy)]
pub(crate) struct Body {
    data: NonNull<()>,
    step: StepFn,
}

impl Body {
    /// # Safety
    /// In the context that makes this call, `step(data, ..)` must be sound to call, one call at a
    /// time, until it returns `Ended`. It must return that for `Order::Drop`.
    pub(crate) unsafe fn new(data: NonNull<()>, step: StepFn) -> Self {
        Self { data, step }
    }
}

impl TaskHeader {
    pub(crate) const fn new() -> Self {
        Self {
            queued: AtomicBool::new(false),
            timed: AtomicBool::new(false),
            ignores_wakes: AtomicBool::new(false),
            local: Local {
                place: Cell::new(0),
                flags: Flags::new(),
                handoffs: Cell::new(0),
                waits: Cell::new(0),
                step: Cell::new(None),
                data: Cell::new(ptr::null_mut()),
                blocked_on: Cell::new(None),
                next: Cell::new(None),
                sibling: Cell::new(None),
            },
            shared: AtomicPtr::new(ptr::null_mut()),
            newer: Mutex::new(Cell::new(None)),
            woken_at: Mutex::new(Cell::new(0)),
            name: Mutex::new(Cell::new(None)),
            timer_entry: TimerEntry::new(),
            meter: [const { RefCell::new(Meter::NEW) }; _],
        }
    }

    /// # Safety
    /// Called once, before any other method. The header stays in place for as long as `shared`
    /// exists, and the platform's `retain` and `release` accept that pointer.
    pub(crate) unsafe fn attach(&self, shared: *const Shared) {
        self.shared.store(shared.cast_mut(), Relaxed);
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Shared {
        // SAFETY: `attach` stored it, and the first invariant keeps it alive.
        unsafe { &*self.shared.load(Relaxed) }
    }

    #[inline(never)]
    pub(crate) fn name(&self) -> &'static str {
        section::with(|cs| self.name.borrow(cs).get()).unwrap_or_default()
    }

    #[inline(never)]
    pub(crate) fn set_name(&self, name: &'static str) {
        section::with(|cs| self.name.borrow(cs).set(Some(name)));
    }

    /// Lends its meter, in a build that has them.
    #[inline(always)]
    pub(crate) fn with_meter<R>(&self, call: impl FnOnce(&mut Meter) -> R) -> Option<R> {
        Some(call(&mut self.meter.first()?.borrow_mut()))
    }

    /// Whether it has been woken since the wake queue was last emptied.
    #[inline]
    pub(crate) fn is_queued(&self) -> bool {
        self.queued.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn is(&self, flag: Is) -> bool {
        self.local.flags.has(flag)
    }

    #[inline(always)]
    pub(crate) fn is_mid_poll(&self) -> bool {
        cfg!(feature = "preempt") && self.is(Is::MidPoll)
    }

    /// The task is sure of a poll that begins after now, and so needs no wake until then.
    #[inline(always)]
    pub(crate) fn ignore_wakes(&self) {
        self.ignores_wakes.store(true, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn is_ignoring_wakes(&self) -> bool {
        self.ignores_wakes.load(Relaxed)
    }

    /// Ends that. The fence pairs with the one in `wake`: either a waker sees that it must queue the
    /// task, or the poll that follows sees what that waker did before.
    #[inline(always)]
    pub(crate) fn heed_wakes(&self) {
        if self.is_ignoring_wakes() {
            self.ignores_wakes.store(false, Relaxed);
            fence(SeqCst);
        }
    }

    pub(crate) fn set_rank(&self, rank: usize) {
        self.local.place.set(rank as u8 + 1);
    }

    #[inline]
    pub(crate) fn rank(&self) -> Option<usize> {
        usize::from(self.local.place.get()).checked_sub(1)
    }

    /// The rank, or for a background task an index that no table has. One comparison then serves
    /// both to tell the two apart and to check the bounds.
    #[inline]
    pub(crate) fn index(&self) -> usize {
        usize::from(self.local.place.get()).wrapping_sub(1)
    }

    /// False also while the future is being polled.
    #[inline]
    pub(crate) fn has_body(&self) -> bool {
        self.local.step.get().is_some()
    }

    pub(crate) fn set_body(&self, body: Body) {
        self.local.data.set(body.data.as_ptr());
        self.local.step.set(Some(body.step));
    }

    /// Polls or drops the future. `None` if there is none.
    #[inline]
    pub(crate) fn step(&'static self, order: Order) -> Option<Life> {
        let call = self.local.step.take()?;
        // SAFETY: `Body::new`'s contract. A body is made and used in the executor's context, and
        // taking it out keeps calls apart, and ends them after `Ended` or a panic. `data` is still
        // that body's, since a header is given no other while it has one or is running.
        let life = unsafe { call(NonNull::new_unchecked(self.local.data.get()), self, order) };
        if life == Life::Alive {
            self.local.step.set(Some(call));
        }
        Some(life)
    }
}
