//! Whether a task may be spawned, whichever memory its future is in.

use core::fmt;

use super::running;
use super::storage::Users;
use crate::kernel::{Kernel, current, measure, tasks};
use crate::model::task::Task;
use crate::model::time::Span;
use crate::sync::rolled;
use crate::task::header::{Body, Is, TaskHeader};

/// Why a task was not spawned. Its future has been dropped, and nothing else has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct SpawnError {
    /// The task's name.
    pub task: &'static str,
    /// What was wrong.
    pub kind: SpawnErrorKind,
    /// Whether the context is wrong because no executor runs at all.
    no_executor: bool,
}

/// What was wrong with a spawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SpawnErrorKind {
    /// The caller is not an ordinary task of a running executor. None is running, or the caller is
    /// another thread, an interrupt, a hook or a preemptible task.
    WrongContext,
    /// The task has a deadline, or blocks for longer than any listed background task, and is not
    /// in the set.
    NotInSet,
    /// The task has a deadline and already has a future.
    AlreadyRunning,
    /// Its static memory is in use. With no allocator, also if it is a background task that is not
    /// listed, and is preemptible or in memory that another executor has used.
    NoRoom,
    /// It is declared preemptible and was spawned as an ordinary task, or the reverse.
    Preemptibility,
    /// It is a background task with a hold time, and already has a future. The analysis counts that
    /// time once, so a second future could make other tasks late.
    SecondHolder,
}

const NO_EXECUTOR: &str = if cfg!(feature = "std") {
    "no executor is running; spawn it in the future given to `adm::run`, or in `Sim::enter`"
} else {
    "no executor is running; spawn it in the future given to `Executor::run`"
};

impl fmt::Display for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fix = match self.kind {
            SpawnErrorKind::WrongContext if self.no_executor => NO_EXECUTOR,
            SpawnErrorKind::WrongContext => "spawn it from the main future or an ordinary task",
            SpawnErrorKind::NotInSet if cfg!(feature = "macros") => {
                "list it in the TaskSet, or in `#[adm::main(tasks = [...])]`"
            }
            SpawnErrorKind::NoRoom if cfg!(feature = "macros") => {
                "no room; list it in the TaskSet, or add `copies` or raise `pool_size`"
            }
            SpawnErrorKind::NotInSet => "list it in the TaskSet",
            SpawnErrorKind::AlreadyRunning => "it is running; cancel and join it first",
            SpawnErrorKind::NoRoom => "no room; list it in the TaskSet, or add `copies`",
            SpawnErrorKind::Preemptibility => "`.preemptible()` goes with `spawn_preemptible`",
            SpawnErrorKind::SecondHolder => "it has `holds`, so list each copy under its own name",
        };
        ["cannot spawn `", self.task, "`: ", fix]
            .iter()
            .try_for_each(|part| f.write_str(part))
    }
}

/// The same text as `Display`, since `unwrap` and `?` in `main` show this one.
impl fmt::Debug for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for SpawnError {}

/// The little that a spawn needs of a [`Task`], so that the rest stays out of flash.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) name: &'static str,
    /// `None` for a cooperative task with a deadline, whose spawn then fits in the registers.
    terms: Option<Terms>,
}

#[derive(Clone, Copy, Default)]
struct Terms {
    background: Option<Background>,
    declared_preemptible: bool,
    has_stack: bool,
}

/// What a background task declares. It brings the code that checks that, so other spawns link none.
#[derive(Clone, Copy)]
struct Background {
    stretch: Span,
    hold: Span,
    check: fn(&Kernel, &Self, Option<&Task>) -> Result<(), SpawnErrorKind>,
}

/// A [`SpawnError`] without the name.
#[derive(Clone, Copy)]
struct Refusal {
    kind: SpawnErrorKind,
    no_executor: bool,
}

impl Refusal {
    #[inline]
    fn new(kind: SpawnErrorKind) -> Self {
        let no_executor = kind == SpawnErrorKind::WrongContext && !running::any();
        Self { kind, no_executor }
    }

    #[inline]
    fn of(self, task: &'static str) -> SpawnError {
        SpawnError {
            task,
            kind: self.kind,
            no_executor: self.no_executor,
        }
    }
}

