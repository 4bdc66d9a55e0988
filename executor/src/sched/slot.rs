//! All that the scheduler keeps for one task: its oldest unfinished job, its account and its counters.
//!
//! The jobs behind the oldest are implied by the period or wait in a backlog. Each is judged from
//! its own arrival when its turn comes.

use core::cell::Cell;

use super::backlog::Backlog;
use super::counters::Counters;
use super::pace::Pace;
use crate::model::plan::{Entry, Guard};
use crate::model::time::{Span, Ticks};
use crate::model::value::Value;
use crate::sync::flags::{Flags, flags};

/// Where a task's oldest job stands. Only `job` changes it.
///
/// ```text
/// Idle      -> Pending    its period comes round, or it is first in a backlog
/// Idle      -> Begun      a service is woken; its job lasts until it sleeps again
/// Idle      -> Tentative  the task is woken in `job_on`
/// Pending   -> Begun      the task's code takes the job
/// Tentative -> Begun      the task finds that its event has happened
/// Tentative -> Idle       the task finds that the wake was spurious
/// Begun     -> Idle       the job finishes, when its task asks for the next or returns
/// Pending   -> Idle       the job is skipped
/// Pending, Begun -> Idle  the job is shed
/// any       -> Idle       its task is cancelled or panics
/// Begun     -> Pending    in a simulation, its wait is cancelled while added time passes
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Idle,
    Tentative,
    Pending,
    Begun,
}

/// What releases a task's next job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Nothing,
    Period,
    /// A wake, but the task had to give way before it could poll its event. Until it has, the event
    /// is taken to come as early as it may.
    Unheard,
    /// A wake, in `job_on`.
    Wake,
    /// A trigger, or a simulation.
    Backlog,
    /// Its period, once it is resumed.
    Paused,
    /// Any wake at all.
    Service,
}

impl Source {
    /// Whether the task is in `job_on`.
    #[inline]
    pub(crate) fn is_wake(self) -> bool {
        matches!(self, Self::Wake | Self::Unheard)
    }

    /// Whether the next job arrives at the slot's `next`.
    #[inline(always)]
    pub(crate) fn is_timed(self) -> bool {
        matches!(self, Self::Period | Self::Unheard)
    }
}

/// Something found out about the oldest job. The next job starts with none.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    /// These four are kept so that each is reported once.
    Surged = 1,
    Missed = 2,
    Overran = 4,
    OverBudget = 8,
    WindowClosed = 16,
    /// It has come too soon to have a budget. A service's job has outlasted its budget.
    Early = 32,
    /// Its present budget was a whole one, so running out of it is the job's own doing.
    HadWholeBudget = 64,
    TakenFrom = 128,
}

/// Why a task wants the CPU. With neither flag it is asleep.
#[derive(Clone, Copy)]
pub(crate) enum Activity {
    /// It needs a poll that begins after now.
    Awake = 1,
    /// A poll of it is running, or has been preempted.
    InPoll = 2,
}

/// What else decides a task's queue and its timers. A task that has none of these is *in order*.
#[derive(Clone, Copy)]
pub(crate) enum State {
    /// Its job awaits something other than a mutex of this executor, so its budget drains.
    Suspended = 1,
    /// Something out of the ordinary holds, such as a debt or a closed window. Whatever brings that
    /// about raises this flag, and `queue` then looks at the task in full until it has passed.
    Troubled = 2,
    /// It is known to need more time than it has. Without this, a job with exactly nothing left may
    /// still have the CPU, since it may need no more than to end or to go back to sleep.
    NeedsMore = 4,
    /// It waits for a mutex.
    Blocked = 8,
    /// The holder of that mutex can run in its place.
    HolderCanRun = 16,
}

/// What is known of a task from one job to the next.
#[derive(Clone, Copy)]
pub(crate) enum Trait {
    Protected = 1,
    /// The closing of its window can change the choice even while it has budget.
    Contender = 2,
    /// There has been a spurious wake since its last real job.
    WokenInVain = 4,
    /// A debt has been written off, and it has not had a sound job since.
    WrittenOff = 8,
    /// The event of its `job_on` has once been found waiting, so such events are remembered.
    EventsWait = 16,
    /// Each of its jobs needs a check. A troubled task may need one too.
    Checked = 32,
}

