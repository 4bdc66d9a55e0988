//! An executor on the calling thread, on the host's real clock.

use alloc::sync::Arc;
use core::future::Future;

use adm_timer::Host;

use super::memory::Started;
use crate::api::spawn::running::Running;
use crate::kernel::clock;
use crate::kernel::run::block_on;
use crate::set::TaskSet;

/// Drops the port's sleepers after the executor, whose wakers they are.
struct Sleepers(Arc<Host>);

impl Drop for Sleepers {
    fn drop(&mut self) {
        self.0.clear();
    }
}

/// Runs `main`, and the tasks that it spawns, on this thread and the host's real clock.
///
/// `main` is a background task. When it ends, the other tasks are dropped. The thread sleeps while
/// nothing is ready, and wakers work from any thread.
///
/// # Panics
/// If `main` does, or if the set is for an [`ideal_cpu`](crate::Config::ideal_cpu).
pub fn run<const N: usize, F: Future>(tasks: &TaskSet<N>, main: F) -> F::Output {
    super::require_real_cpu(tasks.plan());
    let _running = Running::new();
    let port = Sleepers(Arc::new(Host::for_this_thread()));
    let kernel = Started::new(tasks.plan(), port.0.clone());
    clock::start(&kernel);
    block_on(&kernel, &*port.0, main)
}
