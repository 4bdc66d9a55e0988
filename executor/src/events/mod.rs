//! The one stream of events, and who is listening to it: a hook, a simulation's log, or `tracing`.

mod event;
mod hook;
#[cfg(feature = "tracing")]
mod tracing;

use core::cell::{Cell, RefCell};

pub use event::{Detail, Event, EventKind, Mode, Surge};
pub(crate) use hook::{Hook, store_hook};

/// Whether every executor sends all its events to the `tracing` crate.
pub(crate) const TRACES: bool = cfg!(feature = "tracing");

/// Where a simulation keeps its events.
#[cfg(feature = "std")]
pub(crate) trait Log {
    /// Returns the place for the next event. Passing the event instead would copy it while it is
    /// still being written, which stalls a processor.
    fn next_event(&self) -> &Cell<Event>;
}

/// Everyone who hears one executor's events.
#[repr(C)]
pub(crate) struct Observers {
    wants_alerts: Cell<bool>,
    wants_all: Cell<bool>,
    hook: RefCell<Option<(Detail, Hook)>>,
    #[cfg(feature = "std")]
    pub(crate) log: core::cell::OnceCell<alloc::rc::Rc<dyn Log>>,
}

impl Observers {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            wants_alerts: Cell::new(TRACES),
            wants_all: Cell::new(TRACES),
            hook: RefCell::new(None),
            #[cfg(feature = "std")]
            log: core::cell::OnceCell::new(),
        }
    }

    /// Whether anyone listens for this kind of event.
    #[inline(always)]
    pub(crate) fn want(&self, kind: EventKind) -> bool {
        match kind.is_alert() {
            true => self.wants_alerts.get(),
            false => self.wants_all.get(),
        }
    }

    /// Whether anyone listens at all.
    #[inline(always)]
    pub(crate) fn exist(&self) -> bool {
        self.wants_alerts.get()
    }

    /// Asks for events of this detail from now on.
    pub(crate) fn listen(&self, detail: Detail) {
        self.wants_alerts.set(true);
        self.wants_all.update(|all| all || detail == Detail::All);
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
