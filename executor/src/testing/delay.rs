//! Burning the CPU time that a test adds to a job.

use core::task::Poll;

use super::simulation::VirtualTime;
use super::world::Extra;
use crate::api::jobs::job::Job;
use crate::events::Surge;
use crate::kernel::checkpoint::{Stop, burn, look_while_burning};
use crate::kernel::{current, jobs};
use crate::sched::slot::Source;
use crate::task::header::Is;

impl VirtualTime {
    /// See `Simulation::delay_job`.
    pub(super) fn burn_extra(&self, is_new: bool) -> Poll<bool> {
        let (rank, in_hand) = (
            current::with(|kernel| kernel.slot_with_jobs().rank()),
            Job::current(),
        );
        let unburnt = self.unburnt[rank].take();
        let (job, mut extra) = match (in_hand, unburnt) {
            (Some(job), Some((delayed, rest))) if delayed.number() == job.number() => (job, rest),
            (Some(job), _) if is_new => (job, self.world.extra(rank, &job)),
            _ => return Poll::Ready(false),
        };
        for _ in 0..core::mem::take(&mut extra.re_executions) {
            current::with(|kernel| jobs::report(kernel, Surge::ReExecution));
        }
        if is_new && extra.time == 0 || extra.burn(is_new && self.has_paid_for_poll.take()) {
            return Poll::Ready(true);
        }
        self.unburnt[rank].set(Some((job, extra)));
        Poll::Pending
    }

    /// The task has not seen its job, so its next wait is given that job and the rest of the time.
    /// An event cannot be put back, so that fails the test.
    pub(super) fn put_job_back(&self) {
        let in_hand = Job::current().map(|job| job.number());
        current::with(|kernel| {
            let (task, rank) = (kernel.current(), kernel.slot_with_jobs().rank());
            let delayed = self.unburnt[rank].get().map(|(job, _)| job.number());
            let is_ending = task.is(Is::Cancelled) || std::thread::panicking();
            if is_ending || !kernel.is_polling() || delayed != in_hand {
                self.unburnt[rank].set(None);
            } else if kernel.scheduler.slot(rank).source.get() != Source::Nothing {
                jobs::put_job_back(kernel);
            } else {
                let mistake = "cancelled `job_on` while injected time held back its event: \
                               burn that time with `adm::work` in the job";
                self.world.fail(task.name(), mistake);
            }
        });
    }
}

impl Extra {
    /// Burns the time until the task should give way. Gives whether the job's code can run now.
    /// It begins with a checkpoint, unless its first stretch `is_under_way`.
    fn burn(&mut self, mut is_under_way: bool) -> bool {
        let gives_way = || current::with(|it| look_while_burning(it, Stop::Burning)).is_none();
        if self.stretch == 0 {
            self.time = burn(self.time, Some(Stop::Burning));
        }
        while self.time > 0 {
            if self.stretch == 0 || !core::mem::take(&mut is_under_way) && gives_way() {
                return false;
            }
            let stretch = self.stretch.min(self.time);
            burn(stretch, None);
            self.time -= stretch;
        }
        self.is_whole_job || !gives_way()
    }
}
