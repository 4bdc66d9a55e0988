//! An executor in virtual time that a test drives by hand.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::rc::Rc;
use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::cell::Cell;
use core::future::Future;

use adm_timer::{Port, Virtual};
use embassy_time::{Duration, Instant};

use super::world::World;
use crate::model::set::TaskSet;
use crate::model::task::Task;
use crate::model::time::Ticks;
use crate::policy::event::{Detail, Event, Mode};
use crate::policy::stats::Stats;
use crate::runtime::current;
use crate::runtime::home::Owned;
use crate::runtime::join::JoinHandle;
use crate::runtime::run::Turn;
use crate::runtime::script::{Script, Simulation};

/// The real executor on a virtual clock of its own, which starts at zero.
///
/// Code takes no time unless it calls [`work`](crate::work) or [`busy`](crate::busy), and the clock
/// jumps only when nothing is ready. The same test always gives the same run.
pub struct Sim {
    runtime: Owned,
    clock: Arc<Virtual>,
    world: Rc<World>,
    /// Puts the test's own calls of `embassy_time` on this clock too.
    _entered: adm_timer::Entered,
}

impl Sim {
    /// A simulation of this set, with no task spawned yet.
    pub fn new<const N: usize>(tasks: &TaskSet<N>) -> Self {
        let (clock, world) = (Arc::new(Virtual::default()), Rc::new(World::default()));
        let runtime = Owned::new(tasks.plan(), tasks.key, clock.clone());
        runtime.state.borrow_mut().scheduler.outside.simulation = Some(Simulation {
            clock: clock.clone(),
            script: world.clone(),
            backlogs: vec![VecDeque::with_capacity(16); tasks.plan().ranked],
            pause_at: Ticks::MAX,
            looks: Cell::default(),
        });
        Self {
            _entered: adm_timer::enter(Some(clock.clone())),
            runtime,
            clock,
            world,
        }
    }

    /// Keeps every event from now on, for [`events`](Self::events).
    pub fn record(&mut self) {
        self.runtime
            .state
            .borrow_mut()
            .scheduler
            .outside
            .listen(Detail::All);
    }

    /// Calls `setup` as a task would, so that it can use `adm::spawn` and the like.
    pub fn enter<R>(&mut self, setup: impl FnOnce() -> R) -> R {
        self.runtime.enter(setup)
    }

    /// Spawns a task.
    ///
    /// # Panics
    /// With the [`SpawnError`](crate::SpawnError), if there is one.
    #[track_caller]
    pub fn spawn<F: Future + 'static>(&mut self, task: Task, future: F) -> JoinHandle<F::Output> {
        self.enter(|| crate::spawn(task, future))
            .expect("the task is spawned")
    }

    /// Calls `handler` at `at`, as an interrupt would.
    pub fn interrupt(&mut self, at: Instant, handler: impl FnOnce() + 'static) {
        self.world.interrupt(at.as_ticks(), Box::new(handler));
    }

    /// Releases a job at `at`, for a sporadic task that awaits `next_job` or a `Trigger`.
    pub fn release(&mut self, task: Task, at: Instant) {
        let rank = self.runtime.state.borrow().rank_of(task.name);
        self.interrupt(at, move || {
            current::with(|state| state.release_simulated(rank))
        });
    }

    /// Runs for this long.
    pub fn run_for(&mut self, time: Duration) {
        self.run_until(self.now().saturating_add(time));
    }

    /// Runs until the clock reads `end`. What falls due at `end` is left for the next call.
    ///
    /// # Panics
    /// If a task panics.
    pub fn run_until(&mut self, end: Instant) {
        if let Some(simulation) = &mut self.runtime.state.borrow_mut().scheduler.outside.simulation
        {
            simulation.pause_at = end.as_ticks();
        }
        self.runtime.enter(|| {
            while self.now() < end {
                self.turn();
            }
        });
    }

    fn turn(&self) {
        if !self.runtime.state.borrow().is_setting_up() {
            self.world.fire(self.now().as_ticks());
        }
        if self.runtime.turn(&mut |_| {}) == Turn::Idle {
            let mut state = self.runtime.state.borrow_mut();
            let until = state.horizon().min(state.script_horizon());
            if !state.hub.is_pending() {
                self.clock.advance(Instant::from_ticks(until));
            }
            state.resume();
        }
        if let Some(panic) = self.world.panics.borrow_mut().pop() {
            panic!("{panic}");
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.clock.now()
    }

    /// The executor's mode.
    pub fn mode(&self) -> Mode {
        self.runtime.state.borrow().scheduler.mode
    }

    /// A task's record so far.
    pub fn stats(&self, task: Task) -> Stats {
        let state = self.runtime.state.borrow();
        state.scheduler.slots[state.rank_of(task.name)].stats
    }

    /// The schedule since [`record`](Self::record) was called.
    pub fn trace(&self) -> crate::trace::Trace {
        let plan = self.runtime.state.borrow().scheduler.plan;
        crate::trace::Trace::of(plan, &self.events(), 0, self.now())
    }

    /// The events since [`record`](Self::record) was called.
    pub fn events(&self) -> Vec<Event> {
        self.world.events.borrow().clone()
    }
}

impl Drop for Sim {
    fn drop(&mut self) {
        self.runtime.shut_down();
        self.clock.clear();
    }
}
