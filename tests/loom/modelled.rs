//! The critical section and the executor's parking, as loom sees them.

use core::cell::Cell;

use critical_section::CriticalSection;

loom::lazy_static! {
    static ref LOCK: loom::sync::Mutex<()> = loom::sync::Mutex::new(());
    static ref UNPARKED: loom::sync::Notify = loom::sync::Notify::new();
}
loom::thread_local! {
    static HELD: Cell<bool> = Cell::new(false);
}

/// One lock for all threads, which its holder may take again.
pub fn with<R>(call: impl FnOnce(CriticalSection<'_>) -> R) -> R {
    let outermost = !HELD.with(|held| held.replace(true));
    let guard = outermost.then(|| LOCK.lock().unwrap());
    // SAFETY: this thread holds the lock.
    let result = call(unsafe { CriticalSection::new() });
    drop(guard);
    HELD.with(|held| held.set(!outermost));
    result
}

/// The one thread that parks. Loom's own `unpark` also frees a thread that waits for a lock.
#[derive(Debug)]
pub struct Thread;

impl Thread {
    pub fn unpark(&self) {
        UNPARKED.notify();
    }
}

pub fn current() -> Thread {
    Thread
}

pub fn park_timeout(_never: core::time::Duration) {
    UNPARKED.wait();
}
