//! One executor's state, and what the layers above may read of it.

use core::cell::{Cell, OnceCell};
use core::ptr;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use adm_timer::Port;
use embassy_time::Instant;

use super::simulation::{SIMULATES, Simulated};
use crate::events::{Event, EventKind};
use crate::model::plan::Plan;
use crate::model::time::{Span, Ticks};
use crate::sched::job::Outcome;
use crate::sched::slot::{Activity, Mark, Slot};
use crate::sched::stats::IfMeasured;
use crate::sched::{Scheduler, Tables};
use crate::sync::flags::{Flags, flags};
use crate::sync::rolled;
use crate::task::background::{Background, Headers};
use crate::task::header::{Is, TaskHeader};
use crate::task::meter::{Ledger, Record};
use crate::task::shared::Shared;

/// The memory and the port of a new executor. The headers are attached to `shared`.
pub(crate) struct Memory {
    pub(crate) shared: &'static Shared,
    pub(crate) port: &'static dyn Port,
    /// One for each entry of the plan, at least.
    pub(crate) headers: &'static [TaskHeader],
    /// The main future's.
    pub(crate) root: &'static TaskHeader,
    pub(crate) tables: Tables,
    /// One for each entry of the plan, at least.
    pub(crate) records: &'static [IfMeasured<Cell<Record>>],
}

/// Why a task that returned `Pending` wants the CPU again with no wake.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Again {
    No,
    /// It gave way of its own accord.
    Yielded,
    /// It was made to give way. It keeps its turn among background tasks, and does not pay to resume.
    Interrupted,
}

/// Something out of the ordinary about the poll that is under way.
#[derive(Clone, Copy)]
pub(super) enum Note {
    /// The task has been charged since the poll began, so the kernel's `pardon` and `lead` hold.
    Charged = 1,
    /// The analysis has not counted the turn that began it.
    Uncounted = 2,
    /// The task does not run on its own budget, or may be running its set-up code.
    Contested = 4,
    /// It has passed a checkpoint, and may have passed more since that read no clock.
    UnclockedCheckpoints = 8,
    /// It has itself brought about the next decision, and so must pay for that.
    Asked = 16,
}

flags!(Note);

/// What the running task's futures have said in this poll. The step reads it when the poll returns.
#[repr(C, align(4))]
pub(super) struct ThisPoll {
    pub(super) outcome: Cell<Outcome>,
    pub(super) again: Cell<Again>,
    pub(super) notes: Flags<Note>,
    /// The polls before this one have done no more than wake other tasks.
    pub(super) follows_handoffs: Cell<bool>,
}

impl ThisPoll {
    #[inline(always)]
    fn word(&self) -> u32 {
        let (outcome, again) = (self.outcome.get() as u8, self.again.get() as u8);
        u32::from_le_bytes([
            outcome,
            again,
            self.notes.bits(),
            self.follows_handoffs.get().into(),
        ])
    }

    /// Whether the task has said just this, and there is nothing else to its poll.
    #[inline(always)]
    pub(super) fn is_only(&self, wanted: Outcome) -> bool {
        self.word() == wanted as u32
    }

    /// The same for a task that listens for its next event, and whose pardon is known.
    #[inline(always)]
    pub(super) fn has_only_listened(&self) -> bool {
        self.word() == u32::from_le_bytes([Outcome::Listening as u8, 0, Note::Charged as u8, 0])
    }

    /// Whether the task has at most yielded, and has let the executor in at no checkpoint.
    #[inline(always)]
    pub(super) fn is_plain(&self) -> bool {
        let notes = Note::Uncounted as u8 | Note::Charged as u8;
        self.word() & !u32::from_le_bytes([0, Again::Yielded as u8, notes, 0]) == 0
    }
}

/// How the kernel follows mutex holders. The first wait for a mutex installs it.
pub(super) struct Inheritance {
    /// Works out which waiters have a holder that can run.
    pub(super) follow: fn(&Kernel),
    /// Returns the task that can run for this one.
    pub(super) runner: fn(&Kernel, usize) -> Option<&'static TaskHeader>,
}

