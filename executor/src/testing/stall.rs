//! Telling that a simulation has stopped getting anywhere, and naming the tasks.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ptr;

use embassy_time::Duration;

use crate::model::time::Ticks;
use crate::runtime::state::State;
use crate::runtime::wake::Node;
use crate::trace::in_millis;

/// What the test is told.
pub(super) type Failure = String;

/// So many polls at one instant, with no task ending, are a spin.
const SPIN_POLLS: u32 = 1 << 20;

/// So many are a spin even though tasks end, as when each spawns the next.
const SPAWNING_POLLS: u32 = 16 * SPIN_POLLS;

/// The tasks of this many last polls are named.
const SAMPLE: u32 = 256;

/// More would hide the cause.
const MOST_NAMES: usize = 20;

/// Counts the polls that are made while the clock stands still.
#[derive(Default)]
pub(super) struct Spin {
    at: Cell<Ticks>,
    polls: Cell<u32>,
    /// The count at which it is a spin.
    limit: Cell<u32>,
    suspects: RefCell<BTreeSet<&'static str>>,
}

impl Spin {
    /// Counts the poll that has just returned.
    #[inline]
    pub(super) fn count(&self, state: &State) -> Result<(), Failure> {
        if self.at.replace(state.now()) != state.now() || self.polls.get() == 0 {
            self.polls.set(0);
            self.limit.set(SPIN_POLLS);
        }
        let polls = self.polls.get() + 1;
        self.polls.set(polls);
        if !state.current.task.has_body() && !ptr::eq(state.current, state.root) {
            self.limit.set(SPAWNING_POLLS.min(polls + SPIN_POLLS));
        }
        if polls + SAMPLE < self.limit.get() {
            return Ok(());
        }
        self.suspect(state.current.name(), self.limit.get() - polls)
    }

    #[cold]
    fn suspect(&self, name: &'static str, polls_left: u32) -> Result<(), Failure> {
        let mut suspects = self.suspects.borrow_mut();
        if polls_left == SAMPLE {
            suspects.clear();
        }
        suspects.insert(name);
        if polls_left > 0 {
            return Ok(());
        }
        let names: Vec<_> = suspects.iter().map(|name| format!("`{name}`")).collect();
        Err(format!(
            "task {} spins without letting virtual time pass ({} polls): \
             await a timer or an event, or call `adm::work`",
            names.join(" with "),
            self.polls.take()
        ))
    }
}

fn tasks(state: &State) -> impl Iterator<Item = &'static Node> {
    let nodes = (0..).map_while(|index| state.nth_node(index));
    nodes.filter(|node| node.task.has_body())
}

/// A line on what each of these tasks waits for.
fn describe(state: &State, nodes: impl Iterator<Item = &'static Node>) -> String {
    let mut lines = String::new();
    for (index, node) in nodes.enumerate() {
        if index == MOST_NAMES {
            return lines + "\n  and more";
        }
        let waits = match node.holder() {
            _ if state.is_ready(node) => "the CPU".into(),
            Some(holder) => format!("a mutex that `{}` holds", holder.name()),
            None => "a wake".into(),
        };
        lines += &format!("\n  `{}` waits for {waits}", node.name());
    }
    lines
}

/// What the task of this rank waits for, and so on along any chain of mutexes.
pub(super) fn chain(state: &State, rank: usize) -> String {
    let first = &state.scheduler.outside.nodes[rank];
    let mut seen = BTreeSet::new();
    let holders = core::iter::successors(Some(first), |node| node.holder());
    let once_round = holders.take_while(|node| seen.insert(ptr::from_ref(*node)));
    describe(state, once_round)
}

fn describe_all(state: &State) -> String {
    describe(state, [state.root].into_iter().chain(tasks(state)))
}

pub(super) fn deadlock(state: &State) -> Failure {
    let tasks = describe_all(state);
    format!("deadlock: no task is ready, and no timer or interrupt is to come{tasks}")
}

pub(super) fn timed_out(state: &State, within: Duration) -> Failure {
    let (within, tasks) = (in_millis(within.as_ticks()), describe_all(state));
    format!("the future has not ended within {within} ms of virtual time{tasks}")
}

/// Fails if tasks wait for each other's mutexes. Call it when nothing is ready or due.
pub(super) fn check_mutexes(state: &State) -> Result<(), Failure> {
    let waiters = || tasks(state).filter(|node| node.holder().is_some());
    let count = waiters().count();
    // A chain that is longer than there are waiters goes round.
    let goes_round = |node| {
        core::iter::successors(Some(node), |node: &&Node| node.holder())
            .nth(count + 1)
            .is_some()
    };
    if waiters().any(goes_round) {
        let tasks = describe(state, waiters());
        return Err(format!("deadlock: take the mutexes in one order{tasks}"));
    }
    Ok(())
}
