//! What one executor shares with interrupts, other threads and the other core: some flags, and
//! the queue of tasks that have been woken. Callable from anywhere.
//!
//! # Invariants
//! - Only this executor's own headers enter its queue or become `running`, and they outlive it.
//! - Queueing takes one short critical section, so a wake cannot fail or allocate. The port and an
//!   outer executor's waker are foreign code, and are called outside it.
//! - No wake is lost before a sleep: a waker raises `wakes` and then clears `all_clear`, while the
//!   executor sets `all_clear` and then reads `wakes`. One of the two sees the other's write.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::task::Waker;

use critical_section::Mutex;

use super::header::{HeaderPtr, TaskHeader, TimerEntry};
use super::outer::OuterWaker;
use super::platform::{self, Platform};
use crate::arch;
use crate::sync::atomic::{AtomicBool, AtomicUsize, fence};
use crate::sync::{section, unwind};

/// Stands for the time of a wake, if that was not taken.
pub(crate) const UNTIMED: usize = usize::MAX;

/// Retires the running task, whose future has gone.
type Ending = fn();

#[repr(C)]
pub(crate) struct Shared {
    /// Nothing has happened since the executor last looked, so a checkpoint need not let it in.
    pub(crate) all_clear: AtomicBool,
    /// The alarm has fired since it was last set.
    pub(crate) alarm_fired: AtomicBool,
    /// A preemptible task has the CPU, and may be suspended now.
    pub(crate) may_preempt: AtomicBool,
    /// A monitor has looked, and the executor has not had its turn since.
    pub(crate) probed: AtomicBool,
    /// The executor is a future inside another, which `outer` wakes.
    nested: AtomicBool,
    /// The task that has the CPU, or null.
    running: AtomicPtr<TaskHeader>,
    /// How many tasks are in the wake queue. Written only in a critical section.
    wakes: AtomicUsize,
    /// The ends of that queue.
    oldest: Mutex<Cell<Option<HeaderPtr>>>,
    newest: Mutex<Cell<Option<HeaderPtr>>>,
    pub(crate) platform: Platform,
    outer: OuterWaker,
    /// Whatever may end a task stores this.
    ending: Mutex<Cell<Option<Ending>>>,
    /// The alarm's.
    pub(super) timer_entry: TimerEntry,
}

impl Shared {
    pub(crate) const fn new(platform: Platform) -> Self {
        Self {
            all_clear: AtomicBool::new(false),
            alarm_fired: AtomicBool::new(false),
            may_preempt: AtomicBool::new(false),
            probed: AtomicBool::new(false),
            nested: AtomicBool::new(false),
            running: AtomicPtr::new(ptr::null_mut()),
            wakes: AtomicUsize::new(0),
            oldest: Mutex::new(Cell::new(None)),
            newest: Mutex::new(Cell::new(None)),
            platform,
            outer: OuterWaker::new(),
            ending: Mutex::new(Cell::new(None)),
            timer_entry: TimerEntry::new(),
        }
    }

    /// Whether the wake queue may hold a task.
    #[inline]
    pub(crate) fn has_wakes(&self) -> bool {
        self.wakes() > 0
    }

    #[inline]
    pub(crate) fn wakes(&self) -> usize {
        self.wakes.load(Relaxed)
    }

    /// Any wake or alarm that the executor does not see after this call clears the flag again.
    #[inline]
    pub(crate) fn sound_all_clear(&self) {
        self.all_clear.store(true, Relaxed);
        fence(SeqCst);
    }

    /// Tells a monitor that the executor has had its turn.
    #[inline]
    pub(crate) fn clear_probe(&self) {
        self.probed.store(false, Relaxed);
    }

    /// `task` is one of this executor's.
    #[inline]
    pub(crate) fn set_running(&self, task: Option<&TaskHeader>) {
        let task = task.map_or(ptr::null(), ptr::from_ref);
        self.running.store(task.cast_mut(), Relaxed);
    }

    #[inline]
    pub(crate) fn is_running(&self, task: &TaskHeader) -> bool {
        ptr::eq(self.running.load(Relaxed), task)
    }

