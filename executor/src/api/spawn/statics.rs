//! Tasks in static memory, sized by the compiler. They need no allocator.
//!
//! # Invariants
//! A frame lies in a claimed `Storage`, and stays there until its future and its handle have both
//! gone. The future is dropped in place, once, and the handle sees only the frame's `Link`.

#![allow(unsafe_code)]

use core::cell::UnsafeCell;
use core::future::Future;
use core::hint::black_box;
use core::mem::ManuallyDrop;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Context, Poll};

use super::exit::{Exit, JoinError, drop_future, step_future};
use super::join::{JoinHandle, Output};
use super::request::{Request, SpawnError, SpawnErrorKind, launch};
use super::storage::{Spare, Users};
use crate::model::task::Task;
use crate::task::header::{Body, Life, Order, StepFn, TaskHeader};

/// Starts a call of an `async fn` as a task in static memory, with no allocator.
///
/// The compiler sizes the memory. Each use of the macro has room for one task at a time, or for
/// `copies` of them, and one more gives [`SpawnErrorKind::NoRoom`]. The room is free again when the
/// task has ended and its handle has gone. In all else it is like `spawn`.
///
/// ```
/// use adm::{Task, TaskSet, ms};
///
/// const COUNT: Task = Task::periodic("count", ms(1)).wcet(ms(1));
///
/// async fn count(to: u64) -> u64 {
///     while adm::next_job().await.number() < to {}
///     to
/// }
///
/// adm::run(&TaskSet::isolated([COUNT]), async {
///     let counter = adm::spawn_static!(COUNT, count(3)).unwrap();
///     assert_eq!(counter.await.unwrap(), 3);
/// });
/// ```
#[macro_export]
macro_rules! spawn_static {
    ($task:expr, $($function:ident)::+ ($($argument:expr),* $(,)?) $(,)?) => {
        $crate::spawn_static!($task, $($function)::+($($argument),*), copies = 1)
    };
    ($task:expr, $($function:ident)::+ ($($argument:expr),* $(,)?), copies = $copies:expr $(,)?) => {
        $crate::__private::spawn_static(
            $task,
            $crate::__adm_static!($crate::__private::size_for(&$($function)::+), $copies),
            {
                static SPARES: [$crate::__private::Spare; $copies] =
                    [const { $crate::__private::Spare::new() }; $copies];
                &SPARES
            },
            $($function)::+($($argument),*),
        )
    };
    ($($other:tt)*) => {
        ::core::compile_error!(
            "write `spawn_static!(TASK, function(arguments))`: the compiler can size \
             a call of an `async fn`, but not a block, a method or a variable"
        )
    };
}

#[cfg(not(feature = "std"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __adm_static {
    ($bytes:expr, $copies:expr) => {{
        static STORAGE: [$crate::__private::Storage<{ $bytes }>; $copies] =
            [const { $crate::__private::Storage::new() }; $copies];
        &STORAGE
    }};
}

/// With threads, each has its own, so that tests in parallel do not share it.
#[cfg(feature = "std")]
#[doc(hidden)]
#[macro_export]
macro_rules! __adm_static {
    ($bytes:expr, $copies:expr) => {{
        $crate::__private::thread_local!(
            static STORAGE: $crate::__private::Pool<{ $bytes }, { $copies }> =
                ::core::default::Default::default()
        );
        &STORAGE
    }};
}

/// An `async fn` of these arguments.
#[diagnostic::on_unimplemented(
    message = "`spawn_static!` takes a call of an `async fn` with at most 12 arguments",
    label = "this does not return a future",
    note = "if it is an `#[embassy_executor::task]`, remove that attribute; \
            if it is a library's, leave it to an Embassy executor and use `Executor::run_nested`"
)]
pub trait TaskFn<Arguments> {
    /// What it returns.
    type Future: Future;
}

macro_rules! task_fn {
    ($($first:ident $($rest:ident)*)?) => {
        #[diagnostic::do_not_recommend]
        impl<Function, Fut: Future $(, $first $(, $rest)*)?> TaskFn<($($first, $($rest,)*)?)> for Function
        where
            Function: FnOnce($($first $(, $rest)*)?) -> Fut,
        {
            type Future = Fut;
        }
        $(task_fn!($($rest)*);)?
    };
}

task_fn!(A B C D E F G H I J K L);

/// The bytes that a task made from this function needs.
pub const fn size_for<Function: TaskFn<Arguments>, Arguments>(_: &Function) -> usize {
    size_of_frame::<Function::Future>()
}

/// With room to align it, wherever a word-aligned buffer lies.
pub(crate) const fn size_of_frame<F: Future>() -> usize {
    size_of::<Frame<F>>() + align_of::<Frame<F>>().saturating_sub(align_of::<usize>())
}

#[cfg(not(feature = "std"))]
type Place<const BYTES: usize, const COPIES: usize> =
    &'static [super::storage::Storage<BYTES>; COPIES];
#[cfg(feature = "std")]
type Place<const BYTES: usize, const COPIES: usize> =
    &'static std::thread::LocalKey<super::pool::Pool<BYTES, COPIES>>;

