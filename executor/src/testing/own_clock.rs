//! Puts a test's own calls of `embassy_time`, outside any task, on its newest simulation's clock.
//!
//! Simulations can be dropped in any order, so no one of them can just undo what it did.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cell::RefCell;

use adm_timer::{Entered, Virtual};

#[derive(Default)]
struct Clocks {
    /// Of this thread's simulations, oldest first.
    alive: Vec<Arc<Virtual>>,
    entered: Option<Entered>,
}

std::thread_local! {
    static CLOCKS: RefCell<Clocks> = RefCell::default();
}

fn change(edit: impl FnOnce(&mut Vec<Arc<Virtual>>)) {
    // An error means that the thread is ending, and will read no more clocks.
    let _ = CLOCKS.try_with(|clocks| {
        let Clocks { alive, entered } = &mut *clocks.borrow_mut();
        edit(alive);
        *entered = None;
        *entered = (alive.last()).map(|clock| adm_timer::enter(Some(clock.clone())));
    });
}

pub(super) fn add(clock: &Arc<Virtual>) {
    change(|alive| alive.push(clock.clone()));
}

pub(super) fn remove(clock: &Arc<Virtual>) {
    change(|alive| alive.retain(|other| !Arc::ptr_eq(other, clock)));
}
