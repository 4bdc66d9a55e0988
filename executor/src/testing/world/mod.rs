//! The world outside a simulated executor: its interrupts, sporadic sources and faults.

pub(super) mod costs;

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::rc::Rc;
use alloc::string::String;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};

use super::fault::{Dice, Effect, Fault};
use super::log::Log;
use crate::api::jobs::job::Job;
use crate::model::plan::Plan;
use crate::model::time::Ticks;

/// What the test adds to one job.
#[derive(Clone, Copy)]
pub(super) struct Extra {
    /// CPU time, which is burnt before the job's own code runs.
    pub(super) time: Ticks,
    /// For how long at a time that keeps the executor out. Zero if not at all.
    pub(super) stretch: Ticks,
    /// The job's own code takes no time, so it follows with no checkpoint between.
    pub(super) is_whole_job: bool,
    /// How many re-executions that time stands for.
    pub(super) re_executions: u32,
}

/// What the test has asked for one task.
#[derive(Default)]
pub(super) struct Role {
    wcet: Ticks,
    /// How long injected time keeps the executor out. Zero if not at all.
    stretch: Ticks,
    /// The least and the most that each job is charged, if it is.
    pub(super) charged: Option<(Ticks, Ticks)>,
    lengths: Dice,
    jitter: Ticks,
    lags: Dice,
    /// The search's overrun of every job. It is no [`Fault`], which would change the others' dice.
    pub(super) probe: Ticks,
    faults: Vec<(Fault, Dice)>,
    source: Option<Source>,
}

/// Makes a sporadic task's event happen, over and over.
struct Source {
    handler: Rc<RefCell<dyn FnMut()>>,
    least_gap: Ticks,
    last: Option<Ticks>,
    count: u64,
    /// By how much its last arrival came after its due time, and its next will.
    lags: (Ticks, Ticks),
    next: Ticks,
}

impl Role {
    /// Works out the source's next arrival, which is not before `now`.
    fn plan_arrival(&mut self, now: Ticks) {
        let Some(source) = &mut self.source else {
            return;
        };
        let Some(last) = source.last else { return };
        let early = self.faults.iter().filter_map(|(fault, dice)| {
            let Effect::EarlyArrival(gap) = fault.effect else {
                return None;
            };
            fault.strikes(*dice, source.count, last.saturating_add(gap).max(now))
        });
        let lag = self.lags.between(source.count, (0, self.jitter));
        let lawful = (last - source.lags.0).saturating_add(source.least_gap + lag);
        source.next = early.fold(lawful, Ticks::min);
        source.lags.1 = lag * Ticks::from(source.next == lawful);
    }
}

type Handler = Box<dyn FnOnce()>;

pub(super) struct World {
    pub(super) seed: u64,
    /// By time, and then in the order in which they were set.
    interrupts: RefCell<BTreeMap<(Ticks, u64), Handler>>,
    interrupts_set: Cell<u64>,
    faults_injected: Cell<usize>,
    /// The time of the next interrupt or arrival.
    next: Cell<Ticks>,
    /// By rank.
    pub(super) roles: RefCell<Vec<Role>>,
    pub(super) log: RefCell<Log>,
    /// The first panic of a task that has not yet been passed on to the test.
    pub(super) panic: RefCell<Option<String>>,
    /// A task's name for each panic that the test still expects.
    pub(super) expected_panics: RefCell<Vec<&'static str>>,
}

impl World {
    /// Whether any job takes more time than its own code does.
    pub(super) fn has_extras(&self) -> bool {
        let adds =
            |role: &Role| role.charged.is_some() || role.probe > 0 || !role.faults.is_empty();
        self.roles.borrow().iter().any(adds)
    }

    pub(super) fn new(plan: Plan<'_>, seed: u64) -> Self {
        let roles = plan.entries[..plan.ranked].iter().map(|entry| Role {
            wcet: entry.task.wcet as Ticks,
            stretch: if plan.config.ideal_cpu {
                0
            } else {
                plan.stretch(&entry.task) as Ticks
            },
            lengths: Dice::for_lengths(seed, entry.position),
            jitter: entry.task.jitter as Ticks,
            lags: Dice::for_jitter(seed, entry.position),
            ..Role::default()
        });
        Self {
            seed,
            interrupts: RefCell::default(),
            interrupts_set: Cell::new(0),
            faults_injected: Cell::new(0),
            next: Cell::new(Ticks::MAX),
            roles: RefCell::new(roles.collect()),
            log: RefCell::new(Log::new(plan.ranked)),
            panic: RefCell::default(),
            expected_panics: RefCell::default(),
        }
    }

