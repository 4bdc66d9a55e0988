//! A preemptible task on a chip: its memory, and its poll.
//!
//! ```text
//! low   | flags | room for a guard | guard words | free, painted | stack, growing down | future |   high
//! ```
//! The future lies above the stack, so an overflow does not reach it.
//!
//! # Invariants
//! While a poll is suspended, its frames borrow the future, which is then neither touched nor dropped.

#![allow(unsafe_code)]

use core::cell::UnsafeCell;
use core::future::Future;
use core::marker::PhantomPinned;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::pin::Pin;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool, Ordering};
use core::task::{Context, Poll};

use super::stack::conclude;
use crate::api::spawn::join::JoinHandle;
use crate::api::spawn::request::{Request, SpawnError, SpawnErrorKind};
use crate::api::spawn::statics;
use crate::api::spawn::storage::Users;
use crate::arch::guard::{self, Guard, Room};
use crate::arch::{self, EntryPoint, LEAST_STACK, Suspended};
pub(super) use crate::kernel::current::unpreempted;
use crate::kernel::{checkpoint, current};
use crate::model::error::misuse;
use crate::task::header::TaskHeader;

pub(super) use crate::arch::CAN_SWITCH as IS_SUPPORTED;
#[cfg(feature = "stack-guard")]
pub(super) use crate::arch::guard::report as report_overflow;

const PAINT: u32 = 0xad3d_57ac;
/// The words at the bottom that must keep their paint. They are checked at each switch.
const GUARD_WORDS: usize = 4;

/// The fix for a core that the port's alarm does not interrupt.
const OTHER_CORE: &str = if cfg!(feature = "rp2040") {
    "cannot be preempted on this core: run its executor on `port::Rp2040Alarm`"
} else {
    "cannot be preempted on this core: enable `dual-core`, and call `port::set_software_interrupt`"
};

#[repr(C)]
pub(super) struct Memory<const BYTES: usize> {
    aligned: [guard::Aligned; 0],
    users: Users,
    painted: AtomicBool,
    /// It holds a pinned future that can never be dropped, so it is never used again.
    leaked: AtomicBool,
    room: Room,
    stack_aligned: [arch::Aligned; 0],
    bytes: UnsafeCell<MaybeUninit<[u8; BYTES]>>,
}

// SAFETY: only the context that has claimed `users` writes the bytes. See `high_water` for reads.
unsafe impl<const BYTES: usize> Sync for Memory<BYTES> {}

