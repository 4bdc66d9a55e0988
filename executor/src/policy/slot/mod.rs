//! One task's place in the scheduler: its oldest unfinished job, and that job's window.

mod account;
mod table;
mod window;

use account::Budget;
pub(crate) use table::Slots;

use super::jobs::Pace;
use super::stats::{Counts, IfMeasured, Tally};
use super::timers::REACH;
use crate::model::plan::{Entry, Guard};
use crate::model::task::Kind;
#[cfg(feature = "preempt")]
use crate::model::task::OnLate;
use crate::model::time::{Span, Ticks};
use crate::model::value::Value;

/// Where a task's oldest job stands.
///
/// ```text
/// Idle      -> Pending    its period comes round, or it is first in a trigger's backlog
/// Idle      -> Begun      a wake of a service, whose job lasts until it sleeps again
/// Idle      -> Tentative  a wake, while the task is in `job_on`
/// Pending   -> Begun      the task's code takes the job
/// Tentative -> Begun      the task finds that its event has happened
/// Tentative -> Idle       it finds that the wake was spurious
/// Begun     -> Idle       it finishes, by asking for the next job or by returning
/// Pending   -> Idle       it is skipped
/// Pending, Begun -> Idle  it is shed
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
    Wake,
    /// A wake, but the task had to give way before it could ask for one. Until it has, its event is
    /// taken to come as early as it may.
    Unheard,
    /// A trigger, or a simulation.
    Backlog,
    /// Its period, once it is resumed.
    Paused,
    /// Any wake at all.
    Service,
}

impl Source {
    /// Whether the task is in `job_on`.
    pub(crate) fn is_wake(self) -> bool {
        matches!(self, Self::Wake | Self::Unheard)
    }
}

/// Something found out about the oldest job, which is kept so that it is reported once.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Surged = 1,
    Missed = 2,
    Overran = 4,
    WindowClosed = 8,
    /// It has come too soon to have a budget. For a service: it has outlasted its budget.
    Early = 16,
    Suspended = 32,
    OverBudget = 64,
    TakenFrom = 128,
}

/// What only one kind of task has to remember.
#[derive(Clone, Copy, Debug)]
pub(super) enum Memo {
    /// `used` and the age of `arrival` before a tentative job, to put back if that is spurious.
    Before(Span, Span),
    /// How a periodic task's jobs come, unless they simply follow its declared period.
    Pace(Pace),
}

impl Memo {
    pub(super) const NONE: Self = Self::Before(0, 0);
}

/// Bytes come first, where a small core reaches them with its shortest loads.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Slot<'a> {
    pub(super) phase: Phase,
    pub(super) source: Source,
    /// Jobs skipped just before the oldest, up to this type's limit.
    pub(super) skipped: u8,
    marks: u8,
    /// There has been a spurious wake since the last real job.
    pub(super) was_woken_in_vain: bool,
    is_protected: bool,
    /// The busy period in which its last sporadic job arrived. If the count has come round to the
    /// same number, an early job only has to wait for its budget, as it would on a busy CPU.
    pub(super) busy_period: u16,
    /// The job's arrival. Between jobs, the start of the period that `used` counts for.
    pub(super) arrival: Ticks,
    /// When the next job arrives, if it is periodic, or the earliest that it should. For a service,
    /// the end of the period that `used` counts for.
    pub(super) next: Ticks,
    pub(super) entry: &'a Entry,
    /// The CPU time that the job has had, and then the task after it.
    pub(super) used: Span,
    /// How long after its arrival a job is sure to show no surge, keep its window and not be dropped.
    pub(super) quiet: Span,
    /// How long after the arrival the window closed.
    pub(super) closed_after: Span,
    pub(super) memo: Memo,
    /// Its [`Guard`]'s, under the values now in force.
    floor: Span,
    pub(super) tolerance: Span,
    pub(super) value: Value,
    pub(super) stats: Counts,
    pub(super) budget: Budget,
    pub(super) tally: IfMeasured<Tally>,
}

impl<'a> Slot<'a> {
    /// The scheduler gives it its guard, once it is in place. Moving it then would link `memcpy`.
    #[inline(always)]
    pub(crate) fn new(entry: &'a Entry) -> Self {
        Self {
            phase: Phase::Idle,
            source: Source::Nothing,
            marks: 0,
            skipped: 0,
            entry,
            used: 0,
            arrival: 0,
            next: 0,
            quiet: 0,
            closed_after: 0,
            memo: Memo::NONE,
            busy_period: 0,
            was_woken_in_vain: false,
            is_protected: false,
            floor: 0,
            tolerance: 0,
            value: entry.task.value,
            stats: Counts::default(),
            budget: Budget::NEW,
            tally: Default::default(),
        }
    }

    pub(super) fn set_guard(&mut self, guard: Guard) {
        (self.floor, self.tolerance) = (guard.floor, guard.tolerance);
        self.is_protected = guard.is_protected();
        self.find_quiet();
    }

    #[inline]
    pub(super) fn find_quiet(&mut self) {
        let task = &self.entry.task;
        let first_surge = (self.entry.demand + 1).min(task.deadline);
        // A release that is out of the timers' reach takes a review to set, and so does one that
        // is to have no check.
        let is_distant = task.kind == Kind::Periodic && task.period >= REACH as Ticks
            || matches!(self.memo, Memo::Pace(pace) if pace.may_reach(REACH));
        let most = if is_distant || task.is_best_effort {
            0
        } else {
            REACH
        };
        self.quiet = self.edge(0).min(first_surge).min(most);
    }

