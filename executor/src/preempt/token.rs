//! The promises that preemption needs, made once for the whole program.
//!
//! # Invariants
//! A `Preemption` exists only if its maker has vouched for every task that is spawned with it.

#![allow(unsafe_code)]

use core::future::Future;

use super::stack::{Stack, require_support};
use crate::api::spawn::join::JoinHandle;
use crate::api::spawn::request::{Request, SpawnError};
use crate::model::task::Task;

/// Proof that the program is fit for preemption. With it, safe code spawns preemptible tasks.
///
/// It has no size. Make it once, and keep it in a `const` or pass it to the code that spawns.
///
/// ```
/// use adm::{Preemption, Stack, Task, TaskSet, ms};
///
/// // SAFETY: nothing here uses a thread-local or `ThreadModeRawMutex`, and the stack is ample.
/// const PREEMPTION: Preemption = unsafe { Preemption::new() };
///
/// const PLAN: Task = Task::periodic("plan", ms(200)).wcet(ms(24)).preemptible();
/// static STACK: Stack<2048> = Stack::new();
///
/// adm::run(&TaskSet::isolated([PLAN]), async {
///     let plan = PREEMPTION.spawn(PLAN, &STACK, async { adm::next_job().await.number() });
///     assert_eq!(plan.unwrap().await.unwrap(), 0);
/// });
/// ```
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Preemption(());

impl Preemption {
    /// Makes the promises of [`spawn_preemptible`](crate::spawn_preemptible) for every task that is
    /// spawned with this value or a copy of it. It does nothing at run time.
    ///
    /// # Safety
    /// For the whole program, with its libraries:
    ///
    /// - No preemptible task shares anything that is guarded only by being in thread mode or on one
    ///   executor, such as a thread-local, or a `static` under embassy-sync's `ThreadModeRawMutex`.
    /// - The critical section masks every interrupt of its core. A Nordic SoftDevice's does not.
    /// - On an RP2040 the `rp2040` feature is on, and an interpolator that a preemptible task uses
    ///   is used by no other task.
    /// - On ARMv8-M, a preemptible task calls the other security state only in
    ///   [`without_preemption`](crate::without_preemption).
    /// - On RISC-V, the software interrupt never interrupts another handler.
    /// - Every [`Stack`] is large enough for its task, and on RISC-V for the handlers that interrupt
    ///   it. Otherwise safe code can overwrite the memory below before adm stops the program. Only
    ///   `std`, and `stack-guard` on ARMv8-M Mainline, lift this promise: the guard of an MPU or a
    ///   PMP catches most overflows, but one large frame can reach past it.
    /// - With `std`, no task calls [`busy`](crate::busy) inside a critical section.
    pub const unsafe fn new() -> Self {
        Self(())
    }

    /// Starts `future` as a task that can be suspended anywhere, on `stack`.
    ///
    /// It is [`spawn_preemptible`](crate::spawn_preemptible) with the promises already made, and
    /// fails or panics as that does.
    /// The future must be `Send`, since other tasks run between any two of its instructions:
    ///
    /// ```compile_fail,E0277
    /// fn share(preemption: adm::Preemption, stack: &'static adm::Stack<1024>) {
    ///     let shared = std::future::ready(std::rc::Rc::new(()));
    ///     let _ = preemption.spawn(adm::Task::background("x").preemptible(), stack, shared);
    /// }
    /// ```
    #[inline]
    pub fn spawn<F, const BYTES: usize>(
        self,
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
}
