//! The scheduling rules that only some sets or programs need, one in each file.
//!
//! The scheduler reaches them through pointers. A set's constructor stores those that its
//! declarations call for, and a call such as `set_rate` stores its own. The linker drops the rest.

mod best_effort;
pub(crate) mod dropping;
mod isolation;
mod keys;
pub(crate) mod rates;
pub(crate) mod services;
pub(crate) mod values;

use crate::model::config::{Config, Escalation, Policy};
use crate::model::plan::Plan;
use crate::sched::Rules;

/// Returns the rules that a set needs.
pub(crate) const fn for_plan(plan: Plan<'_>) -> Rules {
    let digest = plan.digest;
    Rules {
        contest: match (plan.config.policy, plan.config.escalation) {
            (Policy::Isolated, _) => isolation::contest,
            (Policy::Dms, _) | (Policy::Adm, Escalation::Step) => keys::by_step,
            (Policy::Adm, Escalation::Ramp) => keys::by_ramp,
            (Policy::Adm, Escalation::Printed) => keys::as_printed,
            (Policy::Vbs, _) => keys::by_benefit,
            (Policy::Edf, _) => keys::by_deadline,
        },
        best_effort: if plan.guaranteed < plan.ranked {
            Some(best_effort::choose)
        } else {
            None
        },
        services: if digest.has_services {
            Some(&services::RULES)
        } else {
            None
        },
        drops: if digest.drops_jobs {
            Some(&dropping::RULES)
        } else {
            None
        },
        pace: if digest.has_uneven_rates {
            Some(rates::advance)
        } else {
            None
        },
        interrupt_load: if plan.config.interrupt_sources() > 0 {
            Some(Config::interrupt_load)
        } else {
            None
        },
    }
}