/// One executor. It may move only while it is not entered, and its tasks need not be `Send`, so it is
/// not either. What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct Kernel {
    pub(super) poll: ThisPoll,
    /// The interrupt level from which the kernel can be borrowed, unless it is in use.
    pub(super) open_to: AtomicU32,
    pub(super) shared: &'static Shared,
    /// The task being polled, or else the last one, and its slot unless it is in the background.
    pub(super) current: Cell<&'static TaskHeader>,
    pub(super) slot: Cell<Option<&'static Slot>>,
    /// The low bits of the time at which the running task's present stretch began.
    pub(super) stretch_from: Cell<Span>,
    /// Its time is the last reading of the clock, up to which the running task has been charged.
    pub(crate) scheduler: Scheduler,
    /// The tasks with deadlines, by rank.
    pub(super) ranked: &'static [TaskHeader],
    pub(super) background: Background,
    /// What the alarm is set for.
    pub(super) alarm: Cell<Ticks>,
    pub(super) inheritance: Cell<Option<&'static Inheritance>>,
    /// How much of the time since the last charge is the executor's, and not the running task's.
    pub(super) pardon: Cell<Span>,
    /// How long the executor took before the task's code last began or went on.
    pub(super) lead: Cell<Span>,
    /// How many polls in a row have done no more than wake another task.
    pub(super) handoffs: Cell<u16>,
    pub(super) root: &'static TaskHeader,
    pub(super) port: &'static dyn Port,
    pub(super) background_headers: Headers,
    /// How often in a row the alarm has fired early, and setting it again has woken a task.
    pub(super) evictions: Cell<u8>,
    pub(super) is_shutting_down: Cell<bool>,
    /// The CPU time of all background tasks together.
    pub(super) background_cpu: Cell<Ticks>,
    /// The lead, until the time of the running task's job has been measured without it.
    pub(super) unmeasured: IfMeasured<Cell<Span>>,
    pub(super) ledger: IfMeasured<Ledger>,
    simulation: [OnceCell<Simulated>; SIMULATES as usize],
}

impl Kernel {
    #[inline(always)]
    pub(crate) fn new(memory: Memory) -> Self {
        let Memory {
            shared,
            port,
            headers,
            root,
            tables,
            records,
        } = memory;
        let (ranked, spare) = headers.split_at(tables.slots.len());
        for (rank, task) in rolled(ranked).enumerate() {
            task.set_rank(rank);
        }
        let background_headers = Headers::default();
        spare.iter().for_each(|it| background_headers.adopt(it));
        root.set_name("main");
        Self {
            poll: ThisPoll {
                outcome: Cell::new(Outcome::GoesOn),
                again: Cell::new(Again::No),
                notes: Flags::new(),
                follows_handoffs: Cell::new(false),
            },
            handoffs: Cell::new(0),
            open_to: AtomicU32::new(0),
            shared,
            current: Cell::new(root),
            slot: Cell::new(None),
            ranked,
            inheritance: Cell::new(None),
            stretch_from: Cell::new(0),
            pardon: Cell::new(0),
            lead: Cell::new(0),
            background: Background::default(),
            alarm: Cell::new(Ticks::MAX),
            scheduler: Scheduler::new(tables),
            root,
            port,
            background_headers,
            evictions: Cell::new(0),
            is_shutting_down: Cell::new(false),
            background_cpu: Cell::new(0),
            unmeasured: Default::default(),
            ledger: core::array::from_fn(|_| Ledger::new(records)),
            simulation: Default::default(),
        }
    }

