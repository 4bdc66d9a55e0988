use std::cell::Cell;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use adm::testing::{Fault, Sim};
use adm::{
    Config, EventKind, Executor, Instant, Mode, Policy, Surge, Task, TaskSet, Value, ms, us,
};

use crate::common::{assert_fails, idle_jobs, simulate, spawn_preemptible};

const ISOLATED: Config = Config::new().policy(Policy::Isolated);
const DRIVER: Task = Task::service("driver", ms(2))
    .wcet(us(400))
    .stretch(us(50))
    .value(Value::firm(99));
const LOOP: Task = Task::periodic("loop", ms(4)).wcet(ms(2)).stretch(us(50));
const CHORE: Task = Task::background("chore").stretch(us(50));

/// Always has more to do, and goes on by waking itself, as Embassy's drivers do.
async fn flooded() {
    loop {
        adm::busy(us(50));
        embassy_futures::yield_now().await;
    }
}

fn count(sim: &Sim, task: Task, kind: EventKind) -> usize {
    let is_it = |event: &&adm::Event| event.task == task.name() && event.kind == kind;
    sim.events().iter().filter(is_it).count()
}

#[test]
fn a_service_is_served_ahead_of_a_long_job_and_each_wake_is_a_job() {
    let mut sim = simulate(ISOLATED, &[DRIVER, LOOP]);
    sim.spawn(LOOP, idle_jobs());
    sim.charge_wcet([LOOP]);
    sim.spawn(DRIVER, async {
        for wake in 1..=100 {
            adm::sleep_until(Instant::from_micros(wake * 777)).await;
            adm::busy(us(30));
        }
        core::future::pending::<()>().await;
    });
    sim.run_for(ms(80));
    let stats = sim.stats(DRIVER);
    assert_eq!((stats.jobs(), stats.cpu_time()), (101, us(3000)));
    // It waits for what is left of one stretch, from the very wake.
    assert!(us(70) < stats.worst_response() && stats.worst_response() < us(80));
    assert_eq!(stats.longest_job(), us(90));
    assert!(sim.events().iter().all(|event| !event.kind.is_alert()));
}

#[test]
fn a_budget_spent_twice_back_to_back_is_counted() {
    let (driver, victim) = (DRIVER.preemptible(), LOOP.wcet(us(500)).offset(us(1600)));
    let set = TaskSet::isolated([driver, victim]);
    let demand = set.analysis(victim).unwrap().demand();
    assert_eq!(demand, us(400 + 400 + 500));

    let mut sim = Sim::new(&set);
    spawn_preemptible(&mut sim, driver, async {
        adm::sleep_until(Instant::from_micros(1600)).await;
        adm::busy(us(400));
        embassy_futures::yield_now().await;
        adm::busy(us(400));
        core::future::pending::<()>().await;
    });
    sim.spawn(victim, idle_jobs());
    sim.charge_wcet([victim]);
    sim.run_for(ms(4));
    assert_eq!(sim.stats(victim).worst_response(), demand);
    assert_eq!(sim.stats(driver).over_budget(), 0);
}

#[test]
fn a_flood_gets_its_budget_and_no_more_whatever_it_costs() {
    for is_preemptible in [false, true] {
        let driver = if is_preemptible {
            DRIVER.preemptible()
        } else {
            DRIVER
        };
        let set = TaskSet::isolated([driver, LOOP, CHORE]);
        let mut sim = Sim::new(&set);
        sim.record();
        if is_preemptible {
            spawn_preemptible(&mut sim, driver, async { adm::busy(ms(9999)) });
        } else {
            sim.spawn(driver, flooded());
        }
        sim.spawn(LOOP, idle_jobs());
        sim.charge_wcet([LOOP]);
        sim.spawn(CHORE, adm::work(ms(9999)));
        sim.run_for(ms(200));
        let stats = sim.stats(driver);
        assert!(
            (us(39_500)..=us(40_050)).contains(&stats.cpu_time()),
            "{stats}"
        );
        assert!((99..=100).contains(&stats.over_budget()), "{stats}");
        assert_eq!((stats.late(), stats.taken()), (0, us(0)));
        let bound = set.analysis(LOOP).unwrap().escalated_demand().unwrap();
        assert!(sim.stats(LOOP).worst_response() <= bound);
        let blamed = sim.events().into_iter().filter(|it| it.kind.is_alert());
        assert!(blamed.into_iter().all(|event| event.task == "driver"));
        assert_eq!(count(&sim, driver, EventKind::Mode(Mode::Overload)), 0);
    }
}

