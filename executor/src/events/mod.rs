//! The one stream of events, and who is listening to it: a hook, a simulation's log, or `tracing`.

mod event;
mod hook;
#[cfg(feature = "tracing")]
mod tracing;

use core::cell::RefCell;

pub use event::{Detail, Event, EventKind, Mode, Surge};
pub(crate) use hook::{Hook, store_hook};

/// Whether every executor sends all its events to the `tracing` crate.
pub(crate) const TRACES: bool = cfg!(feature = "tracing");

/// Where a simulation keeps its events.
#[cfg(feature = "std")]
pub(crate) trait Log {
    /// Returns the place for the next event. Passing the event instead would copy it while it is
    /// still being written, which stalls a processor.
    fn next_event(&self) -> &core::cell::Cell<Event>;
}

/// Everyone who hears one executor's events.
pub(crate) struct Observers {
    hook: RefCell<Option<(Detail, Hook)>>,
    #[cfg(feature = "std")]
    pub(crate) log: core::cell::OnceCell<alloc::rc::Rc<dyn Log>>,
}

impl Observers {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            hook: RefCell::new(None),
            #[cfg(feature = "std")]
            log: core::cell::OnceCell::new(),
        }
    }

    /// Returns the hook that this one replaces.
    pub(crate) fn replace_hook(&self, detail: Detail, hook: Hook) -> Option<(Detail, Hook)> {
        self.hook.replace(Some((detail, hook)))
    }

    #[inline(always)]
    pub(crate) fn publish(&self, event: Event) {
        #[cfg(feature = "tracing")]
        tracing::publish(&event);
        #[cfg(feature = "std")]
        if let Some(log) = self.log.get() {
            log.next_event().set(event);
        }
        if let Ok(Some((detail, hook))) = self.hook.try_borrow_mut().as_deref_mut()
            && (*detail == Detail::All || event.kind.is_alert())
        {
            hook(&{ event });
        }
    }
}