/// What [`spawn_static!`] expands to.
#[inline(always)]
pub fn spawn_static<F: Future + 'static, const BYTES: usize, const COPIES: usize>(
    task: Task,
    pool: Place<BYTES, COPIES>,
    spares: &'static [Spare; COPIES],
    future: F,
) -> Result<JoinHandle<F::Output>, SpawnError> {
    const {
        assert!(
            size_of_frame::<F>() <= BYTES,
            "the storage was sized for another function"
        )
    };
    // SAFETY: a pool is not dropped during this call, and frees nothing while a storage is claimed.
    #[cfg(feature = "std")]
    let pool: &[_] = pool
        .try_with(|pool| unsafe { &*core::ptr::from_ref(pool.0.as_slice()) })
        .unwrap_or_default();
    let request = Request::new(task, false);
    // Hiding the length keeps the search from being unrolled.
    let pool: &[_] = if COPIES > 1 {
        black_box::<&[_]>(pool)
    } else {
        pool
    };
    let Some((storage, spare)) = pool.iter().zip(spares).find(|(it, _)| it.users.claim()) else {
        return Err(request.error(SpawnErrorKind::NoRoom));
    };
    if !cfg!(feature = "alloc") && task.is_background() {
        // SAFETY: the macro gives each storage a spare of its own, and `std` implies `alloc`.
        unsafe { spare.give() };
    }
    let header = request.admit(Some(&storage.users))?;
    // SAFETY: the bytes are word-aligned, enough by the assertion, and have just been claimed.
    Ok(unsafe {
        start(
            header,
            &storage.users,
            NonNull::from(&storage.bytes).cast(),
            future,
        )
    })
}

/// Puts `future` in `bytes` as the task of a header that has just been admitted.
///
/// # Safety
/// The caller has claimed `users`, which guards `size_of_frame::<F>()` word-aligned static bytes.
#[inline(always)]
pub(crate) unsafe fn start<F: Future + 'static>(
    header: &'static TaskHeader,
    users: &'static Users,
    bytes: NonNull<u8>,
    future: F,
) -> JoinHandle<F::Output> {
    let padding = bytes.addr().get().wrapping_neg() % align_of::<Frame<F>>();
    // SAFETY: the caller's promise leaves room for the padding and the frame, which is then as
    // `step` needs it once it has its link.
    unsafe {
        let frame = bytes.add(padding).cast::<Frame<F>>();
        (&raw mut (*frame.as_ptr()).future).write(UnsafeCell::new(ManuallyDrop::new(future)));
        link_and_launch(header, users, frame.cast(), step::<F>)
    }
}

/// The part of a task's start that does not depend on its future's type, and so is linked once.
///
/// # Safety
/// `link` is that of a frame which `users` guards, and which lacks only this to be fit for `step`.
#[inline(never)]
unsafe fn link_and_launch<T>(
    header: &'static TaskHeader,
    users: &'static Users,
    link: NonNull<Link<T>>,
    step: StepFn,
) -> JoinHandle<T> {
    let exit = Exit::new();
    // SAFETY: the caller's promise.
    launch(header, unsafe {
        link.write(Link { users, exit });
        Body::new(link.cast(), step)
    });
    JoinHandle::new(header, Output::Static(StaticOutput(link)))
}

/// The part of a frame that the handle sees. `exit` is empty when the last user leaves.
struct Link<T> {
    users: &'static Users,
    exit: Exit<T>,
}

#[repr(C)]
struct Frame<F: Future> {
    /// First, so that a pointer to the frame is one to this.
    link: Link<F::Output>,
    future: UnsafeCell<ManuallyDrop<F>>,
}

/// # Safety
/// `frame` is a `Frame<F>` whose future is live and not otherwise borrowed.
unsafe fn step<F: Future>(frame: NonNull<()>, header: &'static TaskHeader, order: Order) -> Life {
    let frame = frame.cast::<Frame<F>>().as_ptr();
    // SAFETY: the caller's promise, and the invariant.
    let (link, future) = unsafe { (&raw const (*frame).link, &mut *(*frame).future.get()) };
    // SAFETY: the frame stays while it has a user, and the future is dropped in place below.
    let pinned = unsafe { Pin::new_unchecked(&mut **future) };
    let Poll::Ready(output) = step_future(header, pinned, order) else {
        return Life::Alive;
    };
    // SAFETY: this call returns `Ended`, so there is no later one.
    unsafe {
        end(
            link,
            header,
            drop_future(header, output, || ManuallyDrop::drop(future)),
        )
    }
}

/// The part of a task's end that does not depend on its future's type, and so is linked once.
///
/// # Safety
/// `link` is that of a frame whose future has just been dropped. It is not a reference, since the
/// memory may be in use again before this returns.
#[inline(never)]
unsafe fn end<T>(
    link: *const Link<T>,
    header: &'static TaskHeader,
    output: Result<T, JoinError>,
) -> Life {
    // SAFETY: the future still counts as a user.
    let Link { users, exit } = unsafe { &*link };
    let (users, finish) = (*users, exit.deliver(header, output, users.is_last()));
    users.leave(1);
    finish();
    Life::Ended
}

/// The handle's share of a frame.
pub(crate) struct StaticOutput<T>(NonNull<Link<T>>);

impl<T> StaticOutput<T> {
    fn link(&self) -> &Link<T> {
        // SAFETY: this is one of the memory's users, and it stays in the task's context.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn is_finished(&self) -> bool {
        self.link().users.is_last()
    }

    pub(super) fn poll(&self, cx: &mut Context<'_>) -> Poll<Result<T, JoinError>> {
        self.link().exit.poll(cx)
    }
}

impl<T> Drop for StaticOutput<T> {
    fn drop(&mut self) {
        let (users, left) = (self.link().users, self.link().exit.take());
        users.leave(1);
        drop(left);
    }
}
