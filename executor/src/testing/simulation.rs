//! Virtual time, as the kernel sees it.

use alloc::collections::VecDeque;
use alloc::rc::Rc;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::task::Poll;

use adm_timer::{Port, Virtual};
use embassy_time::Instant;

use super::world::costs::{Handlers, Polls};
use super::world::{Extra, World};
use crate::api::jobs::job::Job;
use crate::events::{self, Event, EventKind};
use crate::kernel::simulation::Simulation;
use crate::model::error::misuse;
use crate::model::time::Ticks;
use crate::sched::backlog::Backlog;
use crate::task::header::TaskHeader;

/// A task is spinning if it looks this often at a clock that stands still, or calls `busy` this
/// often in one stretch.
const SPIN_LIMIT: u32 = 2_000_000;

/// The log takes many events much faster than one at a time.
const EVENT_BATCH: usize = 128;

const NO_EVENT: Event = Event {
    at: Instant::MIN,
    kind: EventKind::Paused,
    task: "",
    rank: None,
    job: 0,
};

pub(super) struct VirtualTime {
    clock: Arc<Virtual>,
    pub(super) world: Rc<World>,
    /// By rank.
    backlogs: Vec<Releases>,
    /// By rank, the job that is being delayed, and what is left to add to it.
    pub(super) unburnt: Vec<Cell<Option<(Job, Extra)>>>,
    /// The log has yet to be given the first `batched` of these.
    events: [Cell<Event>; EVENT_BATCH],
    batched: Cell<usize>,
    /// The declared interrupts and the executor's costs, once they are charged.
    pub(super) handlers: RefCell<Option<Handlers>>,
    pub(super) polls: RefCell<Option<Polls>>,
    /// The running task's poll has begun with the executor's time, which is part of its first stretch.
    pub(super) has_paid_for_poll: Cell<bool>,
    /// Whether the test adds anything to any job.
    has_extras: Cell<bool>,
    /// When the test wants control back.
    pause_at: Cell<Ticks>,
    /// Looks at the clock, by its time.
    looks: Repeats,
    /// Calls of `busy`, by the start of their stretch.
    burns: Repeats,
}

impl VirtualTime {
    pub(super) fn new(clock: Arc<Virtual>, world: Rc<World>, tasks: usize) -> Self {
        let releases = |_| Releases(clock.clone(), RefCell::new(VecDeque::with_capacity(16)));
        Self {
            backlogs: (0..tasks).map(releases).collect(),
            clock,
            world,
            unburnt: alloc::vec![Cell::new(None); tasks],
            events: [const { Cell::new(NO_EVENT) }; EVENT_BATCH],
            batched: Cell::new(0),
            handlers: RefCell::new(None),
            polls: RefCell::new(None),
            has_paid_for_poll: Cell::new(false),
            has_extras: Cell::new(true),
            pause_at: Cell::new(Ticks::MAX),
            looks: Repeats::default(),
            burns: Repeats::default(),
        }
    }

    /// Gets ready for a run, in which tasks give way at `pause`.
    pub(super) fn prepare(&self, pause: Ticks) {
        self.pause_at.set(pause);
        self.has_extras.set(self.world.has_extras());
    }

    /// Brings the log up to date.
    #[inline(never)]
    pub(super) fn flush_events(&self) {
        let events = &self.events[..self.batched.take()];
        self.world.log.borrow_mut().record(events);
    }

    fn now(&self) -> Ticks {
        self.clock.now().as_ticks()
    }

    /// The next time at which the simulation's own loop has something to do.
    fn horizon(&self) -> Ticks {
        self.world.next().min(self.pause_at.get())
    }
}

impl events::Log for VirtualTime {
    fn next_event(&self) -> &Cell<Event> {
        if self.batched.get() == EVENT_BATCH {
            self.flush_events();
        }
        &self.events[self.batched.replace(self.batched.get() + 1)]
    }
}

impl Simulation for VirtualTime {
    fn task_panicked(&self, task: &'static str, message: &str) {
        self.world.panicked(task, message);
    }

    #[allow(unsafe_code)]
    fn backlog(&self, rank: usize) -> &'static dyn Backlog {
        // SAFETY: the backlogs never change places, and only the kernel and its slots keep this
        // reference. The kernel keeps `self` alive, and nothing reads a slot once it has gone.
        unsafe { &*core::ptr::from_ref(&self.backlogs[rank]) }
    }

    fn look(&self, task: &TaskHeader) -> Ticks {
        if self.looks.is_spin(self.now()) && task.shared().is_running(task) {
            misuse(
                task.name(),
                "spins without letting virtual time pass: await something, or call `adm::work`",
            );
        }
        self.horizon()
    }

    fn advance(&self, until: Ticks) {
        (self.clock).advance(Instant::from_ticks(until.min(self.horizon())));
    }

    fn interrupt_time(&self) -> Ticks {
        (self.handlers.borrow_mut().as_mut()).map_or(0, |it| it.time_by(self.now()))
    }

    fn pass_uninterrupted(&self, task: &TaskHeader, since: usize, time: Ticks) {
        if self.burns.is_spin(since as Ticks) {
            misuse(
                task.name(),
                "spins without letting the executor in, as on a `Ticker` that is always late: \
                 add `adm::checkpoint().await`",
            );
        }
        let end = self.now().saturating_add(time);
        while self.now() < end {
            self.world.fire(self.now());
            let timer = self.clock.expire(self.clock.now()).as_ticks();
            let next = timer.min(self.world.next()).min(end);
            self.clock.advance(Instant::from_ticks(next));
        }
    }

    fn delays_jobs(&self) -> bool {
        self.has_extras.get()
    }

    fn delay_job(&self, is_new: bool) -> Poll<bool> {
        self.burn_extra(is_new)
    }

    fn cancel_delay(&self) {
        self.put_job_back();
    }
}

/// The arrivals that the test has released for a task that awaits no trigger. There is no limit.
struct Releases(Arc<Virtual>, RefCell<VecDeque<Ticks>>);

impl Backlog for Releases {
    fn peek(&self, older: usize) -> Option<Ticks> {
        self.1.borrow().get(older).copied()
    }

    fn take(&self) -> Option<Ticks> {
        self.1.borrow_mut().pop_front()
    }

    fn release(&self) {
        self.1.borrow_mut().push_back(self.0.now().as_ticks());
    }
}

/// A time, and how often in a row it has come up.
#[derive(Default)]
struct Repeats(Cell<(Ticks, u32)>);

impl Repeats {
    /// Counts one more, and gives whether that makes a spin.
    #[inline]
    fn is_spin(&self, time: Ticks) -> bool {
        let (last, count) = self.0.get();
        let count = if time == last { count + 1 } else { 0 };
        let is_spin = count == SPIN_LIMIT;
        self.0.set((time, if is_spin { 0 } else { count }));
        is_spin
    }
}
