//! Isolation's rules, events and statistics, as timelines in virtual time.

use std::rc::Rc;

use adm::testing::Sim;
use adm::{
    Config, Duration, EventKind, Mutex, Policy, Protection, SetError, Surge, Task, TaskSet, Value,
    ms, secs, us,
};

use crate::common::{at, ends, simulate, takes, times};

/// `R` = 4 and `S` = 4.
const URGENT: Task = Task::periodic("urgent", ms(20))
    .wcet(ms(4))
    .deadline(ms(8))
    .value(Value::firm(10));
/// `R` = 6, and it can lend for just under 6.
const PATIENT: Task = Task::periodic("patient", ms(20))
    .wcet(ms(2))
    .deadline(ms(12))
    .value(Value::firm(50));

const ISOLATED: Config = Config::new().policy(Policy::Isolated);

fn run(tasks: [(Task, &[Duration]); 2], time: Duration) -> Sim {
    let mut sim = simulate(ISOLATED.ideal_cpu(), &tasks.map(|(task, _)| task));
    for (task, times) in tasks {
        let (first, rest) = (times[0], times[times.len() - 1]);
        sim.spawn(task, takes([first, rest]));
    }
    sim.run_for(time);
    sim
}

fn alerts(sim: &Sim, task: Task) -> Vec<EventKind> {
    let events = sim.events().into_iter();
    let own = events.filter(|event| event.task == task.name() && event.kind.is_alert());
    own.map(|event| event.kind).collect()
}

#[test]
fn a_job_over_budget_borrows_the_tolerance_and_is_named() {
    let sim = run([(URGENT, &[ms(11), ms(4)]), (PATIENT, &[ms(2)])], ms(20));
    let stats = sim.stats(URGENT);
    assert_eq!(times(&sim, URGENT, EventKind::OverBudget), [4]);
    assert_eq!(times(&sim, URGENT, EventKind::Borrowing), [4, 11]);
    assert_eq!((stats.over_budget(), stats.borrowed()), (1, ms(7)));
    assert_eq!(sim.stats(PATIENT).worst_response(), us(11_999));
    assert_eq!(alerts(&sim, PATIENT), [EventKind::Surge(Surge::PastDemand)]);
    assert!(
        stats
            .to_string()
            .ends_with("1 over budget, 7000 us borrowed")
    );
}

#[test]
fn a_costlier_job_takes_a_cheaper_ones_budget_and_the_victim_is_not_blamed() {
    let costly = PATIENT.allowance(ms(50));
    let sim = run([(URGENT, &[ms(4)]), (costly, &[ms(19), ms(2)])], ms(100));
    assert_eq!(ends(&sim, PATIENT)[0], 23);
    assert_eq!(times(&sim, PATIENT, EventKind::Taking), [20]);
    assert_eq!(times(&sim, URGENT, EventKind::TakenFrom), [20]);
    let (taker, victim) = (sim.stats(PATIENT), sim.stats(URGENT));
    assert_eq!((taker.taken(), victim.taken_from()), (ms(3), ms(3)));
    assert_eq!((taker.over_budget(), victim.over_budget()), (1, 0));
}

#[test]
fn an_endless_loop_takes_only_until_its_allowance_is_used_up() {
    let late_with = |allowance| {
        let costly = PATIENT.allowance(allowance);
        let sim = run([(URGENT, &[ms(4)]), (costly, &[secs(99)])], secs(1));
        assert_eq!(sim.stats(PATIENT).runaways(), 1);
        let runaway = times(&sim, PATIENT, EventKind::Runaway);
        (runaway, times(&sim, URGENT, EventKind::Missed))
    };
    assert_eq!(late_with(ms(0)), (vec![6], vec![]));
    assert_eq!(late_with(ms(50)), (vec![56], vec![28, 48]));
}

#[test]
fn a_changed_value_decides_who_can_take() {
    let mut sim = simulate(ISOLATED.ideal_cpu(), &[URGENT, PATIENT.allowance(secs(9))]);
    sim.spawn(URGENT, takes([ms(4)]));
    sim.spawn(PATIENT, takes([secs(99)]));
    sim.run_until(at(35));
    let raised = sim.enter(|| adm::set_value(URGENT, Value::firm(99)));
    sim.run_until(at(500));
    assert_eq!(raised, Ok(Protection::Unchanged));
    assert_eq!(times(&sim, URGENT, EventKind::Missed), [28]);
}

#[test]
fn a_job_that_has_used_exactly_its_budget_may_still_end() {
    let exact = PATIENT.stretch(ms(1)).suspends(1, ms(1));
    let mut sim = simulate(ISOLATED, &[URGENT, exact]);
    sim.spawn(URGENT, takes([ms(4)]));
    sim.spawn(exact, async {
        loop {
            adm::next_job().await;
            for _ in 0..2 {
                adm::busy(ms(1));
                adm::checkpoint().await;
            }
            adm::sleep(ms(1)).await;
        }
    });
    sim.run_for(ms(100));
    assert_eq!(ends(&sim, exact), [7, 27, 47, 67, 87]);
    assert_eq!(alerts(&sim, exact), []);
}