    /// The name of the task that has the CPU.
    pub(crate) fn running_name(&self) -> Option<&'static str> {
        section::with(|cs| {
            // SAFETY: the first invariant. The executor publishes the pointer with no ordering, to
            // keep polls cheap, but has named the task in an earlier section, which makes a new
            // header visible.
            let task = unsafe { self.running.load(Relaxed).as_ref() }?;
            task.name.borrow(cs).get()
        })
    }

    /// Has every wake passed on to the executor around this one, or lets go of that.
    #[inline]
    pub(crate) fn nest(&self, outer: Option<Waker>) {
        let is_nested = outer.is_some();
        self.outer.set(outer);
        self.nested.store(is_nested, Relaxed);
    }

    /// Passes no wake on until the next `nest`, since the outer executor is polling this one.
    pub(crate) fn pause_nesting(&self) {
        self.nested.store(false, Relaxed);
    }

    /// Gets the executor its turn: at the next checkpoint, by preemption, or out of its sleep.
    #[inline]
    pub(crate) fn notify(&self) {
        fence(SeqCst);
        self.all_clear.store(false, Relaxed);
        self.platform.ring();
        self.preempt_if_allowed();
        if self.nested.load(Relaxed) {
            self.outer.wake();
        }
    }

    #[inline]
    pub(crate) fn preempt_if_allowed(&self) {
        if arch::CAN_SWITCH && self.may_preempt.load(Relaxed) {
            arch::request_switch();
        }
    }

    /// Takes the task that was woken first, with the low bits of that time or [`UNTIMED`].
    #[inline]
    pub(crate) fn take_wake(&self) -> Option<(&TaskHeader, usize)> {
        // Passing through the section also orders the task's poll after all that earlier wakers did.
        critical_section::with(|cs| {
            let task = self.header(self.oldest.borrow(cs).get()?);
            let newer = task.newer.borrow(cs).take();
            self.oldest.borrow(cs).set(newer);
            if newer.is_none() {
                self.newest.borrow(cs).set(None);
            }
            self.wakes.store(self.wakes() - 1, Relaxed);
            task.queued.store(false, Relaxed);
            Some((task, task.woken_at.borrow(cs).get()))
        })
    }

    /// Whether the task of this rank or a more urgent one is in the wake queue.
    #[inline(always)]
    pub(crate) fn has_wake_up_to(&self, rank: usize) -> bool {
        self.has_wakes() && self.find_wake_up_to(rank)
    }

    /// Only the executor takes tasks out of the queue, so they keep their places between the sections.
    #[inline(never)]
    fn find_wake_up_to(&self, rank: usize) -> bool {
        let mut link = &self.oldest;
        for _ in 0..self.wakes() {
            match section::with(|cs| link.borrow(cs).get()).map(|task| self.header(task)) {
                Some(task) if task.index() > rank => link = &task.newer,
                _ => return true,
            }
        }
        false
    }

    pub(crate) fn set_ending(&self, ending: Ending) {
        section::with(|cs| self.ending.borrow(cs).set(Some(ending)));
    }

    /// The running task's future has gone. The kernel must be free.
    pub(crate) fn end_running_task(&self) {
        section::with(|cs| self.ending.borrow(cs).get()).inspect(|ending| ending());
    }

    #[inline]
    fn header(&self, task: HeaderPtr) -> &TaskHeader {
        // SAFETY: the first invariant.
        unsafe { task.0.as_ref() }
    }
}

impl TaskHeader {
    #[inline]
    pub(crate) fn wake(&self) {
        if self.is_ignoring_wakes() {
            // See `heed_wakes`.
            fence(SeqCst);
            if self.is_ignoring_wakes() {
                return;
            }
        }
        self.wake_for_arrival();
    }

    /// Queues the task even if it is sure of a poll, since the executor must hear of a new job.
    #[inline]
    pub(crate) fn wake_for_arrival(&self) {
        let is_timed = self.timed.load(Relaxed);
        let time = unwind::catch(|| is_timed.then(|| self.shared().platform.wake_time())?);
        // If the clock panics, the wake still gets through.
        self.enqueue(match time {
            Ok(Some(time)) => time,
            _ => UNTIMED,
        });
        let _ = time.map_err(unwind::resume);
    }

    #[inline]
    fn enqueue(&self, at: usize) {
        let shared = self.shared();
        critical_section::with(|cs| {
            let woken_at = self.woken_at.borrow(cs);
            if !self.queued.load(Relaxed) {
                self.queued.store(true, Relaxed);
                woken_at.set(at);
                let this = Some(HeaderPtr(NonNull::from(self)));
                let older = shared.newest.borrow(cs).replace(this);
                let link = older.map_or(&shared.oldest, |it| &shared.header(it).newer);
                link.borrow(cs).set(this);
                shared.wakes.store(shared.wakes() + 1, Relaxed);
            } else if !platform::HAS_INTERRUPTS {
                // A timer is then served late, so its wake can be the earlier of the two.
                woken_at.update(|first| first.min(at));
            }
        });
        shared.notify();
    }
}