    pub(super) fn interrupt(&self, at: Ticks, handler: Handler) {
        let serial = self.interrupts_set.replace(self.interrupts_set.get() + 1);
        self.interrupts.borrow_mut().insert((at, serial), handler);
        self.next.set(self.next.get().min(at));
    }

    pub(super) fn has_source(&self, rank: usize) -> bool {
        self.roles.borrow()[rank].source.is_some()
    }

    pub(super) fn add_source(
        &self,
        rank: usize,
        first: Ticks,
        least_gap: Ticks,
        handler: impl FnMut() + 'static,
    ) {
        self.roles.borrow_mut()[rank].source = Some(Source {
            handler: Rc::new(RefCell::new(handler)),
            least_gap,
            last: None,
            count: 0,
            lags: (0, 0),
            next: first,
        });
        self.find_next();
    }

    pub(super) fn inject(&self, rank: usize, fault: Fault, now: Ticks) {
        let index = self.faults_injected.replace(self.faults_injected.get() + 1);
        let mut roles = self.roles.borrow_mut();
        (roles[rank].faults).push((fault, Dice::for_fault(self.seed, index)));
        roles[rank].plan_arrival(now);
        drop(roles);
        self.find_next();
    }

    fn find_next(&self) {
        let interrupts = self.interrupts.borrow();
        let first = interrupts.keys().next().map_or(Ticks::MAX, |(at, _)| *at);
        let roles = self.roles.borrow();
        let sources = roles.iter().filter_map(|role| role.source.as_ref());
        (self.next).set(sources.map(|source| source.next).fold(first, Ticks::min));
    }

    fn take_interrupt(&self, now: Ticks) -> Option<Handler> {
        let mut interrupts = self.interrupts.borrow_mut();
        let first = interrupts.first_entry()?;
        (first.key().0 <= now).then(|| first.remove())
    }

    fn take_arrival(&self, now: Ticks) -> Option<Rc<RefCell<dyn FnMut()>>> {
        self.roles.borrow_mut().iter_mut().find_map(|role| {
            let source = role.source.as_mut().filter(|source| source.next <= now)?;
            (source.last, source.count) = (Some(source.next), source.count + 1);
            source.lags.0 = source.lags.1;
            let handler = source.handler.clone();
            role.plan_arrival(now);
            Some(handler)
        })
    }

    /// The time of the next simulated interrupt.
    pub(super) fn next(&self) -> Ticks {
        self.next.get()
    }

    /// Runs the interrupts that are due. The kernel must be free meanwhile.
    #[inline]
    pub(super) fn fire(&self, now: Ticks) {
        while self.next.get() <= now && now < Ticks::MAX {
            self.fire_one(now);
        }
    }

    #[inline(never)]
    fn fire_one(&self, now: Ticks) {
        if let Some(handler) = self.take_interrupt(now) {
            handler();
        } else if let Some(handler) = self.take_arrival(now) {
            handler.borrow_mut()();
        }
        self.find_next();
    }

    /// What to add to this job of the task of this rank.
    pub(super) fn extra(&self, rank: usize, job: &Job) -> Extra {
        let role = &self.roles.borrow()[rank];
        let charged = role
            .charged
            .map(|it| role.lengths.between(job.number(), it));
        let mut extra = Extra {
            time: role.probe.saturating_add(charged.unwrap_or(0)),
            stretch: role.stretch,
            is_whole_job: charged.is_some(),
            re_executions: 0,
        };
        let arrival = job.arrival().as_ticks();
        for (fault, dice) in &role.faults {
            if fault.strikes(*dice, job.number(), arrival) != Some(arrival) {
                continue;
            }
            let time = match fault.effect {
                Effect::Overrun(time) => time,
                Effect::ReExecution(times) => {
                    extra.re_executions += times;
                    role.wcet * u64::from(times)
                }
                Effect::EarlyArrival(_) => 0,
            };
            extra.time = extra.time.saturating_add(time);
        }
        extra
    }

    /// Fails the test for a mistake of this task's.
    pub(super) fn fail(&self, task: &'static str, mistake: &str) {
        (self.panic.borrow_mut()).get_or_insert_with(|| format!("task `{task}` {mistake}"));
    }

    pub(super) fn panicked(&self, task: &'static str, message: &str) {
        let mut expected = self.expected_panics.borrow_mut();
        if let Some(place) = expected.iter().position(|name| *name == task) {
            expected.remove(place);
            return;
        }
        let mut first = self.panic.borrow_mut();
        first.get_or_insert_with(|| format!("task `{task}` panicked: {message}"));
    }
}