#[test]
fn a_flood_has_the_time_that_no_one_wants_and_owes_nothing_for_it() {
    let mut sim = simulate(ISOLATED, &[DRIVER, LOOP]);
    sim.spawn(DRIVER, async {
        let _ = adm::timeout(ms(41), flooded()).await;
        loop {
            adm::sleep(ms(3)).await;
            adm::busy(us(50));
        }
    });
    sim.spawn(LOOP, idle_jobs());
    sim.charge_wcet([LOOP]);
    sim.run_for(ms(40));
    assert_eq!(sim.stats(DRIVER).cpu_time(), ms(20));
    assert_eq!(count(&sim, DRIVER, EventKind::OverBudget), 20);
    sim.run_for(ms(4));
    sim.enter(adm::reset_stats);
    sim.run_for(ms(40));
    let stats = sim.stats(DRIVER);
    assert!(
        stats.jobs() > 10 && stats.worst_response() <= us(100),
        "{stats}"
    );
    assert_eq!(stats.over_budget(), 0);
}

#[test]
fn without_isolation_a_flood_is_blamed_in_each_period_and_not_held() {
    let mut sim = simulate(Config::new().policy(Policy::Dms), &[DRIVER, LOOP]);
    sim.spawn(DRIVER, flooded());
    sim.spawn(LOOP, idle_jobs());
    sim.run_for(ms(20));
    assert_eq!(count(&sim, DRIVER, EventKind::Surge(Surge::Overrun)), 10);
    assert!(sim.stats(LOOP).late() > 0);
}

#[test]
fn a_flood_does_not_stop_the_watchdog() {
    let mut sim = simulate(ISOLATED, &[DRIVER, LOOP]);
    assert!(sim.enter(|| adm::is_protected(DRIVER)));
    let fed = Rc::new(Cell::new(0));
    let feeds = fed.clone();
    sim.spawn(DRIVER, flooded());
    sim.spawn(LOOP, adm::feed_watchdog(move || feeds.update(|it| it + 1)));
    sim.charge_wcet([LOOP]);
    sim.run_for(ms(400));
    assert_eq!(fed.get(), 100);
}

#[test]
fn a_restart_brings_no_new_budget() {
    let mut sim = simulate(ISOLATED, &[DRIVER, CHORE]);
    sim.spawn(CHORE, adm::work(ms(9999)));
    for _ in 0..100 {
        let driver = sim.spawn(DRIVER, async {
            for _ in 0..6 {
                adm::checkpoint().await;
                adm::busy(us(50));
            }
        });
        while !driver.is_finished() {
            sim.run_for(us(10));
        }
    }
    assert!(sim.now() > Instant::from_millis(2 * 73), "{}", sim.now());
}

#[test]
fn treating_a_service_as_a_task_with_jobs_names_the_fix() {
    let new = || simulate(ISOLATED, &[DRIVER]);
    assert_fails(&["`driver` is a service", "await its events"], || {
        let mut sim = new();
        sim.spawn(DRIVER, idle_jobs());
        sim.run_for(ms(1));
    });
    assert_fails(&["`driver`", "adm::busy"], || new().charge_wcet([DRIVER]));
    assert_fails(&["adm::busy"], || {
        new().inject(Fault::overrun(DRIVER, ms(1)))
    });
    assert_fails(&["Sim::interrupt"], || new().source(DRIVER));
}

#[test]
fn a_slow_start_up_does_not_make_its_first_job_late() {
    let mut sim = simulate(ISOLATED, &[DRIVER]);
    sim.block_on(ms(50), async {
        adm::busy(ms(10));
        adm::spawn(DRIVER, core::future::pending::<()>()).unwrap();
        adm::busy(ms(10));
        adm::sleep(ms(1)).await;
    });
    assert_eq!((sim.stats(DRIVER).jobs(), sim.stats(DRIVER).late()), (1, 0));
}

#[test]
fn an_outer_executor_gets_in_beside_a_flood_and_a_best_effort_overload() {
    const HOG: Task = Task::periodic("hog", ms(1))
        .wcet(ms(2))
        .stretch(us(50))
        .best_effort();
    static TASKS: TaskSet<2> = TaskSet::isolated([DRIVER, HOG]);
    static EXECUTORS: [Executor<2>; 2] = [const { Executor::new() }; 2];
    for (executor, task) in EXECUTORS.iter().zip([DRIVER, HOG]) {
        let polls = Rc::new(Cell::new(0));
        let counted = polls.clone();
        let mut nested = pin!(executor.run_nested(&TASKS, &adm::port::Embassy, async {
            adm::spawn(task, async move {
                // It ends at last, so that a failure is no hang.
                while counted.replace(counted.get() + 1) < 2000 {
                    adm::busy(us(50));
                    embassy_futures::yield_now().await;
                }
            })
            .unwrap();
            core::future::pending::<()>().await;
        }));
        while polls.get() == 0 {
            assert!(
                (nested
                    .as_mut()
                    .poll(&mut Context::from_waker(Waker::noop())))
                .is_pending()
            );
        }
        assert!(polls.get() < 2000);
    }
}
