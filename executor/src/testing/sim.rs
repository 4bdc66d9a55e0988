//! An executor in virtual time: setting it up, and reading it. `drive` runs it.

use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cell::RefMut;
use core::fmt;
use core::future::Future;
use core::ops::RangeInclusive;

use adm_timer::{Port, Virtual};
use embassy_time::{Duration, Instant};

use super::fault::{Dice, Effect, Fault};
use super::log::Log;
use super::simulation::VirtualTime;
use super::stall::Spin;
use super::watchdog::Watchdog;
use super::world::World;
use super::world::costs::{Handlers, Polls};
use crate::api::jobs::twins::Listing;
use crate::api::monitor::Monitor;
use crate::api::observing::stats_of;
use crate::api::spawn::join::JoinHandle;
use crate::events::{Detail, Event, Mode};
use crate::kernel::simulation::Simulation;
use crate::kernel::{current, jobs, run};
use crate::model::error::misuse;
use crate::model::plan::{Entry, Plan};
use crate::model::task::{Kind, Task};
use crate::model::time::{Ticks, duration};
use crate::sched::stats::Stats;
use crate::sched::window;
use crate::set::TaskSet;
use crate::start::memory::Started;
use crate::trace::{Trace, in_millis};

/// The real executor on a virtual clock of its own, which starts at zero.
///
/// Code takes no time unless it calls [`work`](crate::work) or [`busy`](crate::busy), or is
/// [charged](Self::charge_wcet). The clock jumps only when nothing is ready. The same test always
/// gives the same run.
///
/// A method that takes a [`Task`] panics unless that is in the set with a deadline, apart from
/// [`spawn`](Self::spawn), [`stats`](Self::stats) and [`expect_panic`](Self::expect_panic). A method that runs tasks panics,
/// with their names, if one panics unexpectedly or spins, or if they deadlock.
///
/// A task that loops without calling anything cannot be unwound, so
/// after 30 real seconds it is named and the process exits. The environment variable
/// `ADM_STUCK_SECS` changes that time, and 0 turns it off.
pub struct Sim {
    pub(super) kernel: Started,
    pub(super) clock: Arc<Virtual>,
    pub(super) world: Rc<World>,
    pub(super) time: Rc<VirtualTime>,
    pub(super) spin: Spin,
    pub(super) watchdog: Watchdog,
    /// Puts the test's own calls of `embassy_time` on this clock too.
    _entered: adm_timer::Entered,
    /// After all that has code of the test's, so that it gets what their destructors fire.
    pub(super) listing: Listing,
    /// The listing knows its executor by address. This keeps a simulation that one of those
    /// destructors makes from getting the same address, and so this one's triggers.
    _address: Monitor,
}

impl Sim {
    /// A simulation of this set, with no task spawned yet. Its seed is 0.
    pub fn new<const N: usize>(tasks: &TaskSet<N>) -> Self {
        Self::seeded(tasks, 0)
    }

    /// A simulation that draws its random faults and its phasing from `seed`.
    ///
    /// Each periodic task and [`source`](Self::source) starts later than its offset, by a random
    /// time within its period and the set's longest deadline. Seed 0 shifts nothing.
    pub fn seeded<const N: usize>(tasks: &TaskSet<N>, seed: u64) -> Self {
        let entries = &shifted(tasks.plan(), seed);
        let plan = Plan {
            entries,
            ..tasks.plan()
        };
        let clock = Arc::new(Virtual::default());
        let world = Rc::new(World::new(plan, seed));
        let kernel = Started::new(plan, clock.clone());
        let listing = Listing::new(kernel.shared());
        let time = Rc::new(VirtualTime::new(clock.clone(), world.clone(), plan.ranked));
        kernel.simulate(time.clone());
        kernel.scheduler.observers.log.get_or_init(|| time.clone());
        let monitor = current::enter(&kernel, Monitor::current);
        let watchdog = Watchdog::start(monitor.clone(), clock.clone(), seed);
        Self {
            _entered: adm_timer::enter(Some(clock.clone())),
            kernel,
            clock,
            world,
            time,
            spin: Spin::default(),
            watchdog,
            listing,
            _address: monitor,
        }
    }

    /// Calls `setup` as a task would, so that it can use `adm::spawn` and the like.
    pub fn enter<R>(&mut self, setup: impl FnOnce() -> R) -> R {
        let _entered = self.listing.enter();
        current::enter(&self.kernel, setup)
    }

