//! The scheduler's view of what is around it: where events go, and where backlogs are.

mod hook;
mod simulation;
#[cfg(feature = "tracing")]
mod tracing;

use embassy_time::Instant;
pub(crate) use hook::{Hook, store_hook};
#[cfg(feature = "std")]
pub(crate) use simulation::Simulation;
pub(crate) use simulation::{SIMULATES, Simulated};

use crate::model::time::Ticks;
use crate::policy::event::{Detail, Event, EventKind};
use crate::policy::scheduler;
use crate::policy::slot::Slot;
use crate::sync::in_use::{
    BACKLOGS, BEST_EFFORT, BUDGETS, DROPPED_JOBS, EVENTS, INTERRUPT_LOAD, LISTENERS,
    PRICED_SWITCHES, SERVICES, UNEVEN_ARRIVALS,
};
use crate::task::backlog::Backlog;
use crate::task::header::TaskHeader;

const TRACES: bool = cfg!(feature = "tracing");

#[repr(C)]
pub(crate) struct Environment {
    /// The tasks with deadlines, by rank.
    pub(super) headers: &'static [TaskHeader],
    wants_alerts: bool,
    wants_all: bool,
    hook: Option<(Detail, Hook)>,
    simulation: Option<Simulated>,
}

impl Environment {
    #[inline]
    pub(super) fn new(headers: &'static [TaskHeader]) -> Self {
        Self {
            headers,
            wants_alerts: TRACES,
            wants_all: TRACES,
            hook: None,
            simulation: None,
        }
    }

    #[inline]
    pub(super) fn simulation(&self) -> Option<&Simulated> {
        self.simulation.as_ref().filter(|_| SIMULATES)
    }

    #[cfg(feature = "std")]
    pub(super) fn simulate(&mut self, simulation: Simulated) {
        self.simulation = Some(simulation);
    }

    /// Asks for events of this detail from now on.
    pub(super) fn listen(&mut self, detail: Detail) {
        EVENTS.set();
        self.wants_alerts = true;
        self.wants_all |= detail == Detail::All;
    }

    pub(super) fn set_hook(&mut self, detail: Detail, hook: Hook) -> Option<(Detail, Hook)> {
        self.listen(detail);
        self.hook.replace((detail, hook))
    }

    #[inline(always)]
    pub(super) fn publish(&mut self, event: Event) {
        #[cfg(feature = "tracing")]
        tracing::publish(&event);
        if let Some(simulation) = self.simulation() {
            simulation.next_event().set(event);
        }
        if let Some((detail, hook)) = &mut self.hook
            && (*detail == Detail::All || event.kind.is_alert())
        {
            hook(&{ event });
        }
    }

    fn backlog(&self, rank: usize) -> Option<&dyn Backlog> {
        let trigger = self.headers.get(rank)?.local.backlog.get();
        trigger.or_else(|| Some(self.simulation()?.backlog(rank)))
    }
}

impl scheduler::Environment for Environment {
    #[inline]
    fn wants(&self, kind: EventKind) -> bool {
        let wanted = if kind.is_alert() {
            self.wants_alerts
        } else {
            self.wants_all
        };
        wanted && (TRACES || EVENTS.get())
    }

    #[inline]
    fn hears_arrivals(&self) -> bool {
        TRACES || EVENTS.get() && matches!(self.hook, Some((Detail::All, _)))
    }

    #[cfg_attr(not(feature = "std"), inline(never))]
    fn emit(&mut self, kind: EventKind, rank: usize, slot: &Slot<'_>, at: Ticks) {
        self.publish(Event {
            at: Instant::from_ticks(at),
            kind,
            task: slot.entry().task.name,
            rank: Some(rank as u8),
            job: slot.job_number(),
        });
    }

    fn peek_arrival(&self, rank: usize, older: usize) -> Option<Ticks> {
        self.backlog(rank)?.peek(older)
    }

    fn take_arrival(&mut self, rank: usize) -> Option<Ticks> {
        self.backlog(rank)?.take()
    }

    #[inline]
    fn has_listeners() -> bool {
        LISTENERS.get()
    }

    #[inline]
    fn has_backlogs() -> bool {
        BACKLOGS.get()
    }

    #[inline]
    fn drops_jobs() -> bool {
        DROPPED_JOBS.get()
    }

    #[inline]
    fn has_budgets() -> bool {
        BUDGETS.get()
    }

    #[inline]
    fn has_services() -> bool {
        SERVICES.get_rare()
    }

    #[inline]
    fn has_best_effort() -> bool {
        BEST_EFFORT.get_rare()
    }

    #[inline]
    fn has_uneven_arrivals() -> bool {
        UNEVEN_ARRIVALS.get_rare()
    }

    #[inline]
    fn has_interrupt_load() -> bool {
        INTERRUPT_LOAD.get_rare()
    }

    #[inline]
    fn prices_switches() -> bool {
        PRICED_SWITCHES.get_rare()
    }
}