flags!(Mark, Activity, State, Trait);

/// Each task is in one queue, and each queue is in rank order. A task that waits for a mutex counts
/// as ready while the holder can run in its place. So does the running task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Queue {
    /// It is ready and has budget, or the policy has no budgets. The first of these is the *owner*,
    /// which would have the CPU if there were no fault.
    Owners,
    /// Its job has budget, but is not ready.
    Waiting,
    /// It is ready with no budget, and may borrow.
    Borrowers,
    /// It is a service that is ready with no budget.
    Throttled,
    /// It is ready with no budget, and has overrun for too long to borrow.
    Contained,
    /// It is a best-effort task that is ready.
    BestEffort,
    /// It has no use for the CPU, and no budget. No one reads this queue.
    None,
}

pub(super) const QUEUES: usize = Queue::None as usize + 1;

/// What only one kind of task has to remember.
#[derive(Clone, Copy)]
pub(crate) enum Memo {
    None,
    /// `used` and the age of `arrival` before a tentative job, to put back if that job is spurious.
    Before {
        used: Span,
        age: Span,
    },
    /// How a periodic task's jobs come, unless they simply follow its declared period.
    Pace(Pace),
    Backlog(&'static dyn Backlog),
}

/// What every turn uses comes first, where a small core reaches it with its shortest loads.
#[repr(C)]
pub(crate) struct Slot {
    pub(super) phase: Cell<Phase>,
    pub(crate) source: Cell<Source>,
    pub(crate) state: Flags<State>,
    pub(crate) activity: Flags<Activity>,
    pub(crate) marks: Flags<Mark>,
    pub(super) queue: Cell<Queue>,
    /// How many more of its polls in this period the analysis has counted. It pays for any others.
    pub(crate) turns: Cell<u8>,
    /// Jobs skipped just before the oldest, up to this type's limit.
    pub(crate) skipped: Cell<u8>,
    rank: u8,
    pub(crate) traits: Flags<Trait>,
    /// The scheduler's era when its last job ended.
    pub(crate) era: Cell<u16>,
    pub(crate) entry: &'static Entry,
    /// The job's arrival. Between jobs it is the start of the period that `used` counts for.
    pub(crate) arrival: Cell<Ticks>,
    /// When the next job arrives if it is periodic, or else the earliest that it should.
    pub(crate) next: Cell<Ticks>,
    /// The earliest time of its next grant. Zero if its past has been forgotten.
    pub(crate) next_grant: Cell<Ticks>,
    /// The time that the job has had, and then the task after it.
    pub(crate) used: Cell<Span>,
    /// What is left of the last grant. Below zero it is a debt, which the next grant repays.
    pub(crate) left: Cell<isize>,
    /// Its time beyond the WCET since it last finished a job.
    pub(crate) excess: Cell<Span>,
    /// While it is suspended, this is the low bits of the time up to which its budget has drained.
    /// While it is blocked, this is the longest stretch of the holder that runs for it. While a
    /// service sleeps, this is the low bits of the time at which it went to sleep.
    pub(crate) wait: Cell<Span>,
    pub(crate) counters: Counters,
    /// Under isolation, this is what has been borrowed while this task was the owner. Under the
    /// paper's rule, which has no loans, it is the job's age when its window closed.
    pub(crate) held_up: Cell<Span>,
    /// These three can be changed while the executor runs. The last two follow from the values.
    pub(crate) value: Cell<Value>,
    pub(crate) earliest_closing: Cell<Span>,
    pub(crate) tolerance: Cell<Span>,
    pub(crate) memo: Cell<Memo>,
}

impl Slot {
    #[inline(always)]
    pub(crate) fn new(rank: usize, entry: &'static Entry) -> Self {
        Self {
            phase: Cell::new(Phase::Idle),
            source: Cell::new(Source::Nothing),
            marks: Flags::new(),
            state: Flags::new(),
            activity: Flags::new(),
            queue: Cell::new(Queue::None),
            rank: rank as u8,
            turns: Cell::new(0),
            skipped: Cell::new(0),
            traits: Flags::new(),
            era: Cell::new(0),
            entry,
            arrival: Cell::new(0),
            next: Cell::new(0),
            next_grant: Cell::new(0),
            used: Cell::new(0),
            left: Cell::new(0),
            excess: Cell::new(0),
            wait: Cell::new(0),
            counters: Counters::default(),
            held_up: Cell::new(0),
            value: Cell::new(entry.task.value),
            earliest_closing: Cell::new(0),
            tolerance: Cell::new(0),
            memo: Cell::new(Memo::None),
        }
    }