    /// Whether the task has ended its job, has yet to poll the event of the next, and stays within
    /// that job's limit with `time` more. The budget that the job has given up covers this. A debt
    /// would keep the task from the CPU, and it would miss an event that nothing remembers.
    #[inline]
    pub(super) fn is_about_to_listen(&self, time: Span) -> bool {
        self.is(Phase::Idle, Source::Unheard)
            && self.used.saturating_add(time) <= self.entry.cpu_limit
    }

    /// Whether a periodic job should have been released by `now`, and has not.
    #[cfg(feature = "std")]
    pub(super) fn is_due(&self, now: Ticks) -> bool {
        (self.phase, self.source) == (Phase::Idle, Source::Period) && self.next <= now
    }

    #[inline]
    pub(crate) fn entry(&self) -> &'a Entry {
        self.entry
    }

    #[inline]
    pub(crate) fn phase(&self) -> Phase {
        self.phase
    }

    #[inline]
    pub(crate) fn source(&self) -> Source {
        self.source
    }

    #[inline]
    pub(crate) fn arrival(&self) -> Ticks {
        self.arrival
    }

    /// The number of the job in hand, or between jobs that of the next.
    #[inline]
    pub(crate) fn job_number(&self) -> u64 {
        self.stats.jobs()
    }

    #[inline]
    pub(crate) fn skipped(&self) -> u8 {
        self.skipped
    }

    pub(crate) fn used(&self) -> Span {
        self.used
    }

    /// The task's CPU time, in all.
    pub(crate) fn cpu_time(&self) -> Ticks {
        self.stats.cpu
    }

    pub(crate) fn cost(&self) -> u32 {
        self.value.cost
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.is_protected
    }

    /// Whether its code has ended a job by asking for an event, and the job has yet to be closed.
    #[inline]
    pub(crate) fn listens_ahead(&self) -> bool {
        self.phase == Phase::Begun && self.source.is_wake()
    }

    /// Whether it only waits for the wake that is to bring a job. One that sheds may also have a
    /// job's code to drop.
    #[cfg(feature = "preempt")]
    pub(crate) fn is_listening(&self) -> bool {
        self.is(Phase::Idle, Source::Wake) && self.entry.task.on_late != OnLate::Shed
    }

    /// Whether its event can wait to be asked for. A message can, and is lost if it is taken and the
    /// wait is then cancelled. A pin's edge cannot, unless one has ever been found waiting.
    #[inline]
    pub(crate) fn can_wait(&self, has_data: bool) -> bool {
        has_data || self.stats.unknown_arrivals > 0
    }

    /// Whether it has a job in hand that has not overrun.
    pub(crate) fn is_within_wcet(&self) -> bool {
        self.phase == Phase::Begun && self.used <= self.entry.cpu_limit
    }

    #[inline]
    pub(super) fn has(&self, mark: Mark) -> bool {
        self.marks & mark as u8 != 0
    }

    #[inline]
    pub(super) fn mark(&mut self, mark: Mark) {
        self.marks |= mark as u8;
    }

    pub(super) fn unmark(&mut self, mark: Mark) {
        self.marks &= !(mark as u8);
    }

    #[inline]
    pub(super) fn arrive(&mut self, at: Ticks, phase: Phase) {
        (self.phase, self.marks, self.arrival, self.used) = (phase, 0, at, 0);
    }

    #[inline]
    pub(super) fn end_on_time(&mut self) {
        // No later job can be a whole period behind yet.
        (self.phase, self.skipped) = (Phase::Idle, 0);
        self.stats.end_on_time(&self.value);
    }

    /// Counts CPU time that the task has had. True if that makes an overrun.
    #[inline]
    pub(crate) fn charge(&mut self, time: Span) -> bool {
        self.stats.cpu += time as Ticks;
        self.used = self.used.saturating_add(time);
        self.note_length();
        self.used > self.entry.cpu_limit
    }

    /// Counts a time for which the task kept the executor out. True if that is too long.
    #[inline]
    pub(crate) fn stretch(&mut self, length: Span) -> bool {
        if length > self.stats.longest_stretch {
            self.stats.longest_stretch = length;
        }
        length > self.entry.stretch_limit
    }

    /// Counts CPU time, unless it makes an overrun. True if it has.
    #[inline]
    pub(super) fn charge_within_limit(&mut self, time: Span) -> bool {
        match self.used.checked_add(time) {
            Some(used) if used <= self.entry.cpu_limit => self.used = used,
            _ => return false,
        }
        self.stats.cpu += time as Ticks;
        self.note_length();
        true
    }

    #[inline(always)]
    fn note_length(&mut self) {
        if let Some(tally) = self.tally.first_mut()
            && self.phase != Phase::Idle
        {
            tally.longest_job = tally.longest_job.max(self.used);
        }
    }

    /// Whether it stands so, by one comparison.
    #[inline]
    pub(crate) fn is(&self, phase: Phase, source: Source) -> bool {
        u16::from_le_bytes([self.phase as u8, self.source as u8])
            == u16::from_le_bytes([phase as u8, source as u8])
    }

    /// The job's absolute deadline.
    pub(crate) fn deadline(&self) -> Ticks {
        self.arrival + self.entry.task.deadline as Ticks
    }

    /// Whether there is a job, and it is past its deadline.
    pub(crate) fn is_late(&self) -> bool {
        self.phase != Phase::Idle && self.has(Mark::Missed)
    }

    /// Whether the task has a job or is waiting for one.
    pub(crate) fn is_alive(&self) -> bool {
        self.phase != Phase::Idle || self.source != Source::Nothing
    }
}
