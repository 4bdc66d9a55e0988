//! Which simulation a trigger's caller belongs to.
//!
//! A trigger is a `static`, and many simulations may use it at once. So each has a twin of it: a
//! real trigger of the same capacity, which its task awaits and its fires reach. The `static`
//! itself serves the executors on a real clock.

#![allow(unsafe_code)]

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::any::Any;
use core::cell::{Cell, RefCell};
use core::ptr;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::OnceLock;

use super::trigger::Trigger;
use crate::kernel::{Kernel, current, jobs};
use crate::task::shared::Shared;

std::thread_local! {
    /// This thread's simulations. The one that was used last is last.
    static SIMULATIONS: RefCell<Vec<Rc<Twins>>> = const { RefCell::new(Vec::new()) };
    /// What the twins of its ended simulations dropped, since a trigger's count never goes down.
    static DROPPED: RefCell<BTreeMap<u64, u32>> = const { RefCell::new(BTreeMap::new()) };
}

/// Tells one trigger from another. An address would not do, as a trigger can move until it is awaited.
pub(super) struct Key(OnceLock<u64>);

impl Key {
    pub(super) const fn new() -> Self {
        Self(OnceLock::new())
    }

    fn get(&self) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        *self.0.get_or_init(|| NEXT.fetch_add(1, Relaxed))
    }
}

/// A twin of any capacity.
trait Twin: Any {
    fn dropped(&self) -> u32;
}

impl<const N: usize> Twin for Trigger<N> {
    fn dropped(&self) -> u32 {
        self.overflows()
    }
}

/// One simulation's triggers.
struct Twins {
    shared: *const Shared,
    by_key: RefCell<BTreeMap<u64, Rc<dyn Twin>>>,
    /// The simulation's code is on the stack.
    is_entered: Cell<bool>,
    has_run: Cell<bool>,
}

impl Twins {
    fn find<const N: usize>(&self, trigger: &Trigger<N>) -> Option<Rc<Trigger<N>>> {
        let twin: Rc<dyn Any> = self.by_key.borrow().get(&trigger.key.get())?.clone();
        twin.downcast().ok()
    }

    fn of<const N: usize>(&self, trigger: &Trigger<N>) -> Rc<Trigger<N>> {
        self.find(trigger).unwrap_or_else(|| {
            let twin = Rc::new(Trigger::new());
            (self.by_key.borrow_mut()).insert(trigger.key.get(), twin.clone());
            twin
        })
    }
}

/// Keeps a simulation in its thread's list.
pub(crate) struct Listing(Rc<Twins>);

// Here and below, an error from a thread-local means that the thread is ending.
impl Listing {
    pub(crate) fn new(shared: &Shared) -> Self {
        let twins = Rc::new(Twins {
            shared,
            by_key: RefCell::default(),
            is_entered: Cell::new(false),
            has_run: Cell::new(false),
        });
        let _ = SIMULATIONS.try_with(|all| all.borrow_mut().push(twins.clone()));
        Self(twins)
    }

    /// All that is fired on this thread is this simulation's, until the guard is dropped.
    pub(crate) fn enter(&self) -> impl Sized {
        struct Leave<'a>(&'a Listing);
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                self.0.set_entered(false);
            }
        }
        self.set_entered(true);
        Leave(self)
    }

    pub(crate) fn set_entered(&self, is_entered: bool) {
        self.0.is_entered.set(is_entered);
        let _ = SIMULATIONS.try_with(|all| {
            (all.borrow_mut()).sort_by_key(|twins| Rc::ptr_eq(twins, &self.0));
        });
    }

    pub(crate) fn note_run(&self) {
        self.0.has_run.set(true);
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        let _ = SIMULATIONS.try_with(|all| all.borrow_mut().retain(|it| !Rc::ptr_eq(it, &self.0)));
        let _ = DROPPED.try_with(|totals| {
            let (mut totals, twins) = (totals.borrow_mut(), self.0.by_key.borrow());
            for (&key, twin) in twins.iter().filter(|(_, twin)| twin.dropped() > 0) {
                let total = totals.entry(key).or_default();
                *total = total.saturating_add(twin.dropped());
            }
        });
    }
}

/// The twin that the caller means, or `None` for the trigger itself.
fn callers_twin<const N: usize>(trigger: &Trigger<N>) -> Option<Rc<Trigger<N>>> {
    let choose = |all: &[Rc<Twins>]| {
        let is_simulated = |shared: &Shared| all.iter().any(|twins| ptr::eq(twins.shared, shared));
        let in_real_executor = current::with_shared(is_simulated) == Some(false);
        if all.is_empty() || in_real_executor && trigger.is_bound() {
            return None;
        }
        // Code that runs inside simulations reaches only those. The test's own reaches any.
        let is_inside = in_real_executor || all.iter().any(|twins| twins.is_entered.get());
        let in_reach = || (all.iter().rev()).filter(|twins| twins.is_entered.get() || !is_inside);
        let awaited = in_reach().find_map(|twins| twins.find(trigger).filter(|it| it.is_bound()));
        awaited.or_else(|| {
            // No task awaits it yet, so the fire waits for one. But a test that has run a
            // simulation may have gone on to an executor on another thread.
            let latest = in_reach().next().filter(|_| !in_real_executor)?;
            let has_gone_on = !is_inside && latest.has_run.get() && trigger.is_bound();
            (!has_gone_on).then(|| latest.of(trigger))
        })
    };
    SIMULATIONS.try_with(|all| choose(&all.borrow())).ok()?
}

/// Lends the trigger, or the twin of it that the caller means.
pub(super) fn for_caller<const N: usize, R>(
    trigger: &Trigger<N>,
    call: impl FnOnce(&Trigger<N>) -> R,
) -> R {
    call(callers_twin(trigger).as_deref().unwrap_or(trigger))
}

/// The trigger, or the twin of it that the running task is to await.
pub(super) fn for_task<const N: usize>(
    trigger: &'static Trigger<N>,
    kernel: &Kernel,
) -> &'static Trigger<N> {
    let Some(simulation) = kernel.simulation() else {
        return trigger;
    };
    let is_own = |twins: &&Rc<Twins>| ptr::eq(twins.shared, kernel.shared());
    let twin =
        SIMULATIONS.try_with(|all| all.borrow().iter().find(is_own).map(|it| it.of(trigger)));
    let Ok(Some(twin)) = twin else {
        return trigger;
    };
    let slot = kernel.slot_with_jobs();
    if jobs::trigger(kernel, slot).is_none() {
        // What was fired before there was a simulation, or released before the task came here.
        let released = simulation.backlog(slot.rank());
        while trigger.take_unbound().or_else(|| released.take()).is_some() {
            let _ = twin.push();
        }
    }
    // SAFETY: a simulation keeps its `Listing`, and so its twins, until its tasks have been dropped
    // and unbound. Only the task's slot keeps this reference.
    unsafe { &*Rc::as_ptr(&twin) }
}

/// How many arrivals were dropped in the caller's simulation, and in this thread's ended ones.
pub(super) fn dropped<const N: usize>(trigger: &Trigger<N>) -> u32 {
    let ended = DROPPED.try_with(|totals| totals.borrow().get(&trigger.key.get()).copied());
    let own = callers_twin(trigger).map_or(0, |twin| twin.overflows());
    own.saturating_add(ended.ok().flatten().unwrap_or(0))
}
