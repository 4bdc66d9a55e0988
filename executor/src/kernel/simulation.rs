//! All that virtual time does differently. `testing` implements it.

use core::task::Poll;

use crate::model::time::Ticks;
use crate::sched::backlog::Backlog;
use crate::task::header::TaskHeader;

/// Whether this build can have a simulation. Where it cannot, the code that asks for one folds away.
pub(crate) const SIMULATES: bool = cfg!(feature = "std");

#[cfg(feature = "std")]
pub(crate) type Simulated = alloc::rc::Rc<dyn Simulation>;
#[cfg(not(feature = "std"))]
pub(crate) type Simulated = &'static dyn Simulation;

/// The world around an executor whose clock moves only when it is told to.
///
/// `pass_uninterrupted`, `delay_job` and `cancel_delay` are called with the kernel free, and the others with it borrowed.
pub(crate) trait Simulation {
    #[cfg(feature = "std")]
    fn task_panicked(&self, task: &'static str, message: &str);

    /// The arrivals that the test releases, for a sporadic task that awaits no trigger.
    fn backlog(&self, rank: usize) -> &'static dyn Backlog;

    /// The running task looks at the clock, which it cannot do for ever while that stands still.
    /// Gives the time at which the simulation's own loop wants the CPU.
    fn look(&self, task: &TaskHeader) -> Ticks;

    /// Moves the clock on to `until`, or to that time if it is sooner.
    fn advance(&self, until: Ticks);

    /// How much of the time so far the declared interrupts have taken, if they are charged.
    fn interrupt_time(&self) -> Ticks;

    /// Lets `time` pass in a stretch that began at `since`. Timers and interrupts fire meanwhile.
    fn pass_uninterrupted(&self, task: &TaskHeader, since: usize, time: Ticks);

    /// Whether the test adds anything to any job.
    fn delays_jobs(&self) -> bool;

    /// Burns what the test adds to the running task's job, before the task's code sees that job.
    /// It is `Pending` if the task must give way, and false if the job has been shed meanwhile.
    fn delay_job(&self, is_new: bool) -> Poll<bool>;

    /// The running task has dropped its wait in the middle of that delay.
    fn cancel_delay(&self);
}
