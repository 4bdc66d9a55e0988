//! A task's start and end, whichever memory its future is in.

use core::sync::atomic::Ordering::Relaxed;

use super::state::Kernel;
use crate::policy::reasons::Reason;
use crate::sync::in_use::{BACKLOGS, INHERITANCE};
use crate::task::header::{Body, TaskHeader};
use crate::task::platform;

impl Kernel {
    /// Whether the caller may spawn. A preemptible task may not: it could share `!Send` data with
    /// its child, and then be preempted by it.
    pub(crate) fn accepts_spawn(&self) -> bool {
        !(self.is_shutting_down || self.is_polling() && self.is_preemptible())
    }

    /// Whether the header has a future.
    #[inline]
    pub(crate) fn is_live(&self, task: &TaskHeader) -> bool {
        task.has_body() || self.is_running(task)
    }

    /// Whether the task waits for nothing but the CPU.
    pub(crate) fn is_ready(&self, task: &TaskHeader) -> bool {
        match task.rank() {
            Some(rank) => self.scheduler.ready().contains(rank),
            None => task.is_ready_in_background(),
        }
    }

    /// Whether the task has only the time that is left over, which it shares with an outer executor.
    pub(super) fn is_on_leftover_time(&self, task: &TaskHeader) -> bool {
        let scheduler = &self.scheduler;
        task.rank().is_none_or(|rank| {
            scheduler.is_best_effort(rank) || scheduler.has_outlasted_budget(rank)
        })
    }

    /// Every header but the main future's: by rank, and then those for background tasks.
    pub(crate) fn headers(&self) -> impl Iterator<Item = &'static TaskHeader> + use<> {
        let ranked = self.scheduler.environment.headers.iter();
        ranked.chain(self.background_headers.iter())
    }

    /// Takes one more header for background tasks, which must be attached to this executor.
    pub(crate) fn adopt(&mut self, header: &'static TaskHeader) {
        self.background_headers.adopt(header);
    }

    /// A free header for a background task, which must then be launched.
    pub(crate) fn background_header(&mut self) -> Option<&'static TaskHeader> {
        self.background_headers.take_free().or_else(|| {
            self.adopt(platform::new_header(self.shared)?);
            self.background_headers.take_free()
        })
    }

    /// Gives a free header its future, and makes it ready.
    pub(crate) fn launch(&mut self, task: &'static TaskHeader, body: Body) {
        task.set_body(body);
        if self.scheduler.is_service(task.index()) {
            // It has no set-up code, since that is outside any budget. Its first job dates from
            // when the spawner lets the executor in.
            self.scheduler.start_service(task.index());
            task.timed.store(false, Relaxed);
            return task.wake();
        }
        if let Some(rank) = task.rank() {
            self.unstarted.insert(rank);
            self.scheduler.raise(Reason::SetUp);
        }
        self.wake(task, 0);
        self.decide_again();
    }

    /// The running task has got past its set-up code, if it had not before.
    #[inline]
    pub(super) fn end_set_up(&mut self) {
        if !self.unstarted.is_empty() {
            self.end_own_set_up();
        }
    }

    #[cold]
    #[inline(never)]
    fn end_own_set_up(&mut self) {
        if let Some(rank) = (self.current.rank()).filter(|&rank| self.unstarted.contains(rank)) {
            self.unstarted.remove(rank);
            self.scheduler.end_set_up(rank);
        }
    }

    /// The task's future has gone. A job that it had begun has ended with it, unless that was cut short.
    #[cold]
    #[inline(never)]
    pub(super) fn end_task(&mut self, task: &'static TaskHeader) {
        if INHERITANCE.get() {
            task.local.waits.set(0);
            self.unblock(task);
        }
        let Some(rank) = task.rank() else {
            self.background.remove(task);
            return self.background_headers.give_back(task);
        };
        self.scheduler.end_task(rank, !task.local.cancelled.get());
        unbind(task);
        self.awaiting_start.remove(rank);
    }

    /// The running task has panicked with this message.
    #[cfg(feature = "std")]
    #[cold]
    pub(crate) fn report_panic(&mut self, message: &str) {
        self.charge();
        self.emit(crate::policy::event::EventKind::Panicked);
        if let Some(simulation) = self.simulation() {
            simulation.task_panicked(self.current.name(), message);
        }
    }
}

/// Frees the trigger of a task that has ended.
pub(super) fn unbind(task: &TaskHeader) {
    if BACKLOGS.get()
        && let Some(backlog) = task.local.backlog.take()
    {
        task.with_waker(|waker| backlog.unbind(waker));
    }
}