    /// Spawns a task.
    ///
    /// # Panics
    /// With the [`SpawnError`](crate::SpawnError), if there is one.
    #[track_caller]
    pub fn spawn<F: Future + 'static>(&mut self, task: Task, future: F) -> JoinHandle<F::Output> {
        match self.enter(|| crate::api::spawn::heap::spawn(task, future)) {
            Ok(handle) => handle,
            Err(error) => panic!("{error}"),
        }
    }

    /// Has each job of these tasks burn its WCET before its code runs, for code that does not call
    /// [`work`](crate::work). The time keeps other tasks out for the task's declared stretch.
    pub fn charge_wcet(&mut self, tasks: impl IntoIterator<Item = Task>) {
        for task in tasks {
            let wcet = duration(self.plan().entries[self.rank(task.name)].task.wcet);
            self.charge_between(task, wcet..=wcet);
        }
    }

    /// As [`charge_wcet`](Self::charge_wcet), with each job's time drawn from a range by the seed.
    /// Either end comes one time in eight.
    ///
    /// # Panics
    /// If the range is empty.
    pub fn charge_between(&mut self, task: Task, times: RangeInclusive<Duration>) {
        if times.is_empty() {
            misuse(task.name, "is given no time to draw: put the shorter first");
        }
        let times = (times.start().as_ticks(), times.end().as_ticks());
        self.world.roles.borrow_mut()[self.rank_with_jobs(task.name)].charged = Some(times);
    }

    /// From now on, time passes for all that the set's [`Config`](crate::Config) declares: the
    /// executor's `costs` at each poll, the `overhead` in each job, and each interrupt as often as
    /// it may come. As on a chip, the overhead and the interrupts count as the running task's time.
    pub fn charge_costs(&mut self) {
        let (plan, now) = (self.plan(), self.now().as_ticks());
        let mut handlers = self.time.handlers.borrow_mut();
        handlers.get_or_insert_with(|| Handlers::new(plan.config, now, self.world.seed));
        (self.time.polls.borrow_mut()).get_or_insert_with(|| Polls::new(plan.ranked));
    }

    /// Calls `handler` at `at`, as an interrupt would, or at once if that has passed.
    pub fn interrupt(&mut self, at: Instant, handler: impl FnOnce() + 'static) {
        self.world.interrupt(at.as_ticks(), Box::new(handler));
    }

    /// Releases a job at `at`, for a sporadic task that awaits `next_job` or a `Trigger`.
    pub fn release(&mut self, task: Task, at: Instant) {
        let release = self.releaser(task);
        self.interrupt(at, release);
    }

    /// Releases jobs as often as they may come, for a sporadic task that awaits `next_job` or a
    /// `Trigger`: one at its offset from now, and then one in each least gap. Each of those lags by
    /// up to its jitter, as the seed has it.
    ///
    /// It replaces any earlier source of the task.
    pub fn source(&mut self, task: Task) {
        let release = self.releaser(task);
        self.source_with(task, release);
    }

    /// As [`source`](Self::source), and calls `handler` for each arrival as an interrupt would.
    /// It should bring about the event that the task awaits with [`job_on`](crate::job_on).
    pub fn source_with(&mut self, task: Task, handler: impl FnMut() + 'static) {
        let (rank, task) = self.sporadic(task.name);
        let first = self.now().as_ticks().saturating_add(task.offset);
        self.world.add_source(rank, first, task.period, handler);
    }

    /// Injects a fault into the jobs that begin from now on. Faults that strike one job add up.
    ///
    /// # Panics
    /// For early arrivals of a task that has no [`source`](Self::source) yet, or at a gap that is
    /// not early.
    pub fn inject(&mut self, fault: Fault) {
        let rank = self.rank_with_jobs(fault.task);
        if let Effect::EarlyArrival(gap) = fault.effect {
            if gap >= self.sporadic(fault.task).1.period {
                misuse(fault.task, "is not early at that gap: give a shorter one");
            }
            if !self.world.has_source(rank) {
                misuse(fault.task, "cannot arrive early: call `Sim::source` first");
            }
        }
        self.world.inject(rank, fault, self.now().as_ticks());
    }

    /// Lets this task panic once without failing the test. As under [`run`](crate::run), its joiner
    /// gets the panic and the other tasks run on. Call it once for each panic.
    ///
    /// If the panic has not come by the time that the simulation is dropped, the test fails then.
    pub fn expect_panic(&mut self, task: Task) {
        self.world.expected_panics.borrow_mut().push(task.name);
    }

    /// Forgets the events so far, and keeps every one from now on.
    pub fn record(&mut self) {
        self.keep_events(usize::MAX);
    }

    /// Forgets the events so far, and keeps the latest `count` from now on. The default is 1024.
    ///
    /// With 0, given before the run, it is faster and a miss allocates nothing, but a failed
    /// assertion has no timeline to show.
    pub fn keep_events(&mut self, count: usize) {
        self.log().restart(count);
        self.listen();
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.clock.now()
    }

    /// The executor's mode.
    pub fn mode(&self) -> Mode {
        window::mode(&self.kernel.scheduler)
    }

    /// A task's record so far.
    pub fn stats(&self, task: Task) -> Stats {
        stats_of(&self.kernel, task.name, task.is_background())
    }

    /// The events that are kept: the latest, or all since [`record`](Self::record) was called.
    pub fn events(&self) -> Vec<Event> {
        self.log().tail.iter().copied().collect()
    }

    /// The schedule that those events make up.
    pub fn trace(&self) -> Trace {
        let log = self.log();
        Trace::of(self.plan(), &log.tail, log.dropped, self.now())
    }

    /// The log, with every event so far.
    pub(super) fn log(&self) -> RefMut<'_, Log> {
        self.time.flush_events();
        self.world.log.borrow_mut()
    }

    pub(super) fn listen(&self) {
        let scheduler = &self.kernel.scheduler;
        if self.world.log.borrow().limit > 0 && !scheduler.wants_all.get() {
            crate::sched::check::observe(scheduler, Detail::All);
        }
    }

    pub(super) fn plan(&self) -> Plan<'_> {
        *self.kernel.plan()
    }

    pub(super) fn rank(&self, name: &str) -> usize {
        self.plan().rank_of(name)
    }

    /// The rank of a task that asks for its jobs, which is where time is added to them.
    fn rank_with_jobs(&self, name: &str) -> usize {
        let rank = self.rank(name);
        if self.plan().entries[rank].task.is_service() {
            misuse(
                name,
                "is a service, and asks for no job to add time to: call `adm::busy` in it",
            );
        }
        rank
    }

    /// The rank and the declaration of a task that must be sporadic.
    fn sporadic(&self, name: &str) -> (usize, Task) {
        let rank = self.rank(name);
        let task = self.plan().entries[rank].task;
        if task.is_service() {
            misuse(name, "is a service: wake it with `Sim::interrupt`");
        }
        if task.kind != Kind::Sporadic {
            misuse(name, "is released by its period: declare it sporadic");
        }
        (rank, task)
    }

    fn releaser(&self, task: Task) -> impl Fn() + use<> {
        let (rank, _) = self.sporadic(task.name);
        let time = Rc::downgrade(&self.time);
        move || {
            current::with(|kernel| {
                let (scheduler, slot) = (&kernel.scheduler, kernel.scheduler.slot(rank));
                if slot.source.get().is_wake() {
                    misuse(
                        task.name,
                        "awaits `job_on`: bring its event about with `Sim::source_with` or `Sim::interrupt`",
                    );
                }
                match jobs::trigger(kernel, slot) {
                    Some(trigger) => trigger.release(),
                    None => {
                        time.upgrade().inspect(|time| time.backlog(rank).release());
                        // The next decision looks at the task, by when the kernel knows the time.
                        scheduler.checks.set(rank, 0);
                    }
                }
            });
        }
    }
}

