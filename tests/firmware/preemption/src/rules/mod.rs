//! The rules of preemption, for every chip. The program's root has what differs between them.

mod ending;
mod order;
mod sharing;
mod stacks;
pub mod wakes;

macro_rules! rules {
    ($($module:ident::$rule:ident,)*) => { &[$((stringify!($rule), $module::$rule)),*] };
}

pub const RULES: &[(&str, fn())] = rules![
    order::an_arrival_suspends_a_plain_loop,
    order::a_loop_in_set_up_code_is_suspended_too,
    order::a_closed_window_overtakes_the_preemptor,
    order::without_windows_the_preemptor_keeps_the_cpu,
    order::a_critical_section_holds_preemption_off,
    order::a_preempted_background_task_still_yields_its_turn,
    order::the_monitor_names_only_a_cooperative_runaway,
    ending::cancelling_waits_for_the_end_of_the_poll,
    ending::shedding_waits_for_the_end_of_the_poll,
    ending::an_executor_that_ends_leaks_a_suspended_poll,
    sharing::a_mutex_bounds_the_inversion,
    sharing::a_mutex_excludes_a_preemptor,
    sharing::waiters_for_an_embassy_mutex_let_its_holder_run,
    sharing::a_spin_lock_is_safe_without_preemption,
    sharing::without_preemption_no_task_runs_and_interrupts_stay_on,
    wakes::a_wake_during_a_suspended_poll_is_kept,
    wakes::a_starved_listener_still_sees_its_event,
    wakes::a_listener_is_not_polled_until_its_event,
    wakes::no_instruction_loses_a_wake,
    stacks::the_high_water_mark_follows_the_deepest_call,
    stacks::an_overflow_that_has_returned_stops_the_program,
    stacks::an_overflow_past_the_guard_stops_the_program,
    stacks::an_executor_on_a_task_stack_stops_the_program,
];
