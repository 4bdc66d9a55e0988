//! When to switch between the executor and a task. Each architecture's handler asks here.
//!
//! # Invariants
//! - A core's `ACTIVE` pointer is set only while [`Switch::run`] is under way on that core.
//! - `should_switch` is never interrupted by itself, and runs only on top of thread-level code.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicUsize, compiler_fence};

use adm_timer::cpu;

// ENTERING  -> INSIDE     the handler, which switches to the task
// ENTERING  -> PREEMPTED  the handler, if something has happened since the decision
// INSIDE    -> PREEMPTED  the handler, which switches to the executor
// INSIDE    -> FINISHING  the task, when its poll has returned
// FINISHING -> FINISHED   the handler, which switches to the executor
const ENTERING: u8 = 0;
const INSIDE: u8 = 1;
const PREEMPTED: u8 = 2;
const FINISHING: u8 = 3;
const FINISHED: u8 = 4;

/// One stay on a task's stack.
pub(super) struct Switch<'a> {
    phase: AtomicU8,
    /// The task's, while it is not running. Meanwhile the handler may keep the executor's here.
    stack_pointer: AtomicUsize,
    all_clear: &'a AtomicBool,
    may_preempt: &'a AtomicBool,
}

/// The `Switch` that each core is running, or null.
static ACTIVE: [AtomicPtr<()>; cpu::CORES] =
    [const { AtomicPtr::new(ptr::null_mut()) }; cpu::CORES];

impl<'a> Switch<'a> {
    #[inline]
    pub(super) fn new(
        stack_pointer: usize,
        all_clear: &'a AtomicBool,
        may_preempt: &'a AtomicBool,
    ) -> Self {
        Self {
            phase: AtomicU8::new(ENTERING),
            stack_pointer: AtomicUsize::new(stack_pointer),
            all_clear,
            may_preempt,
        }
    }

    /// Gives the task's stack pointer once it is suspended, or `None` once it has finished.
    /// `switch_now` enters the handler, unless interrupts are masked.
    ///
    /// # Safety
    /// The stack pointer is that of a suspended task, and this is the context that suspended it.
    #[inline]
    pub(super) unsafe fn run(&self, switch_now: impl FnOnce()) -> Option<usize> {
        let active = &ACTIVE[cpu::core()];
        compiler_fence(SeqCst);
        active.store(ptr::from_ref(self).cast_mut().cast(), Relaxed);
        switch_now();
        active.store(ptr::null_mut(), Relaxed);
        compiler_fence(SeqCst);
        match self.phase.load(Relaxed) {
            FINISHED => None,
            PREEMPTED => Some(self.stack_pointer.load(Relaxed)),
            _ => masked(),
        }
    }
}

#[inline]
fn active<'a>() -> Option<&'a Switch<'a>> {
    // SAFETY: it is set only while its `run` is under way on this core, and the callers drop the
    // reference before a switch can end that.
    unsafe {
        ACTIVE[cpu::core()]
            .load(Relaxed)
            .cast::<Switch<'_>>()
            .as_ref()
    }
}

/// Has the next switch leave the running task for good.
///
/// # Safety
/// Interrupts are masked, or the task could be suspended here and come back under another `Switch`.
#[inline]
pub(super) unsafe fn mark_finishing() {
    if let Some(switch) = active() {
        switch.phase.store(FINISHING, Relaxed);
    }
}

/// What the handler has left in the stack pointer's place, while a task runs on this core.
pub(super) fn kept_stack_pointer() -> Option<usize> {
    let switch = active()?;
    matches!(switch.phase.load(Relaxed), INSIDE | FINISHING)
        .then(|| switch.stack_pointer.load(Relaxed))
}

#[cold]
pub(super) fn masked() -> ! {
    panic!("a preemptible task cannot be switched while interrupts are masked")
}

/// Where the task's stack pointer is kept, if the handler is to switch sides, or else null.
pub(super) extern "C" fn should_switch() -> *mut usize {
    let Some(switch) = active() else {
        return ptr::null_mut();
    };
    let (all_clear, may_preempt) = (switch.all_clear, switch.may_preempt);
    let phase = match switch.phase.load(Relaxed) {
        ENTERING => {
            // Allowed first, so that an interrupt after the look at `all_clear` asks for a switch.
            may_preempt.store(true, Relaxed);
            compiler_fence(SeqCst);
            if all_clear.load(Relaxed) {
                switch.phase.store(INSIDE, Relaxed);
                return switch.stack_pointer.as_ptr();
            }
            may_preempt.store(false, Relaxed);
            switch.phase.store(PREEMPTED, Relaxed);
            return ptr::null_mut();
        }
        INSIDE if may_preempt.load(Relaxed) && !all_clear.load(Relaxed) => PREEMPTED,
        FINISHING => FINISHED,
        _ => return ptr::null_mut(),
    };
    may_preempt.store(false, Relaxed);
    switch.phase.store(phase, Relaxed);
    switch.stack_pointer.as_ptr()
}
