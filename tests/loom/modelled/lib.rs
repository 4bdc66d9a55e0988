//! The library's atomics, fences, critical section and parking, as loom sees them.

use std::cell::RefCell;
use std::ops::Deref;
use std::sync::atomic::Ordering;
use std::sync::{LazyLock, OnceLock};

use loom::sync::{Mutex, MutexGuard, Notify, atomic};

/// Enough of each kind for an executor with a few tasks.
const ATOMICS: usize = 32;

loom::thread_local! {
    static HELD: RefCell<Option<MutexGuard<'static, ()>>> = RefCell::new(None);
}
loom::lazy_static! {
    static ref LOCK: Mutex<()> = Mutex::new(());
    static ref UNPARKED: Notify = Notify::new();
}

/// Call this first in each run of a model, before it starts a thread.
pub fn begin() {
    UNUSED_FLAGS.set((0..ATOMICS).map(|_| Default::default()).collect());
    UNUSED_COUNTS.set((0..ATOMICS).map(|_| Default::default()).collect());
}

/// Defines an atomic that can be made in a `const`, which loom's cannot.
///
/// At its first use it takes one that [`begin`] has made. To make one then would be a write by
/// whichever thread came first, and loom would report a race with the others.
macro_rules! atomic {
    ($name:ident, $value:ty, $unused:ident) => {
        std::thread_local! {
            /// Loom runs all of a model's threads on one real one, so they share this.
            static $unused: RefCell<Vec<atomic::$name>> = const { RefCell::new(Vec::new()) };
        }

        pub struct $name(OnceLock<atomic::$name>);

        impl $name {
            pub const fn new(value: $value) -> Self {
                assert!(value as usize == 0, "a modelled atomic starts at zero");
                Self(OnceLock::new())
            }
        }

        impl Deref for $name {
            type Target = atomic::$name;

            fn deref(&self) -> &Self::Target {
                let unused = || $unused.with_borrow_mut(Vec::pop);
                (self.0).get_or_init(|| unused().expect("call `begin`, or raise `ATOMICS`"))
            }
        }
    };
}

atomic!(AtomicBool, bool, UNUSED_FLAGS);
atomic!(AtomicUsize, usize, UNUSED_COUNTS);

/// Does nothing if `ADM_WITHOUT_FENCES` is set, so that the models can be seen to fail.
pub fn fence(order: Ordering) {
    static LEFT_OUT: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os("ADM_WITHOUT_FENCES").is_some());
    if !*LEFT_OUT {
        atomic::fence(order);
    }
}

/// One lock for all threads, which its holder may take again.
struct Section;

critical_section::set_impl!(Section);

// SAFETY: a thread holds the lock from its outermost `acquire` until the matching `release`.
unsafe impl critical_section::Impl for Section {
    unsafe fn acquire() -> bool {
        let is_outermost = HELD.with(|held| held.borrow().is_none());
        if is_outermost {
            let guard = LOCK.lock().unwrap();
            HELD.with(|held| held.replace(Some(guard)));
        }
        is_outermost
    }

    unsafe fn release(is_outermost: bool) {
        if is_outermost {
            drop(HELD.with(RefCell::take));
        }
    }
}

/// The parking of one thread. Loom's own `unpark` also frees a thread that waits for a lock.
pub mod thread {
    #[derive(Debug)]
    pub struct Thread;

    impl Thread {
        pub fn unpark(&self) {
            super::UNPARKED.notify();
        }
    }

    pub fn current() -> Thread {
        Thread
    }

    pub fn park_timeout(_never: core::time::Duration) {
        super::UNPARKED.wait();
    }
}