    /// Takes on what the analysis has found under the values now in force.
    #[inline]
    pub(crate) fn set_guard(&self, guard: &Guard) {
        self.earliest_closing.set(guard.floor);
        self.tolerance.set(guard.tolerance);
        self.traits.set(Trait::Protected, guard.is_protected());
        self.traits.set(Trait::Contender, guard.is_contender);
        if self.is_best_effort() {
            self.state.insert(State::Troubled);
        }
        // The shortest way to end a job counts on its next release being near.
        let is_slow = self.entry.task.period >= (Span::MAX / 2) as Ticks;
        if guard.is_contender || self.entry.task.drops_jobs() || is_slow {
            self.traits.insert(Trait::Checked);
        }
    }

    #[inline(always)]
    pub(crate) fn rank(&self) -> usize {
        self.rank.into()
    }

    #[inline(always)]
    pub(crate) fn phase(&self) -> Phase {
        self.phase.get()
    }

    #[inline(always)]
    pub(crate) fn has_job(&self) -> bool {
        self.phase() != Phase::Idle
    }

    /// Whether it wants the CPU for its own code.
    #[inline(always)]
    pub(crate) fn is_ready(&self) -> bool {
        self.activity.bits() != 0
    }

    /// Whether it is in order, and stands just so. It takes one comparison.
    #[inline(always)]
    pub(super) fn stands(&self, phase: Phase, source: Source, activity: Option<Activity>) -> bool {
        let own = [
            self.phase() as u8,
            self.source.get() as u8,
            self.state.bits(),
            self.activity.bits(),
        ];
        let wanted = [
            phase as u8,
            source as u8,
            0,
            activity.map_or(0, |it| it as u8),
        ];
        u32::from_le_bytes(own) == u32::from_le_bytes(wanted)
    }

    /// Whether its check must be set whenever it has changed.
    #[inline(always)]
    pub(super) fn may_need_check(&self) -> bool {
        self.traits.has(Trait::Checked) || self.state.has(State::Troubled)
    }

    /// The number of the job in hand, or between jobs that of the next.
    #[inline]
    pub(crate) fn job_number(&self) -> u64 {
        self.counters.jobs.get()
    }

    /// How critical the task is: the most that one of its jobs can lose by being late.
    #[inline(always)]
    pub(crate) fn cost(&self) -> u32 {
        self.value.get().cost
    }

    #[inline]
    pub(crate) fn is_protected(&self) -> bool {
        self.traits.has(Trait::Protected)
    }

    #[inline(always)]
    pub(crate) fn is_service(&self) -> bool {
        self.entry.task.is_service()
    }

    #[inline(always)]
    pub(crate) fn is_best_effort(&self) -> bool {
        self.entry.task.is_best_effort
    }

    /// The job's absolute deadline.
    #[inline]
    pub(crate) fn deadline(&self) -> Ticks {
        self.arrival.get() + self.entry.task.deadline as Ticks
    }

    /// Whether it is a service whose job has outlasted its budget, and so has no deadline any more.
    #[inline]
    pub(crate) fn is_excused(&self) -> bool {
        self.marks.has(Mark::Early) && self.is_service()
    }

    /// Whether it has a job in hand that has not overrun.
    #[inline]
    pub(crate) fn is_within_wcet(&self) -> bool {
        self.phase() == Phase::Begun && self.used.get() <= self.entry.cpu_limit
    }

    /// The queue of arrivals that releases its jobs, if one does.
    #[inline]
    pub(crate) fn backlog(&self) -> Option<&'static dyn Backlog> {
        match self.memo.get() {
            Memo::Backlog(backlog) => Some(backlog),
            _ => None,
        }
    }
}
