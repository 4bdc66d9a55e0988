//! One executor's state, and what the layers above may read of it.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use adm_timer::Port;
use embassy_time::Instant;

use super::environment::{Environment, Hook, Simulated};
use super::measure::Ledger;
use crate::model::plan::Plan;
use crate::model::time::Ticks;
use crate::model::value::Value;
use crate::policy::event::{Detail, Event, EventKind};
use crate::policy::jobs::Rate;
use crate::policy::ranks::RankSet;
use crate::policy::scheduler::{Environment as _, Scheduler, Tables};
use crate::policy::stats::IfMeasured;
use crate::sync::in_use::{
    BEST_EFFORT, BUDGETS, DROPPED_JOBS, INTERRUPT_LOAD, PRICED_SWITCHES, SERVICES, UNEVEN_ARRIVALS,
};
use crate::sync::rolled;
use crate::task::background::{Background, Headers};
use crate::task::header::TaskHeader;
use crate::task::meter::Record;
use crate::task::shared::Shared;

/// The memory and the port of a new executor. The headers are attached to `shared`.
pub(crate) struct Memory {
    pub(crate) shared: &'static Shared,
    pub(crate) port: &'static dyn Port,
    /// One for each entry of the plan, at least.
    pub(crate) headers: &'static [TaskHeader],
    /// The main future's.
    pub(crate) root: &'static TaskHeader,
    pub(crate) tables: Tables<'static>,
    /// One for each entry of the plan, at least.
    pub(crate) records: &'static mut [IfMeasured<Record>],
}

/// Why a task that returned `Pending` wants the CPU again with no wake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Again {
    No,
    /// It gave way of its own accord.
    Yielded,
    /// It was made to give way, and keeps its turn among background tasks.
    Interrupted,
}

/// What the running task's code has done about its job in this poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum JobInPoll {
    /// The slot tells.
    Unknown,
    /// A periodic job has just been released. It counts as begun, and is put back if it is not taken.
    Offered,
    Taken,
    /// The task has asked for its next job, so this one ends when the poll returns.
    Ended,
}

/// What the running task has done in this poll.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
pub(super) struct ThisPoll {
    pub(super) again: Again,
    pub(super) job: JobInPoll,
    /// It has let the executor in at a checkpoint.
    pub(super) has_checked_in: bool,
    /// It may have passed more checkpoints since, which read no clock.
    pub(super) has_unclocked_checkpoints: bool,
}

impl ThisPoll {
    pub(super) const NEW: Self = Self {
        again: Again::No,
        job: JobInPoll::Unknown,
        has_checked_in: false,
        has_unclocked_checkpoints: false,
    };

    #[inline]
    pub(super) fn ends_job(self) -> bool {
        self.job == JobInPoll::Ended
    }

    /// Whether the task has done this and nothing else of note, by one comparison.
    #[inline]
    pub(super) fn is_only(self, again: Again, job: JobInPoll) -> bool {
        let checkpoints = [self.has_checked_in, self.has_unclocked_checkpoints].map(u8::from);
        let bytes = [
            self.again as u8,
            self.job as u8,
            checkpoints[0],
            checkpoints[1],
        ];
        u32::from_le_bytes(bytes) == u32::from_le_bytes([again as u8, job as u8, 0, 0])
    }
}

/// What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct Kernel {
    pub(super) poll: ThisPoll,
    /// The task being polled, or else the last one.
    pub(super) current: &'static TaskHeader,
    pub(super) shared: &'static Shared,
    /// The low bits of the time at which the running task last let the executor in.
    pub(super) stretch_from: usize,
    pub(super) background: Background,
    /// What the alarm is set for.
    pub(super) alarm: Ticks,
    /// Its time is the last reading of the clock, up to which CPU time has been charged.
    pub(super) scheduler: Scheduler<'static, Environment>,
    pub(super) root: &'static TaskHeader,
    pub(super) port: &'static dyn Port,
    pub(super) background_headers: Headers,
    /// Tasks that have yet to run their set-up code, which is all before their first await.
    pub(super) unstarted: RankSet,
    /// Periodic tasks whose first job waits for all set-up code, so that they start in phase.
    pub(super) awaiting_start: RankSet,
    /// Tasks that wait for a mutex.
    pub(super) blocked: RankSet,
    /// Tasks that do nothing but wake one another, and are passed over for now.
    pub(super) set_aside: RankSet,
    /// How many polls in a row have done no more than wake another task.
    pub(super) handoffs: u16,
    /// How often in a row the alarm has fired early, and setting it again has woken a task.
    pub(super) evictions: u8,
    pub(super) is_shutting_down: bool,
    /// The CPU time of all background tasks together.
    pub(super) background_cpu: Ticks,
    pub(super) ledger: IfMeasured<Ledger>,
}