/// The plan's entries, with the phasing of this seed.
fn shifted(plan: Plan<'_>, seed: u64) -> Vec<Entry> {
    let mut entries = plan.entries.to_vec();
    let ranked = &mut entries[..plan.ranked];
    // Jobs that arrive further apart than this cannot meet, so a longer shift would try nothing new.
    let longest = ranked
        .last()
        .map_or(0, |entry| entry.task.deadline as Ticks);
    for entry in ranked.iter_mut().filter(|_| seed != 0) {
        // The stages of a pipeline start together, so each is shifted as the first is.
        let mut first = &*entry;
        while let Some(earlier) = first.task.after.and_then(|name| plan.find(name)) {
            first = &plan.entries[earlier];
        }
        let roll = Dice::for_phases(seed).roll(first.position.into());
        entry.task.offset += roll % first.task.period.min(longest);
    }
    entries
}

impl fmt::Debug for Sim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sim")
            .field("seed", &self.world.seed)
            .field("now", &self.now())
            .finish_non_exhaustive()
    }
}

impl Drop for Sim {
    fn drop(&mut self) {
        self.listing.set_entered(true);
        run::shut_down(&self.kernel);
        self.clock.clear();
        if let Some(task) = self.world.expected_panics.borrow().first()
            && !std::thread::panicking()
        {
            panic!(
                "task `{task}` was expected to panic, and has not: run for longer, or remove \
                 `Sim::expect_panic`\nat {} ms, with seed {}",
                in_millis(self.now().as_ticks()),
                self.world.seed
            );
        }
    }
}
