//! Time for the declared costs and interrupts, and execution times from a range.

use std::collections::BTreeSet;

use adm::testing::Sim;
use adm::{Config, Costs, EventKind, Policy, Task, TaskSet, Value, ms, secs, us};
use fastrand::Rng;

use crate::common::{assert_fails, idle_jobs, simulate, spawn_preemptible};

const LOOP: Task = Task::periodic("loop", ms(1)).wcet(us(300));

fn response(config: Config, charges: bool) -> u64 {
    let mut sim = simulate(config, &[LOOP]);
    sim.spawn(LOOP, idle_jobs());
    sim.charge_wcet([LOOP]);
    if charges {
        sim.charge_costs();
    }
    sim.run_for(ms(10));
    assert!(sim.events().iter().all(|event| !event.kind.is_alert()));
    sim.stats(LOOP).worst_response().as_micros()
}

#[test]
fn each_declared_time_passes_once_it_is_charged() {
    let interrupts = Config::new().interrupt(us(10), us(100));
    assert_eq!(response(interrupts, false), 300);
    assert_eq!(response(interrupts, true), 340);
    assert_eq!(response(Config::new().overhead(us(25)), true), 325);
    let costs = Costs {
        release: std::time::Duration::from_nanos(4500),
        dispatch: std::time::Duration::from_micros(6),
        ..Costs::ZERO
    };
    assert_eq!(response(Config::new().costs(costs), true), 311);
}

#[test]
fn with_all_charged_no_job_passes_its_demand_and_nothing_is_reported() {
    let (mut sets, mut closest) = (0, 0.0f64);
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let policy = [Policy::Isolated, Policy::Adm, Policy::Dms][rng.usize(..3)];
        let mut config = Config::new().policy(policy).overhead(us(rng.u64(0..2) * 7));
        config = config.costs(Costs::RP2040.scaled(rng.u32(0..3), 1));
        for _ in 0..rng.u8(..3) {
            config = config.interrupt(us(rng.u64(1..20)), us(rng.u64(100..900)));
        }
        let draw = |index| {
            let (name, period) = (format!("{index}").leak(), us(rng.u64(2000..9000)));
            let task = match rng.bool() {
                true => Task::periodic(name, period),
                false => Task::sporadic(name, period).jitter(us(rng.u64(0..2) * 300)),
            };
            let task = task.wcet(us(rng.u64(10..500)));
            let kind = rng.usize(..3);
            (
                [task, task.stretch(us(40)), task.preemptible()][kind],
                kind == 2,
            )
        };
        let (tasks, preemptible): (Vec<_>, Vec<_>) = (0..4).map(draw).unzip();
        let Ok(set) = TaskSet::<4>::from_slice(config, &tasks) else {
            continue;
        };
        let mut sim = Sim::seeded(&set, seed % 3 * seed);
        sim.record();
        sim.charge_costs();
        for (task, is_preemptible) in set.iter().zip(preemptible) {
            match is_preemptible {
                true => spawn_preemptible(&mut sim, task.task(), idle_jobs()),
                false => sim.spawn(task.task(), idle_jobs()),
            };
            sim.charge_wcet([task.task()]);
            if !task.is_periodic() {
                sim.source(task.task());
            }
        }
        sim.run_for(ms(60));
        let alert = sim.events().into_iter().find(|it| it.kind.is_alert());
        assert_eq!(alert, None, "seed {seed}: {config:?}\n{tasks:?}\n{set}");
        for task in set.iter() {
            let response = sim.stats(task.task()).worst_response();
            assert!(task.wcet() <= response && response <= task.demand());
            closest = closest.max(response.as_ticks() as f64 / task.demand().as_ticks() as f64);
        }
        sets += 1;
    }
    assert!(sets > 100 && closest > 0.95, "{sets}, {closest}");
}

#[test]
fn a_job_does_not_pay_for_giving_way_to_a_busy_service() {
    const NET: Task = Task::service("net", ms(8)).wcet(us(1500)).stretch(us(30));
    const PLAN: Task = Task::periodic("plan", ms(24)).wcet(ms(5)).stretch(us(30));
    for policy in [Policy::Isolated, Policy::Adm] {
        let plan = PLAN.deadline(ms(15)).value(Value::firm(10));
        let config = Config::new().policy(policy).costs(Costs::RP2040);
        let mut sim = simulate(config, &[NET, plan]);
        sim.charge_costs();
        sim.spawn(NET, async {
            loop {
                adm::sleep(us(90)).await;
            }
        });
        sim.spawn(plan, idle_jobs());
        sim.charge_wcet([plan]);
        sim.run_for(ms(240));
        let stats = sim.stats(plan);
        let counts = (stats.jobs(), stats.late(), stats.overruns());
        assert_eq!(counts, (10, 0, 0), "{policy:?}");
        assert!(sim.stats(NET).overruns() > 0, "{policy:?}");
    }
}

#[test]
fn a_job_does_not_pay_for_the_wakes_that_it_declares_however_its_set_up_sleeps() {
    const READ: Task = Task::periodic("read", ms(10)).wcet(us(200));
    const PLAN: Task = Task::periodic("plan", ms(40)).wcet(ms(15)).stretch(us(50));
    let longest_job = |set_up_naps| {
        let read = READ.suspends(6, us(1200));
        let config = Config::new().policy(Policy::Isolated).costs(Costs::RP2040);
        let mut sim = simulate(config, &[read, PLAN]);
        sim.spawn(read, async move {
            for _ in 0..set_up_naps {
                adm::sleep(us(300)).await;
            }
            loop {
                adm::next_job().await;
                for _ in 0..6 {
                    adm::sleep(us(190)).await;
                    adm::work(us(30)).await;
                }
            }
        });
        sim.spawn(PLAN, idle_jobs());
        sim.charge_wcet([PLAN]);
        sim.run_for(ms(40));
        sim.stats(read).longest_job().as_micros()
    };
    assert_eq!([0, 8].map(longest_job), [180, 180]);
}

#[test]
fn execution_times_fill_their_range_and_follow_the_seed() {
    let lengths = |seed| {
        let mut sim = Sim::seeded(&TaskSet::isolated([LOOP]), seed);
        sim.record();
        sim.spawn(LOOP, idle_jobs());
        sim.charge_between(LOOP, us(100)..=us(120));
        sim.run_for(secs(1));
        let of = |kind| (sim.events().into_iter()).filter(move |event| event.kind == kind);
        let jobs = of(EventKind::Arrived).zip(of(EventKind::Finished));
        Vec::from_iter(jobs.map(|(start, end)| (end.at - start.at).as_micros()))
    };
    assert!(BTreeSet::from_iter(lengths(1)).into_iter().eq(100..=120));
    assert_eq!(lengths(1), lengths(1));
    assert_ne!(lengths(1)[..50], lengths(2)[..50]);
    assert_fails(&["`loop`", "shorter first"], || {
        simulate(Config::new(), &[LOOP]).charge_between(LOOP, us(2)..=us(1));
    });
}