    /// The task being polled, or else the last one.
    #[inline(always)]
    pub(crate) fn current(&self) -> &'static TaskHeader {
        self.current.get()
    }

    /// That task's slot, unless it is in the background.
    #[inline(always)]
    pub(crate) fn running_slot(&self) -> Option<&'static Slot> {
        self.slot.get()
    }

    /// The same for a task that must have one.
    #[inline]
    pub(crate) fn slot_with_jobs(&self) -> &'static Slot {
        let no_jobs = || self.misuse("has no jobs: declare it periodic or sporadic");
        self.running_slot().unwrap_or_else(no_jobs)
    }

    /// The slot of any task that has one.
    #[inline(always)]
    pub(crate) fn slot_of(&self, task: &TaskHeader) -> Option<&'static Slot> {
        self.scheduler.slots.get(task.index())
    }

    /// The slot of the task with this name, which must have one.
    pub(crate) fn slot_named(&self, name: &str) -> &'static Slot {
        self.scheduler.slot(self.plan().rank_of(name))
    }

    pub(crate) fn root(&self) -> &'static TaskHeader {
        self.root
    }

    #[inline(always)]
    pub(crate) fn shared(&self) -> &'static Shared {
        self.shared
    }

    #[inline]
    pub(crate) fn port(&self) -> &'static dyn Port {
        self.port
    }

    #[inline]
    pub(crate) fn plan(&self) -> &Plan<'static> {
        &self.scheduler.plan
    }

    /// The last reading of the clock.
    #[inline(always)]
    pub(crate) fn now(&self) -> Ticks {
        self.scheduler.now()
    }

    /// A new reading, for which no one is charged.
    #[inline]
    pub(crate) fn clock(&self) -> Ticks {
        self.port.now().as_ticks()
    }

    /// The header of the task of this rank.
    #[inline(always)]
    pub(crate) fn header(&self, rank: usize) -> Option<&'static TaskHeader> {
        self.ranked.get(rank)
    }

    /// Every header but the main future's: by rank, and then those for background tasks.
    pub(crate) fn headers(&self) -> impl Iterator<Item = &'static TaskHeader> + use<> {
        self.ranked.iter().chain(self.background_headers.iter())
    }

    /// Whether a poll is under way, rather than a test's own code or a destructor at shut-down.
    #[inline]
    pub(crate) fn is_polling(&self) -> bool {
        self.shared.is_running(self.current())
    }

    /// Whether the header has a future.
    #[inline]
    pub(crate) fn is_live(&self, task: &TaskHeader) -> bool {
        task.has_body() || self.shared.is_running(task)
    }

    /// Whether the task waits for nothing but the CPU. The running task does only if it has been woken.
    pub(crate) fn is_ready(&self, task: &TaskHeader) -> bool {
        match self.slot_of(task) {
            Some(slot) if self.shared.is_running(task) => slot.activity.has(Activity::Awake),
            Some(slot) => slot.is_ready(),
            None => task.is(Is::InQueue),
        }
    }

    /// Whether this is the running task's own waker, and not that of a combinator inside it.
    #[inline(always)]
    pub(crate) fn is_own(&self, waker: &Waker) -> bool {
        TaskHeader::of(waker).is_some_and(|task| ptr::eq(task, self.current()))
    }

    #[inline(always)]
    pub(crate) fn is_preemptible(&self) -> bool {
        cfg!(feature = "preempt") && self.current().is(Is::Preemptible)
    }

    /// The running task has changed something that bears on the choice, so its next checkpoint looks.
    #[inline]
    pub(crate) fn decide_again(&self) {
        self.poll.notes.insert(Note::Asked);
        self.shared.all_clear.store(false, Relaxed);
    }

    /// Whether the running task pays for the decisions that interrupt it. It does if it has asked for one,
    /// and once it has overrun, since the analysis does not count those that its fault brings about.
    #[inline]
    pub(super) fn pays_for_decisions(&self) -> bool {
        self.poll.notes.has(Note::Asked)
            || self
                .running_slot()
                .is_some_and(|slot| slot.marks.has(Mark::Overran))
    }

    /// Has the running task polled again. Returns false if the caller must still wake `waker`.
    #[inline]
    pub(crate) fn come_back(&self, waker: &Waker, why: Again) -> bool {
        self.poll.again.set(why);
        self.is_own(waker)
    }

    /// Whether a branch of the running task has given way in this poll.
    #[inline]
    pub(crate) fn has_given_way(&self) -> bool {
        self.poll.again.get() != Again::No
    }

    /// What stands in for the world, if the executor is in virtual time.
    #[inline(always)]
    pub(crate) fn simulation(&self) -> Option<&Simulated> {
        self.simulation.first()?.get()
    }

    #[cfg(feature = "std")]
    pub(crate) fn simulate(&self, simulation: Simulated) {
        self.simulation[0].get_or_init(|| simulation);
    }

    /// Reports an event of the running task, at the last reading of the clock.
    #[inline(always)]
    pub(super) fn emit(&self, kind: EventKind) {
        if self.scheduler.wants(kind) {
            self.publish(kind);
        }
    }

    #[cfg_attr(not(feature = "std"), inline(never))]
    fn publish(&self, kind: EventKind) {
        match self.running_slot() {
            Some(slot) => self.scheduler.publish(kind, slot, self.now()),
            None => self.scheduler.observers.publish(Event {
                at: Instant::from_ticks(self.now()),
                kind,
                task: self.current().name(),
                rank: None,
                job: 0,
            }),
        }
    }

    /// Stops the program for a mistake of the running task's.
    #[cold]
    #[inline(never)]
    pub(crate) fn misuse(&self, fix: &str) -> ! {
        crate::model::error::misuse(self.current().name(), fix)
    }
}
