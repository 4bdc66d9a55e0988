//! Where the analysis counts the executor's own time. `tests/firmware` holds it to a chip's.

use core::time::Duration as Fine;

use adm::{Config, Costs, MAX_TASKS, Policy, SetError, Task, TaskSet, Value, ms, secs, us};
use fastrand::Rng;

use super::responses::{sixty_four, with_waits};
use crate::common::random::{build, specs};
use crate::common::simulate;

const COSTS: Costs = Costs {
    release: Fine::from_micros(2),
    dispatch: Fine::from_micros(3),
    wake: Fine::from_micros(7),
    checkpoint: Fine::from_micros(4),
    preemption: Fine::from_micros(6),
    decision: Fine::from_micros(10),
    decision_per_task: Fine::from_micros(1),
};
const ADM: Config = Config::new().costs(COSTS);
const ISOLATED: Config = ADM.policy(Policy::Isolated);
const HI: Task = Task::periodic("hi", ms(2)).wcet(us(100));
const LO: Task = Task::periodic("lo", ms(5)).wcet(us(200));

/// A release and a dispatch.
const JOB: u64 = 2 + 3;
/// A decision that rank alone does not settle.
const DECISION: u64 = 10;
/// The clock's tick, and going to sleep just as the job arrives.
const TICK: u64 = 1;
const SLEEP: u64 = 3;

fn demands<const N: usize>(config: Config, tasks: [Task; N]) -> [u64; N] {
    let set = TaskSet::with_config(config, tasks);
    tasks.map(|task| set.analysis(task).unwrap().demand().as_micros())
}

#[test]
fn each_job_and_each_blocking_stretch_has_a_release_and_a_dispatch() {
    let jobs = 100 + JOB + 200 + JOB + TICK;
    for config in [ADM, ISOLATED] {
        assert_eq!(demands(config, [HI, LO]), [jobs, jobs + SLEEP]);
    }
}

#[test]
fn the_overhead_comes_on_top() {
    let [hi, lo] = demands(ADM, [HI, LO]);
    assert_eq!(demands(ADM.overhead(us(9)), [HI, LO]), [hi + 18, lo + 18]);
}

#[test]
fn a_job_with_checkpoints_pays_for_giving_way_and_for_going_on() {
    let stretch = JOB + 4 + 50 + 4;
    let switch = 4 + 3 + 4;
    assert_eq!(
        demands(ADM, [HI, LO.stretch(us(50))]),
        [
            100 + JOB + stretch + TICK,
            200 + JOB + 4 + 100 + JOB + switch + SLEEP + TICK
        ]
    );
}

#[test]
fn a_preemptible_job_blocks_for_one_switch_and_is_polled_once_more_after_its_end() {
    let poll = 3 + 6;
    assert_eq!(
        demands(ADM, [HI, LO.preemptible()]),
        [
            100 + JOB + 2 + poll + TICK,
            200 + 2 + 2 * poll + 100 + JOB + poll + SLEEP + TICK
        ]
    );
}

#[test]
fn a_less_urgent_tasks_wakes_delay_a_job_as_interrupts_do() {
    let event = Task::sporadic("event", ms(3)).wcet(us(200));
    let [periodic, _] = demands(ADM, [HI, LO]);
    assert_eq!(demands(ADM, [HI, event])[0], periodic + 4 + 7);
    // Two sleeps in each of two jobs.
    let sleeper = LO.suspends(2, us(10));
    assert_eq!(demands(ADM, [HI, sleeper])[0], periodic + 4 * 7);
}

#[test]
fn a_mutex_makes_every_decision_dearer_and_taking_it_is_a_checkpoint() {
    let [hi, _] = demands(ADM, [HI, LO]);
    // The first checkpoint of a poll decides nothing.
    let checkpoints = 4 + (4 + DECISION);
    assert_eq!(
        demands(ADM, [HI, LO.holds(us(5))])[0],
        hi + 2 * DECISION + checkpoints
    );
}

