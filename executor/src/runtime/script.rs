//! What the runtime does differently in virtual time, and the script through which a test drives it.

use alloc::collections::VecDeque;
use alloc::rc::Rc;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cell::Cell;
use core::future::Future;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use adm_timer::{Port, Virtual};
use embassy_time::Instant;

use super::cpu::Work;
use super::current::{self, misuse};
use super::job::{Job, report};
use super::state::State;
use crate::model::time::{Ticks, us};
use crate::policy::event::{Event, EventKind, Surge};
use crate::policy::slot::Source;

/// After this many handoffs in a row, each takes a microsecond. Polls are otherwise free, and a
/// livelock would stop the clock rather than use up its tasks' WCET as it does on a real CPU.
const FREE_HANDOFFS: u16 = 1000;

/// A poll that looks this often at a clock that stands still is spinning.
const SPIN_LIMIT: u32 = 2_000_000;

/// What a fault adds to one job.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extra {
    /// CPU time, which is burnt before the job's own code runs.
    pub(crate) time: Ticks,
    /// How many re-executions that time stands for.
    pub(crate) re_executions: u32,
}

/// The world outside a simulated executor.
pub(crate) trait Script {
    /// The time of the next simulated interrupt.
    fn next(&self) -> Ticks;

    /// Runs the interrupts that are due. The executor's state is not borrowed meanwhile.
    fn fire(&self, now: Ticks);

    /// What to add to the job of this rank that arrived at `arrival`. Asked once, as it begins.
    fn extra(&self, rank: usize, job: &Job) -> Extra;

    /// Takes an event. The executor's state is borrowed meanwhile.
    fn record(&self, event: &Event);

    fn panicked(&self, task: &'static str, message: &str);
}

pub(crate) struct Simulation {
    pub(crate) clock: Arc<Virtual>,
    pub(crate) script: Rc<dyn Script>,
    /// Arrivals that wait for their turn, by rank.
    pub(crate) backlogs: Vec<VecDeque<Ticks>>,
    /// When the test wants control back.
    pub(crate) pause_at: Ticks,
    /// The time of the last look at the clock, and how many looks there have been at that time.
    pub(crate) looks: Cell<(Ticks, u32)>,
}

impl State {
    fn simulation(&self) -> Option<&Simulation> {
        self.scheduler.outside.simulation.as_ref()
    }

    pub(super) fn is_simulated(&self) -> bool {
        self.simulation().is_some()
    }

    /// The next time at which the simulation's own loop has something to do.
    pub(crate) fn script_horizon(&self) -> Ticks {
        self.simulation()
            .map_or(Ticks::MAX, |sim| sim.script.next().min(sim.pause_at))
    }

    /// At a checkpoint: whether the task must give way to the simulation's loop.
    #[inline]
    pub(super) fn script_is_due(&self) -> bool {
        self.count_spin();
        self.script_horizon() <= self.now
    }

    fn count_spin(&self) {
        let Some(simulation) = self.simulation() else {
            return;
        };
        let (now, (then, looks)) = (simulation.clock.now().as_ticks(), simulation.looks.get());
        let looks = if now == then { looks + 1 } else { 0 };
        simulation.looks.set((now, looks % SPIN_LIMIT));
        if looks == SPIN_LIMIT && self.is_running(self.current) {
            misuse(
                self.current.name(),
                "spins without letting virtual time pass: await something, or call `adm::work`",
            );
        }
    }

    /// Releases a job of a sporadic task at the clock's time.
    pub(crate) fn release_simulated(&mut self, rank: usize) {
        let Some(simulation) = &mut self.scheduler.outside.simulation else {
            return;
        };
        simulation.backlogs[rank].push_back(simulation.clock.now().as_ticks());
        if self.scheduler.slots[rank].source == Source::Handle {
            self.scheduler.review_soon(rank, self.now);
        }
    }

    pub(super) fn charge_for_contention(&mut self) {
        if let Some(simulation) = self
            .simulation()
            .filter(|_| self.contention.chain > FREE_HANDOFFS)
        {
            let until = (self.now + us(1).as_ticks()).min(self.script_horizon());
            simulation.clock.advance(Instant::from_ticks(until));
            self.charge();
        }
    }

    #[cold]
    pub(super) fn report_panic(&mut self, message: &str) {
        self.charge();
        self.emit(EventKind::Panicked);
        if let Some(simulation) = self.simulation() {
            simulation.script.panicked(self.current.name(), message);
        }
    }
}

pub(super) fn count_spin() {
    current::try_with(|state| state.count_spin());
}

/// Lets virtual time pass while the running task burns up to `time`. A real clock needs no help.
///
/// With `checkpoints` it stops at the next event. Without, timers and interrupts still fire at
/// their true times.
pub(super) fn spend(time: Ticks, checkpoints: bool) {
    let locked_out = current::with(|state| {
        let simulation = state.simulation()?;
        let end = simulation.clock.now().as_ticks().saturating_add(time);
        if !checkpoints {
            return Some((simulation.clock.clone(), simulation.script.clone(), end));
        }
        let until = end.min(state.horizon()).min(state.script_horizon());
        simulation.clock.advance(Instant::from_ticks(until));
        state.stretch_from = until;
        None
    });
    let Some((clock, script, end)) = locked_out else {
        return;
    };
    while clock.now().as_ticks() < end {
        script.fire(clock.now().as_ticks());
        let next = clock.expire(clock.now()).as_ticks().min(script.next());
        clock.advance(Instant::from_ticks(next.min(end)));
    }
}

/// Fires a trigger within the simulation on this thread, if one of its tasks awaits that trigger.
/// Gives whether there was room.
pub(super) fn fire_simulated(trigger: *const (), capacity: usize) -> Option<bool> {
    current::try_with(|state| {
        let nodes = state.scheduler.outside.nodes;
        let awaits = |backlog: &dyn super::trigger::Backlog| core::ptr::addr_eq(backlog, trigger);
        let rank = nodes
            .iter()
            .position(|node| node.task.backlog.get().is_some_and(awaits))?;
        let room = state.simulation()?.backlogs[rank].len() < capacity;
        if room {
            state.release_simulated(rank);
        }
        Some(room)
    })?
}

/// Burns an injected fault's time, between a job's start and its code.
#[derive(Default)]
pub(super) struct Fault(Option<(Job, Work)>);

impl Fault {
    /// Begins the fault, if any, of the job that the running task has just taken.
    #[inline]
    pub(super) fn inject(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let script =
            current::with(|state| Some((state.simulation()?.script.clone(), state.rank())));
        let Some(((script, rank), job)) = script.zip(Job::current()) else {
            return Poll::Ready(());
        };
        let extra = script.extra(rank, &job);
        (0..extra.re_executions).for_each(|_| report(Surge::ReExecution));
        if extra.time == 0 {
            return Poll::Ready(());
        }
        self.0 = Some((job, Work { left: extra.time }));
        self.poll(cx).map(drop)
    }

    /// Carries on with the fault. Gives whether there was one and its job is still in hand.
    #[inline]
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let Some((job, work)) = &mut self.0 else {
            return Poll::Ready(false);
        };
        let in_hand = Job::current().is_some_and(|current| current.number() == job.number());
        if in_hand {
            ready!(Pin::new(work).poll(cx));
        }
        self.0 = None;
        Poll::Ready(in_hand)
    }
}