impl Kernel {
    /// Inlined where the set is a constant, so that firmware links only what its set uses.
    #[inline(always)]
    pub(super) fn new(memory: Memory) -> Self {
        let Memory {
            shared,
            port,
            headers,
            root,
            tables,
            records,
        } = memory;
        let plan = tables.plan;
        DROPPED_JOBS.set_if(plan.digest.drops_jobs);
        BUDGETS.set_if(plan.is_isolated());
        SERVICES.set_if(plan.digest.has_services);
        BEST_EFFORT.set_if(plan.guaranteed < plan.ranked);
        UNEVEN_ARRIVALS.set_if(plan.digest.has_uneven_arrivals);
        INTERRUPT_LOAD.set_if(plan.config.interrupt_sources() > 0);
        PRICED_SWITCHES.set_if(plan.digest.switch[1] > 0);
        let (ranked, spare) = headers.split_at(tables.plan.ranked);
        for (rank, task) in rolled(ranked).enumerate() {
            task.set_rank(rank);
        }
        let mut background_headers = Headers::default();
        spare.iter().for_each(|it| background_headers.adopt(it));
        root.set_name("main");
        Self {
            poll: ThisPoll::NEW,
            current: root,
            shared,
            stretch_from: 0,
            scheduler: Scheduler::new(tables, Environment::new(ranked), 0),
            background: Background::default(),
            background_headers,
            alarm: Ticks::MAX,
            root,
            port,
            unstarted: RankSet::EMPTY,
            awaiting_start: RankSet::EMPTY,
            blocked: RankSet::EMPTY,
            set_aside: RankSet::EMPTY,
            handoffs: 0,
            evictions: 0,
            is_shutting_down: false,
            background_cpu: 0,
            ledger: Ledger::new(records),
        }
    }

    /// The task being polled, or else the last one.
    #[inline]
    pub(crate) fn current(&self) -> &'static TaskHeader {
        self.current
    }

    pub(crate) fn root(&self) -> &'static TaskHeader {
        self.root
    }

    #[inline]
    pub(crate) fn shared(&self) -> &'static Shared {
        self.shared
    }

    #[inline]
    pub(crate) fn port(&self) -> &'static dyn Port {
        self.port
    }

    #[inline]
    pub(crate) fn scheduler(&self) -> &Scheduler<'static, Environment> {
        &self.scheduler
    }

    #[inline]
    pub(crate) fn plan(&self) -> Plan<'static> {
        self.scheduler.plan()
    }

    /// The header of the task of this rank.
    #[inline]
    pub(crate) fn header(&self, rank: usize) -> Option<&'static TaskHeader> {
        self.scheduler.environment.headers.get(rank)
    }

    #[inline]
    pub(crate) fn is_running(&self, task: &TaskHeader) -> bool {
        self.shared.is_running(task)
    }

    /// Whether a poll is under way, rather than a test's own code or a destructor at shut-down.
    #[inline]
    pub(crate) fn is_polling(&self) -> bool {
        self.is_running(self.current)
    }

    /// Whether this is the running task's own waker, and not that of a combinator inside it.
    #[inline]
    pub(crate) fn is_own(&self, waker: &Waker) -> bool {
        TaskHeader::of(waker).is_some_and(|task| ptr::eq(task, self.current))
    }

    /// The running task has changed something that bears on the choice, so its next checkpoint looks.
    #[inline]
    pub(super) fn decide_again(&self) {
        self.shared.all_clear.store(false, Relaxed);
    }

    /// Changes a value function. True if other tasks are protected now.
    pub(crate) fn set_value(&mut self, rank: usize, value: Value) -> bool {
        self.decide_again();
        self.scheduler.set_value(rank, value)
    }

    /// Changes a periodic task's rate.
    pub(crate) fn set_rate(&mut self, rank: usize, rate: Rate) {
        self.before_changing_arrivals(rank);
        self.scheduler.set_rate(rank, rate);
    }

    /// Pauses or resumes a periodic task.
    pub(crate) fn set_paused(&mut self, rank: usize, is_paused: bool) {
        self.before_changing_arrivals(rank);
        self.scheduler.set_paused(rank, is_paused);
    }

    fn before_changing_arrivals(&mut self, rank: usize) {
        UNEVEN_ARRIVALS.set();
        self.decide_again();
        if self.is_polling() {
            self.withdraw_offer();
            self.charge();
            // A job of its own that arrives now has yet to compete.
            self.poll.has_checked_in |= self.current.index() == rank;
        }
    }

    /// Gives back the hook that this one replaces.
    pub(crate) fn set_hook(&mut self, detail: Detail, hook: Hook) -> Option<(Detail, Hook)> {
        self.scheduler.environment.set_hook(detail, hook)
    }

    /// What stands in for the world, if the executor is in virtual time.
    #[inline]
    pub(crate) fn simulation(&self) -> Option<&Simulated> {
        self.scheduler.environment.simulation()
    }

    /// Reports an event of the running task, at the last reading of the clock.
    #[inline]
    pub(super) fn emit(&mut self, kind: EventKind) {
        if self.scheduler.environment.wants(kind) {
            self.publish(kind);
        }
    }

    #[inline(never)]
    fn publish(&mut self, kind: EventKind) {
        match self.current.rank() {
            Some(rank) => self.scheduler.emit(kind, rank),
            None => self.scheduler.environment.publish(Event {
                at: Instant::from_ticks(self.scheduler.now()),
                kind,
                task: self.current.name(),
                rank: None,
                job: 0,
            }),
        }
    }

    /// Stops the program for a mistake of the running task's.
    #[cold]
    #[inline(never)]
    pub(crate) fn misuse(&self, fix: &str) -> ! {
        crate::model::error::misuse(self.current.name(), fix)
    }
}

/// For a simulation's own loop.
#[cfg(feature = "std")]
impl Kernel {
    pub(crate) fn simulate(&mut self, simulation: Simulated) {
        self.scheduler.environment.simulate(simulation);
    }

    /// Has the simulation given every event from now on.
    pub(crate) fn record_events(&mut self) {
        self.scheduler.environment.listen(Detail::All);
    }
}