#[test]
fn under_isolation_only_the_task_that_runs_between_its_jobs_pays_for_those_decisions() {
    let tasks = [HI, LO.preemptible()];
    let [hi, lo] = demands(ADM, tasks);
    assert_eq!(demands(ISOLATED, tasks), [hi, lo + 2 * DECISION]);
}

#[test]
fn a_sporadic_job_pays_for_its_wake_and_behind_another_task_for_giving_way_at_its_end() {
    let first = Task::sporadic("first", ms(2)).wcet(us(100));
    for lo in [LO, LO.preemptible()] {
        assert_eq!(
            demands(ISOLATED, [first, lo])[0],
            demands(ISOLATED, [HI, lo])[0] + 7
        );
    }
    let second = Task::sporadic("second", ms(5)).wcet(us(200));
    let more = |config| demands(config, [HI, second])[1] - demands(config, [HI, LO])[1];
    assert_eq!(more(ADM), 7 + 3);
    assert_eq!(more(ISOLATED), 7 + 3 + 2 * DECISION);
}

#[test]
fn a_job_is_polled_once_for_each_suspension() {
    let more = |task: Task| {
        demands(ADM, [task.suspends(2, us(10))])[0] - demands(ADM, [task.suspends(1, us(10))])[0]
    };
    assert_eq!(more(HI), 7 + 3 + SLEEP);
    assert_eq!(more(HI.preemptible()), 7 + (3 + 6) + SLEEP);
}

#[test]
fn a_long_time_is_kept_a_little_longer_and_never_shorter() {
    let costs = Costs {
        release: Fine::from_nanos(900_000_001),
        ..Costs::ZERO
    };
    let [demand] = demands(
        Config::new().costs(costs),
        [Task::periodic("slow", secs(1)).wcet(us(1))],
    );
    assert!((900_002..900_030).contains(&(demand - TICK)), "{demand}");
}

#[test]
fn times_are_added_before_they_are_rounded_up() {
    let costs = Costs {
        release: Fine::from_nanos(400),
        dispatch: Fine::from_nanos(500),
        ..Costs::ZERO
    };
    let [hi, _] = demands(Config::new().costs(costs), [HI, LO]);
    assert_eq!(hi, 101 + 201 + TICK);
}

#[test]
fn bounds_beside_faulty_tasks_have_the_decisions_of_a_fault() {
    let (poll, pardon) = (3 + DECISION + 2, 3 + TICK);
    // The job has a spare turn, and each task has a check that is due.
    let own = 100 + 2 + 2 * (poll + pardon);
    let (blocking, checks) = (200 + 2 + poll + TICK, 2 * 3);
    for config in [ADM, ISOLATED] {
        let set = TaskSet::with_config(config, [HI.value(Value::firm(2)), LO]);
        let bound = set.analysis(HI).unwrap().escalated_demand();
        assert_eq!(bound, Some(us(own + blocking + checks + TICK)));
    }
}

#[test]
fn a_job_overruns_as_soon_as_its_own_time_is_past_its_wcet() {
    let limit = 100;
    for config in [ADM, ISOLATED] {
        for (need, overruns) in [(limit, 0), (limit + 1, 1)] {
            let mut sim = simulate(config, &[HI, LO]);
            let stats = sim.block_on(secs(1), async move {
                let job = adm::spawn(HI, async move {
                    adm::next_job().await;
                    adm::busy(us(need));
                });
                job.unwrap().await.unwrap();
                adm::stats(HI)
            });
            assert_eq!(stats.overruns(), overruns);
        }
    }
}

#[test]
fn a_sliding_window_costs_a_sound_job_nothing() {
    let long = Task::periodic("long", ms(10)).wcet(ms(6));
    let routine = 6000 + JOB + SLEEP + TICK;
    let analysis = |deadline| {
        let set = TaskSet::with_config(ADM, [long.deadline(us(deadline))]);
        let analysis = set.analysis(long).unwrap();
        (analysis.demand().as_micros(), analysis.is_protected())
    };
    assert_eq!(analysis(routine), (routine, false));
    assert_eq!(analysis(10_000), (routine, true));
}

