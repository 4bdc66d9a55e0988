//! What the code that `#[adm::task]` and `#[adm::main]` write has in common.

use core::fmt::Debug;
use core::future::{Pending, pending};

use crate::api::spawn::request::{Request, SpawnError, SpawnErrorKind};
use crate::api::spawn::statics::TaskFn;
use crate::kernel::current;
use crate::model::config::Config;
use crate::model::error::SetError;
use crate::model::task::Task;
#[cfg(feature = "preempt")]
use crate::preempt::{stack::Stack, token::Preemption};
use crate::set::TaskSet;

/// Refuses what no set could accept, so that the error points at the task and not at the set.
#[track_caller]
pub const fn checked<const N: usize>(tasks: [Task; N]) -> [Task; N] {
    assert!(N > 0, "`pool_size` must be at least 1");
    let mut index = 0;
    while index < N {
        if let Err(
            SetError::Zero { .. }
            | SetError::TooLong { .. }
            | SetError::WcetOverDeadline { .. }
            | SetError::DeadlineOverPeriod { .. },
        ) = TaskSet::<1>::from_slice(Config::new(), &[tasks[index]])
        {
            // This panics with the error's text.
            let _ = TaskSet::new([tasks[index]]);
        }
        index += 1;
    }
    tasks
}

/// The names of a pool's `N` instances, from `name[0]` up, in `WIDTH` bytes each.
pub struct Names<const WIDTH: usize, const N: usize>([[u8; WIDTH]; N]);

/// The length of the longest name in a pool of this size.
pub const fn name_width(name: &str, size: usize) -> usize {
    name.len() + digits(size.saturating_sub(1)) + "[]".len()
}

const fn digits(number: usize) -> usize {
    match number.checked_ilog10() {
        Some(log) => log as usize + 1,
        None => 1,
    }
}

impl<const WIDTH: usize, const N: usize> Names<WIDTH, N> {
    /// Numbers `name`. `WIDTH` is its [`name_width`].
    pub const fn new(name: &str) -> Self {
        let (mut names, mut instance) = ([[b']'; WIDTH]; N], 0);
        while instance < N {
            let (stem, suffix) = names[instance].split_at_mut(name.len());
            stem.copy_from_slice(name.as_bytes());
            suffix[0] = b'[';
            let (mut place, mut rest) = (digits(instance), instance);
            while place > 0 {
                suffix[place] = b'0' + (rest % 10) as u8;
                (place, rest) = (place - 1, rest / 10);
            }
            instance += 1;
        }
        Self(names)
    }

    /// One instance's name.
    pub const fn of(&self, instance: usize) -> &str {
        let length = WIDTH - digits(N - 1) + digits(instance);
        match str::from_utf8(self.0[instance].split_at(length).0) {
            Ok(name) => name,
            Err(_) => unreachable!(),
        }
    }
}

/// Compiles only if `spawn!` has been given an `async fn`.
pub const fn require_async<Arguments>(_: &impl AsyncTask<Arguments>) {}

/// [`TaskFn`], with a message for those who use the attributes.
#[diagnostic::on_unimplemented(
    message = "`spawn!` takes a call of an `async fn` that has `#[adm::task(...)]`",
    label = "this does not return a future, or has over 12 arguments",
    note = "if it is an `#[embassy_executor::task]`, replace that attribute; \
            if it is a library's, leave it to an Embassy executor and use `Executor::run_nested`"
)]
pub trait AsyncTask<Arguments> {}

#[diagnostic::do_not_recommend]
impl<Function: TaskFn<Arguments>, Arguments> AsyncTask<Arguments> for Function {}

/// The first instance of a pool that has no future, and `has_room` for one.
///
/// Outside an executor it is the first of all, whose spawn then says what is wrong.
pub fn free_instance(
    tasks: &[Task],
    has_room: impl Fn(usize) -> bool,
) -> Result<usize, SpawnError> {
    let is_free = |&index: &usize| has_room(index) && !is_running(&tasks[index]);
    let full = || Request::new(tasks[0], false).error(SpawnErrorKind::NoRoom);
    (0..tasks.len()).find(is_free).ok_or_else(full)
}

fn is_running(task: &Task) -> bool {
    let is_running = current::try_with(|kernel| {
        (kernel.headers()).any(|header| kernel.is_live(header) && task.is_named(header.name()))
    });
    is_running == Some(true)
}

/// Whether a task can be spawned on `stack`.
#[cfg(feature = "preempt")]
pub fn is_free<const BYTES: usize>(stack: &Stack<BYTES>) -> bool {
    stack.is_free()
}

/// The second argument of `spawn!`, for a preemptible task.
#[cfg(feature = "preempt")]
#[diagnostic::on_unimplemented(
    message = "this task is preemptible: write `spawn!(task(arguments), PREEMPTION)`",
    label = "it needs an `adm::Preemption`",
    note = "make that once, with `const PREEMPTION: Preemption = unsafe {{ Preemption::new() }}`"
)]
pub trait Promise {
    /// Itself.
    fn preemption(self) -> Preemption;
}

#[cfg(feature = "preempt")]
#[diagnostic::do_not_recommend]
impl Promise for Preemption {
    fn preemption(self) -> Preemption {
        self
    }
}

/// The type `!`, which stable Rust can name only as what a function returns.
pub type Never = <fn() -> ! as Function>::Output;

/// A function pointer.
pub trait Function {
    /// What it returns.
    type Output;
}

impl<T> Function for fn() -> T {
    type Output = T;
}

/// An item of `tasks = [...]`: a task, or an array of them.
pub struct Listed<T>(pub T);

impl Listed<Task> {
    /// The one task.
    pub const fn as_slice(&self) -> &[Task] {
        core::slice::from_ref(&self.0)
    }
}

impl<const N: usize> Listed<[Task; N]> {
    /// The tasks.
    pub const fn as_slice(&self) -> &[Task] {
        &self.0
    }
}

/// How many tasks these hold.
pub const fn count(lists: &[&[Task]]) -> usize {
    let (mut count, mut rest) = (0, lists);
    while let [list, others @ ..] = rest {
        (count, rest) = (count + list.len(), others);
    }
    count
}

/// The tasks of these lists, of which `N` is the [`count`].
pub const fn joined<const N: usize>(lists: &[&[Task]]) -> [Task; N] {
    let mut tasks = [Task::background(""); N];
    let (mut free, mut rest) = (tasks.as_mut_slice(), lists);
    while let [list, others @ ..] = rest {
        let (filled, later) = free.split_at_mut(list.len());
        filled.copy_from_slice(list);
        (free, rest) = (later, others);
    }
    tasks
}

/// What `main` may return on a chip.
#[diagnostic::on_unimplemented(message = "on a chip, `main` returns `()`, `Result<(), E>` or `!`")]
pub trait Outcome {
    /// Panics if it is an error.
    fn check(self);
}

impl Outcome for () {
    fn check(self) {}
}

impl<E: Debug> Outcome for Result<(), E> {
    fn check(self) {
        self.expect("`main` failed");
    }
}

/// Keeps the executor running after `main` has returned, since a chip has nothing to return to.
pub fn outlive(outcome: impl Outcome) -> Pending<Never> {
    outcome.check();
    pending()
}