impl Request {
    #[inline]
    pub(crate) fn new(task: Task, has_stack: bool) -> Self {
        let terms = Terms {
            background: task.is_background().then_some(Background {
                stretch: task.stretch,
                hold: task.hold,
                check: check_background,
            }),
            declared_preemptible: task.is_preemptible(),
            has_stack,
        };
        Self {
            name: task.name,
            terms: (task.is_background() || has_stack).then_some(terms),
        }
    }

    #[inline]
    pub(crate) fn error(&self, kind: SpawnErrorKind) -> SpawnError {
        Refusal::new(kind).of(self.name)
    }

    /// Finds the task a header. The caller must then [`launch`] it, and run no other code between.
    /// If there is none, any static memory that has been `claimed` for it is free again.
    #[inline(always)]
    pub(crate) fn admit(self, claimed: Option<&Users>) -> Result<&'static TaskHeader, SpawnError> {
        admit(self.name, self.terms.as_ref(), claimed).map_err(|refusal| refusal.of(self.name))
    }
}

#[inline(never)]
fn admit(
    name: &'static str,
    terms: Option<&Terms>,
    claimed: Option<&Users>,
) -> Result<&'static TaskHeader, Refusal> {
    let terms = terms.copied().unwrap_or_default();
    let admitted = current::try_with(|kernel| admit_to(kernel, name, terms));
    (admitted.unwrap_or(Err(SpawnErrorKind::WrongContext))).map_err(|kind| {
        claimed.inspect(|users| users.leave(2));
        Refusal::new(kind)
    })
}

fn admit_to(
    kernel: &Kernel,
    name: &'static str,
    terms: Terms,
) -> Result<&'static TaskHeader, SpawnErrorKind> {
    if !tasks::accepts_spawn(kernel) {
        return Err(SpawnErrorKind::WrongContext);
    }
    let (entries, place) = (kernel.plan().entries, kernel.plan().find(name));
    let listed = place
        .and_then(|place| entries.get(place))
        .map(|it| &it.task);
    match (listed, terms.background) {
        (_, Some(background)) => (background.check)(kernel, &background, listed)?,
        (None, None) => return Err(SpawnErrorKind::NotInSet),
        (Some(_), None) => {}
    }
    if listed.map_or(terms.declared_preemptible, Task::is_preemptible) != terms.has_stack {
        return Err(SpawnErrorKind::Preemptibility);
    }
    let header = match place.and_then(|rank| kernel.header(rank)) {
        Some(header) if kernel.is_live(header) => return Err(SpawnErrorKind::AlreadyRunning),
        Some(header) => header,
        None => tasks::background_header(kernel).ok_or(SpawnErrorKind::NoRoom)?,
    };
    measure::restart_meter(kernel, header, name);
    header.set_name(name);
    header.local.flags.clear();
    header.local.flags.set(Is::Preemptible, terms.has_stack);
    Ok(header)
}

/// Checks a background task against its entry in the set, or against the others if it is not `listed`.
fn check_background(
    kernel: &Kernel,
    declared: &Background,
    listed: Option<&Task>,
) -> Result<(), SpawnErrorKind> {
    let Some(task) = listed else {
        let covers = |task: &Task| task.is_background() && task.stretch >= declared.stretch;
        let is_covered =
            declared.stretch == 0 || rolled(kernel.plan().entries).any(|it| covers(&it.task));
        // Hold times add up in the analysis, so none can be borrowed from a listed task.
        return (is_covered && declared.hold == 0)
            .then_some(())
            .ok_or(SpawnErrorKind::NotInSet);
    };
    let is_running = |header| kernel.is_live(header) && task.is_named(TaskHeader::name(header));
    if task.is_background() && task.hold > 0 && kernel.headers().any(is_running) {
        return Err(SpawnErrorKind::SecondHolder);
    }
    Ok(())
}

/// Gives an admitted header its future, and makes it ready.
#[inline]
pub(super) fn launch(header: &'static TaskHeader, body: Body) {
    current::with(|kernel| tasks::launch(kernel, header, body));
}