#[test]
fn spare_capacity_is_still_the_most_that_a_wcet_can_grow() {
    let mut tried = 0;
    for seed in 0..2000 {
        let mut rng = Rng::with_seed(seed);
        let mut specs = specs(&mut rng);
        for spec in &mut specs {
            spec.suspension = rng.u64(0..2) * rng.u64(0..=spec.wcet / 3);
        }
        let Ok(set) = build(ISOLATED, &specs) else {
            continue;
        };
        let grown = rng.usize(..specs.len());
        let spare = set.analysis(specs[grown].task()).unwrap().spare();
        specs[grown].wcet += spare.as_micros();
        assert!(build(ISOLATED, &specs).is_ok(), "seed {seed}");
        specs[grown].wcet += 1;
        assert!(build(ISOLATED, &specs).is_err(), "seed {seed}");
        tried += 1;
    }
    assert!(tried > 100);
}

#[test]
fn sixty_four_tasks_with_costs_are_analysed_by_the_compiler() {
    const ADM: Config = Config::new().costs(Costs::RP2040);
    const ISOLATED: Config = ADM.policy(Policy::Isolated);
    // As the manual says, so many tasks that suspend or lock need the compiler's leave.
    #[allow(long_running_const_eval)]
    static WAITING: TaskSet<MAX_TASKS> =
        TaskSet::with_config(ISOLATED, with_waits(sixty_four(50_000, 4, 40)));
    static SETS: [&TaskSet<MAX_TASKS>; 3] = [
        &const { TaskSet::with_config(ADM, sixty_four(10_000, 1, 50)) },
        &const { TaskSet::with_config(ISOLATED, sixty_four(1_000, 12, 40)) },
        &WAITING,
    ];
    for set in SETS {
        assert!(set.iter().all(|task| task.demand() > task.wcet()));
    }
}

#[test]
fn scaling_rounds_up() {
    let scaled = COSTS.scaled(125, 48);
    assert_eq!(scaled.dispatch, Fine::from_nanos(7813));
    assert_eq!(scaled.preemption, Fine::from_nanos(15_625));
    assert_eq!(COSTS.scaled(7, 7), COSTS);
}

#[test]
#[should_panic = "give a denominator of at least one"]
fn scaling_by_a_zero_denominator_names_the_fix() {
    _ = COSTS.scaled(1, 0);
}

#[test]
fn a_cost_over_a_second_is_refused_by_name() {
    for wake in [Fine::from_millis(1001), Fine::from_secs(5), Fine::MAX] {
        let config = Config::new().costs(Costs { wake, ..COSTS }.scaled(1, 1));
        let error = TaskSet::<1>::from_slice(config, &[HI]).unwrap_err();
        assert_eq!(
            error.to_string(),
            "task `config` has too long a cost of a wake; declare at most 1000000 us"
        );
    }
}

#[test]
fn the_longest_costs_overflow_nothing() {
    let second = Fine::from_secs(1);
    let dear_faults = Costs {
        decision: second,
        decision_per_task: second,
        ..COSTS
    };
    let tasks = sixty_four(100_000, 4, 10);
    for policy in [Policy::Adm, Policy::Isolated] {
        let config = Config::new().policy(policy).costs(dear_faults);
        let set = TaskSet::with_config(config, tasks);
        assert!(set.iter().all(|task| !task.is_protected()));
        let refusal = TaskSet::<MAX_TASKS>::from_slice(config, &with_waits(tasks));
        assert!(matches!(refusal, Err(SetError::Infeasible { .. })));
    }
}

#[test]
fn a_refusal_says_that_the_executors_time_counts() {
    let tasks = [HI.deadline(us(300)), LO];
    assert!(TaskSet::<2>::from_slice(Config::new(), &tasks).is_ok());
    let text = TaskSet::<2>::from_slice(ADM, &tasks)
        .unwrap_err()
        .to_string();
    assert!(
        text.contains("`lo` blocks it, with the executor's own time"),
        "{text}"
    );
}
