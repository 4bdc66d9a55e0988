//! The public face of preemption: a task's stack, and spawning on it.
//!
//! # Invariants
//! Other tasks can run between any two instructions of a preemptible one. Its future is therefore
//! `Send`, and the caller of `spawn_preemptible` vouches for what types cannot show.

#![allow(unsafe_code)]

use core::fmt;
use core::future::Future;
use core::task::Poll;

use super::context::{self, unpreempted};
use crate::api::spawn::join::JoinHandle;
use crate::api::spawn::request::{Request, SpawnError};
use crate::model::task::Task;
use crate::task::header::{Is, TaskHeader};

/// The memory of one preemptible task, to be put in a `static`: its future, and its stack.
///
/// The `stack-guard` feature adds 256 bytes on Cortex-M and 768 on RISC-V, and aligns it to 256.
/// With `std` the task runs on a large stack with a guard page instead, and this holds nothing.
pub struct Stack<const BYTES: usize>(pub(super) context::Memory<BYTES>);

impl<const BYTES: usize> Stack<BYTES> {
    /// Unused memory. It takes no flash.
    pub const fn new() -> Self {
        Self(context::Memory::new())
    }

    /// The most bytes that its task has used since it was spawned, including its future.
    ///
    /// `None` with `std`, and before the first spawn. It reads the unused part, a word at a time.
    /// Interrupts may call it.
    pub fn high_water(&self) -> Option<usize> {
        self.0.high_water()
    }

    /// Whether its last task has ended, and that task's handle has gone.
    #[cfg(feature = "macros")]
    pub(crate) fn is_free(&self) -> bool {
        self.0.is_free()
    }
}

impl<const BYTES: usize> Default for Stack<BYTES> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const BYTES: usize> fmt::Debug for Stack<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stack")
            .field("bytes", &BYTES)
            .field("high_water", &self.high_water())
            .finish()
    }
}

/// Starts `future` as a task that can be suspended anywhere, on `stack`. It needs no allocator.
///
/// [`Preemption`](crate::Preemption) makes the same promises once, and then spawns in safe code.
///
/// The task must be declared [`preemptible`](Task::preemptible). On a chip it is suspended at any
/// instruction outside a critical section, and the executor must not run in an interrupt. Cortex-M
/// gives up the PendSV exception for this, and RISC-V needs a
/// [software interrupt](crate::port::set_software_interrupt). With `std` it is suspended only inside
/// [`busy`](crate::busy): that is exact in virtual time, while on the real clock a plain loop keeps
/// the thread.
///
/// A future cannot be dropped in the middle of a poll. Cancelling and shedding take effect when
/// that poll ends, and if the executor ends first, the future and `stack` are leaked. With `std` an
/// unfinished task is dropped by unwinding its stack, which needs `panic = "unwind"`.
///
/// A spin lock that it shares with other tasks, such as an allocator's, must be taken in
/// [`without_preemption`]. So must a write to the RP2040's flash while its second core runs.
///
/// # Panics
/// On core 1 with `port::Embassy`, whose alarm interrupts core 0 only, unless there is a software
/// interrupt. On RISC-V without one. With `stack-guard`, if the core has no guard to give.
///
/// # Safety
/// The task runs in thread mode as other tasks do, yet interleaves with them as a thread would.
/// `Send` covers what its future holds. The caller must see to the rest:
///
/// - It shares nothing that is guarded only by being in thread mode or on one executor, such as a
///   thread-local, or a `static` under embassy-sync's `ThreadModeRawMutex`.
///   `CriticalSectionRawMutex` is fine.
/// - The program's critical section masks PendSV, or on RISC-V the software interrupt. One that
///   masks only the NVIC's interrupts, as under a Nordic SoftDevice, does not.
/// - On RISC-V the software interrupt never interrupts another handler.
/// - On an RP2040 the `rp2040` feature is on, which saves the divider for it. If it uses the
///   interpolators, no other task uses them.
/// - On ARMv8-M it calls the other security state only in [`without_preemption`], since all tasks
///   share that state's stack.
/// - `stack` is large enough, unless the core is ARMv8-M Mainline and `stack-guard` is on. An
///   overflow stops the program with the task's name, but may first overwrite the memory below.
/// - With `std`, it does not call `busy` inside a critical section, which there excludes other
///   threads only.
#[inline]
pub unsafe fn spawn_preemptible<F, const BYTES: usize>(
    task: Task,
    stack: &'static Stack<BYTES>,
    future: F,
) -> Result<JoinHandle<F::Output>, SpawnError>
where
    F: Future<Output: Send> + Send + 'static,
{
    const { require_support() };
    stack.0.spawn(Request::new(task, true), future)
}

/// Each public way to spawn asks for itself, so that the error points to its caller's line.
#[expect(clippy::assertions_on_constants, reason = "only a spawn may fail")]
pub(super) const fn require_support() {
    assert!(
        context::IS_SUPPORTED,
        "adm's `preempt` works on Cortex-M, on 32-bit RISC-V and with `std`. On this target, \
         declare the task's `stretch` in place of `preemptible`, and start it with `spawn_static!`"
    );
}

/// In a fault's handler, panics with the name of the preemptible task whose stack has overflowed.
/// It returns if the fault has another cause.
///
/// Call it first in `HardFault` on ARMv6-M, and in the handler of a store fault on RISC-V. On other
/// Cortex-M cores adm has handlers of its own, and `HardFault` gets only an overflow in a critical
/// section.
#[cfg(feature = "stack-guard")]
#[inline]
pub fn report_stack_overflow() {
    context::report_overflow();
}

/// Runs `call` with no switch to another task. Unlike a critical section, it leaves interrupts on
/// and the other core free.
///
/// It is a non-preemptive section, so declare the longest as a
/// [`critical_section`](crate::Config::critical_section). Calls may nest. Outside a preemptible task
/// it only runs `call`, so interrupts and allocators may use it.
///
/// ```
/// use adm::testing::Sim;
/// use adm::{Config, Stack, Task, TaskSet, ms};
///
/// const FAST: Task = Task::periodic("fast", ms(10)).wcet(ms(1)).offset(ms(1));
/// const SAVE: Task = Task::periodic("save", ms(50)).wcet(ms(9)).preemptible();
/// static TASKS: TaskSet<2> =
///     TaskSet::with_config(Config::new().critical_section(ms(3)), [FAST, SAVE]);
/// static STACK: Stack<1024> = Stack::new();
///
/// let save = async {
///     adm::next_job().await;
///     adm::without_preemption(|| adm::busy(ms(3))); // the write to flash
///     adm::busy(ms(6));
/// };
/// let mut sim = Sim::new(&TASKS);
/// // SAFETY: it shares nothing.
/// sim.enter(|| unsafe { adm::spawn_preemptible(SAVE, &STACK, save) }).unwrap();
/// sim.enter(|| adm::spawn(FAST, async { adm::next_job().await; })).unwrap();
/// sim.run_for(ms(10));
/// assert_eq!(sim.stats(FAST).worst_response(), ms(2)); // it waited for the write alone
/// ```
#[inline]
pub fn without_preemption<R>(call: impl FnOnce() -> R) -> R {
    unpreempted(call)
}

/// What a poll on the task's own stack came to, as a poll on the executor's. `None` if preempted.
#[inline]
pub(super) fn conclude<T>(header: &TaskHeader, polled: Option<Poll<T>>) -> Poll<T> {
    header.local.flags.set(Is::MidPoll, polled.is_none());
    polled.unwrap_or(Poll::Pending)
}