#[test]
fn a_suspension_uses_up_the_budget() {
    let mut sim = simulate(ISOLATED.ideal_cpu(), &[URGENT, PATIENT.offset(ms(5))]);
    sim.spawn(URGENT, async {
        adm::next_job().await;
        adm::sleep(ms(5)).await;
        adm::work(ms(4)).await;
    });
    sim.spawn(PATIENT, takes([ms(2)]));
    sim.run_for(ms(20));
    assert_eq!(times(&sim, URGENT, EventKind::OverBudget), [4]);
    assert_eq!(sim.stats(URGENT).borrowed(), ms(4));
}

#[test]
fn a_supervisor_in_the_background_restarts_a_stuck_task() {
    let mut sim = simulate(ISOLATED.ideal_cpu(), &[URGENT, PATIENT]);
    sim.spawn(PATIENT, takes([ms(2)]));
    let stuck = sim.spawn(URGENT, takes([secs(99)]));
    sim.spawn(Task::background("supervisor"), async {
        while adm::stats(URGENT).runaways() == 0 {
            adm::sleep(ms(30)).await;
        }
        adm::work(ms(3)).await;
        stuck.cancel();
        let _ = stuck.await;
        adm::spawn(URGENT, takes([ms(4)])).unwrap();
    });
    sim.run_for(ms(200));
    let (restarted, stats) = (ends(&sim, URGENT), sim.stats(URGENT));
    assert!(restarted[0] < 60 && restarted.len() == 8, "{restarted:?}");
    assert_eq!((stats.late(), sim.stats(PATIENT).late()), (3, 0));
}

#[test]
fn a_holder_that_never_unlocks_harms_only_those_who_wait_for_it() {
    const HOLDER: Task = Task::periodic("holder", secs(1)).wcet(ms(1)).holds(ms(1));
    let waiter = URGENT.offset(ms(1)).value(Value::firm(99)).holds(ms(1));
    let mut sim = simulate(
        ISOLATED.ideal_cpu(),
        &[waiter, PATIENT.offset(ms(2)), HOLDER],
    );
    let lock = Rc::new(Mutex::new(()));
    for task in [waiter, HOLDER] {
        let lock = lock.clone();
        sim.spawn(task, async move {
            adm::next_job().await;
            let _guard = lock.lock().await;
            adm::work(secs(99)).await;
        });
    }
    sim.spawn(PATIENT, takes([ms(2)]));
    sim.run_for(secs(1));
    assert!(times(&sim, PATIENT, EventKind::Missed).len() <= 1);
    assert_eq!(sim.stats(PATIENT).jobs(), 50);
}

#[test]
fn the_analysis_gives_tolerances_and_says_why_a_task_is_not_protected() {
    let set = TaskSet::with_config(ISOLATED.ideal_cpu(), [URGENT, PATIENT]);
    let tolerances = Vec::from_iter(set.iter().map(|task| task.tolerance()));
    assert_eq!(tolerances, [us(3999), us(5999)]);
    assert_eq!(set.why_unprotected(PATIENT), None);

    // `urgent` can be in a stretch when `patient` arrives, and overdraw its budget by another.
    let tight = PATIENT.deadline(ms(9));
    let set = TaskSet::isolated([URGENT, tight]);
    let reason = |task| set.why_unprotected(task).unwrap().to_string();
    let cause = "is not protected: beside faulty tasks, `patient` can need 10000 us and its \
                 deadline is 9000 us, with `urgent` blocking it longest; declare shorter stretches";
    assert!(reason(tight).starts_with(&format!("task `patient` {cause}")));
    assert!(reason(URGENT).starts_with(&format!("task `urgent` {cause}")));
    assert!(set.to_string().contains("spare tolerance  cost  protected"));
    assert!(set.to_string().ends_with(&reason(tight)));

    let harmless = TaskSet::isolated([URGENT, tight.allowance(ms(0))]);
    assert_eq!(harmless.why_unprotected(URGENT), None);
    let hard = [URGENT, tight.value(Value::hard(1))];
    assert!(matches!(
        TaskSet::<2>::from_slice(ISOLATED, &hard),
        Err(SetError::Unprotected {
            task: "patient",
            ..
        })
    ));
    assert!(TaskSet::<2>::from_slice(Config::new(), &hard).is_ok());
}

#[test]
fn the_overload_ends_with_its_last_job_even_if_that_task_stops_listening() {
    const LATE: Task = Task::sporadic("late", ms(50)).wcet(ms(1)).deadline(ms(3));
    let mut sim = simulate(Config::new().policy(Policy::Isolated).ideal_cpu(), &[LATE]);
    sim.spawn(LATE, async {
        adm::job_on(adm::sleep(ms(1))).await;
        // It ends with budget left, so that no decision is due.
        adm::sleep(ms(50)).await;
        adm::sleep(us(100)).await;
        let never = adm::job_on(std::future::pending::<()>());
        embassy_futures::select::select(never, async {}).await;
        std::future::pending::<()>().await;
    });
    sim.run_for(ms(20));
    assert_eq!(sim.mode(), adm::Mode::Overload);
    sim.run_for(ms(80));
    assert_eq!(sim.mode(), adm::Mode::Normal);
}