impl<const BYTES: usize> Memory<BYTES> {
    pub(super) const fn new() -> Self {
        Self {
            aligned: [],
            users: Users::new(),
            painted: AtomicBool::new(false),
            leaked: AtomicBool::new(false),
            room: Room::new(),
            stack_aligned: [],
            bytes: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    #[cfg(feature = "macros")]
    pub(super) fn is_free(&self) -> bool {
        self.users.is_free()
    }

    pub(super) fn high_water(&self) -> Option<usize> {
        let words = self.bytes.get().cast::<u32>();
        // SAFETY: an aligned word within `bytes`.
        let is_paint = |index: &usize| unsafe { arch::peek(words.wrapping_add(*index)) } == PAINT;
        let used = || BYTES - 4 * (0..BYTES / 4).take_while(is_paint).count();
        self.painted.load(Ordering::Acquire).then(used)
    }

    pub(super) fn spawn<F: Future + 'static>(
        &'static self,
        request: Request,
        future: F,
    ) -> Result<JoinHandle<F::Output>, SpawnError> {
        let stack_bytes = const {
            assert!(core::mem::offset_of!(Self, room) <= 32, "see `arch::guard`");
            let frame = statics::size_of_frame::<OnOwnStack<F>>();
            assert!(
                frame + LEAST_STACK <= BYTES,
                "this Stack is too small for its task's future: enlarge it"
            );
            (BYTES - frame) & !(align_of::<arch::Aligned>() - 1)
        };
        if !arch::prepare().unwrap_or_else(|fix| misuse(request.name, fix)) {
            return Err(request.error(SpawnErrorKind::WrongContext));
        }
        if current::try_with(|kernel| kernel.port().interrupts_this_core()) == Some(false) {
            misuse(request.name, OTHER_CORE);
        }
        // A leak is marked before the memory is given up, so it is seen after a claim.
        if !self.users.claim() || self.leaked.load(Ordering::Relaxed) {
            return Err(request.error(SpawnErrorKind::NoRoom));
        }
        // SAFETY: the memory is claimed, and `prepare` has accepted this context.
        let guard = unsafe { Guard::new(&self.room, request.name) };
        let guard = guard.unwrap_or_else(|fix| misuse(request.name, fix));
        let header = request.admit(Some(&self.users))?;
        let bottom = NonNull::from(&self.bytes).cast::<u32>();
        // SAFETY: the claim gives these bytes to this call, and the offsets are within them.
        let top = unsafe {
            (0..BYTES / 4).for_each(|index| bottom.add(index).write_volatile(PAINT));
            bottom.byte_add(stack_bytes)
        };
        self.painted.store(true, Ordering::Release);
        let future = OnOwnStack {
            stack: OwnStack {
                header,
                name: request.name,
                bottom,
                top,
                guard,
                suspended: None,
            },
            leaked: &self.leaked,
            call: UnsafeCell::new(Call {
                header,
                future: ManuallyDrop::new(future),
                polled: ManuallyDrop::new(Poll::Pending),
            }),
            _pinned: PhantomPinned,
        };
        // SAFETY: the memory is claimed, and the frame fits above `top`, which is aligned.
        Ok(unsafe { statics::start(header, &self.users, top.cast(), future) })
    }
}

/// What the poll on the task's stack works on.
struct Call<F: Future> {
    header: &'static TaskHeader,
    future: ManuallyDrop<F>,
    /// Never dropped: a suspended task may have written half of it, and otherwise it is `Pending`.
    polled: ManuallyDrop<Poll<F::Output>>,
}

/// # Safety
/// `call` is a pinned `Call<F>` that nothing else touches until this has finished.
unsafe extern "C" fn poll_on_own_stack<F: Future>(call: *mut ()) -> ! {
    {
        // SAFETY: the caller's promise.
        let Call {
            header,
            future,
            polled,
        } = unsafe { &mut *call.cast::<Call<F>>() };
        // SAFETY: it is pinned with the `Call`, and dropped in place or never.
        let future = unsafe { Pin::new_unchecked(&mut **future) };
        let poll = |waker: &_| future.poll(&mut Context::from_waker(waker));
        *polled = ManuallyDrop::new(header.with_waker(poll));
    }
    arch::finish()
}

struct OwnStack {
    header: &'static TaskHeader,
    /// The header has it too, but an overflow may have overwritten the header.
    name: &'static str,
    bottom: NonNull<u32>,
    top: NonNull<u32>,
    guard: Guard,
    suspended: Option<Suspended>,
}

impl OwnStack {
    /// Starts `entry(call)`, or carries on with it. True if it has finished.
    ///
    /// # Safety
    /// `entry(call)` must be sound to run, and `call` stay valid until it has finished.
    #[inline(never)]
    unsafe fn run(&mut self, entry: EntryPoint, call: *mut ()) -> bool {
        if self.suspended.is_none() {
            // SAFETY: with nothing suspended the stack is empty, and it has `LEAST_STACK` bytes.
            self.suspended = Some(unsafe { Suspended::start(self.top, entry, call) });
        }
        let may_run = current::with(checkpoint::stand_by_to_preempt);
        let Some(from) = self.suspended.take_if(|_| may_run) else {
            return false;
        };
        let shared = self.header.shared();
        // SAFETY: `spawn` called `prepare` in this context, and the stack is as it was left.
        let resume = || unsafe { arch::resume(from, &shared.all_clear, &shared.may_preempt) };
        self.suspended = self.guard.during(resume);
        // SAFETY: the guard words are within the stack, and its task is not running.
        let intact = (0..GUARD_WORDS)
            .all(|index| unsafe { self.bottom.add(index).read_volatile() } == PAINT);
        if !intact
            || self
                .suspended
                .as_ref()
                .is_some_and(|at| at.stack_pointer < self.bottom.addr().get())
        {
            misuse(self.name, guard::OVERFLOWED);
        }
        // The other tasks would find that executor's kernel, perhaps half changed.
        if current::with_shared(|current| ptr::eq(current, shared)) != Some(true) {
            misuse(self.name, "is preemptible, so it cannot run an executor");
        }
        self.suspended.is_none()
    }
}

struct OnOwnStack<F: Future> {
    stack: OwnStack,
    leaked: &'static AtomicBool,
    /// Borrowed by the task's stack while a poll is suspended.
    call: UnsafeCell<Call<F>>,
    _pinned: PhantomPinned,
}

impl<F: Future> Future for OnOwnStack<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<F::Output> {
        // SAFETY: nothing is moved out.
        let this = unsafe { self.get_unchecked_mut() };
        let call = this.call.get();
        // SAFETY: `call` is pinned, and is touched only once the poll has finished. If it never
        // does, `drop` leaks the memory.
        let polled = unsafe {
            let finished = this.stack.run(poll_on_own_stack::<F>, call.cast());
            finished.then(|| core::mem::replace(&mut *(*call).polled, Poll::Pending))
        };
        conclude(this.stack.header, polled)
    }
}

impl<F: Future> Drop for OnOwnStack<F> {
    fn drop(&mut self) {
        if self.stack.suspended.is_some() {
            self.leaked.store(true, Ordering::Relaxed);
        } else {
            // SAFETY: no poll is under way, and this is the future's only drop.
            unsafe { ManuallyDrop::drop(&mut self.call.get_mut().future) };
        }
    }
}
