//! Burning the CPU time that a test adds to a job.

use core::task::Poll;

use super::simulation::VirtualTime;
use super::world::Extra;
use crate::jobs::job::Job;
use crate::kernel::checkpoint::burn;
use crate::kernel::{Kernel, current};
use crate::policy::event::Surge;
use crate::policy::slot::Source;

impl VirtualTime {
    /// See `Simulation::delay_job`.
    pub(super) fn burn_extra(&self, is_new: bool) -> Poll<bool> {
        let (rank, in_hand) = (current::with(|kernel| kernel.rank()), Job::current());
        let unburnt = self.unburnt[rank].take();
        let (job, mut extra) = match (in_hand, unburnt) {
            (Some(job), Some((delayed, rest))) if delayed.number() == job.number() => (job, rest),
            (Some(job), _) if is_new => (job, self.world.extra(rank, &job)),
            _ => return Poll::Ready(false),
        };
        for _ in 0..core::mem::take(&mut extra.re_executions) {
            current::with(|kernel| kernel.report(Surge::ReExecution));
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
            let (task, rank) = (kernel.current(), kernel.rank());
            let delayed = self.unburnt[rank].get().map(|(job, _)| job.number());
            let is_ending = task.local.cancelled.get() || std::thread::panicking();
            if is_ending || !kernel.is_polling() || delayed != in_hand {
                self.unburnt[rank].set(None);
            } else if kernel.scheduler().slot(rank).source() != Source::Nothing {
                kernel.put_job_back();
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
        let gives_way = || current::with(Kernel::should_give_way);
        if self.stretch == 0 {
            self.time = burn(self.time, true);
        }
        while self.time > 0 {
            if self.stretch == 0 || !core::mem::take(&mut is_under_way) && gives_way() {
                return false;
            }
            let stretch = self.stretch.min(self.time);
            burn(stretch, false);
            self.time -= stretch;
        }
        self.is_whole_job || !gives_way()
    }
}
