use adm::testing::{Fault, Sim};
use adm::{Config, Duration, EventKind, Mode, Policy, Task, TaskSet, Value, ms, secs, us};

use crate::common::{idle_jobs, simulate};

const POLICIES: [Policy; 5] = [
    Policy::Isolated,
    Policy::Adm,
    Policy::Dms,
    Policy::Edf,
    Policy::Vbs,
];
const LOOP: Task = Task::periodic("loop", ms(10)).wcet(ms(6)).stretch(us(100));
const FAST: Task = Task::periodic("fast", ms(2))
    .wcet(us(500))
    .stretch(us(100))
    .value(Value::firm(50))
    .best_effort();
const SLOW: Task = Task::periodic("slow", ms(20))
    .wcet(ms(15))
    .stretch(us(100))
    .best_effort();
const CHORE: Task = Task::background("chore").stretch(us(100));

fn start(policy: Policy, tasks: &[Task]) -> Sim {
    let mut sim = simulate(Config::new().policy(policy), tasks);
    for &task in tasks.iter().filter(|task| task.name() != "chore") {
        sim.spawn(task, idle_jobs());
        sim.charge_wcet([task]);
    }
    sim
}

#[test]
fn they_only_block_and_come_last_in_the_analysis() {
    let set = TaskSet::isolated([FAST, SLOW, LOOP]);
    let [fast, own] = [FAST, LOOP].map(|task| set.analysis(task).unwrap());
    assert_eq!((own.rank(), own.demand()), (0, us(6100)));
    assert!(fast.is_best_effort() && !fast.is_protected() && fast.rank() == 1);
    assert_eq!(set.why_unprotected(FAST), None);
    assert!(
        set.to_string()
            .lines()
            .nth(1)
            .unwrap()
            .ends_with("best effort")
    );
    let blocker = Task::periodic("slow", ms(20)).wcet(ms(15)).best_effort();
    let error = TaskSet::<2>::from_slice(Config::new(), &[LOOP, blocker]).unwrap_err();
    assert!(error.to_string().contains("`slow` blocks it"), "{error}");
}

#[test]
fn at_160_percent_no_guaranteed_job_waits_and_the_background_lives() {
    for policy in POLICIES {
        let mut sim = start(policy, &[FAST, SLOW, LOOP, CHORE]);
        let chore = sim.spawn(CHORE, async {
            for _ in 0..200 {
                adm::checkpoint().await;
                adm::busy(us(100));
            }
        });
        sim.run_for(secs(1));
        sim.report().assert_all_on_time();
        assert!(sim.stats(LOOP).worst_response() <= us(6100));
        assert!(chore.is_finished(), "{policy:?}");
        assert_eq!(sim.enter(adm::load).idle(), us(0));
        // Each period has a job that has ended, or is still to.
        let (fast, slow) = (sim.stats(FAST), sim.stats(SLOW));
        assert!((499..=500).contains(&fast.jobs()), "{fast}");
        assert_eq!(fast.jobs() - u64::from(fast.late()), 200, "{fast}");
        assert!(slow.skipped() > 0 && slow.jobs() > u64::from(slow.skipped()));
        let overload = EventKind::Mode(Mode::Overload);
        assert!(sim.events().iter().all(|event| event.kind != overload));
    }
}

#[test]
fn one_that_is_stuck_is_seen_to_be_late_and_starves_no_other() {
    let light = SLOW.wcet(ms(3));
    for policy in POLICIES {
        let mut sim = start(policy, &[FAST, light, LOOP, CHORE]);
        sim.inject(Fault::overrun(FAST, Duration::MAX).job(3));
        sim.run_for(ms(50));
        let chore = sim.spawn(CHORE, adm::work(ms(5)));
        sim.run_for(ms(150));
        sim.report().assert_all_on_time();
        assert!(chore.is_finished(), "{policy:?}");
        assert_eq!((sim.stats(light).jobs(), sim.stats(light).late()), (10, 0));
        assert_eq!(
            (sim.stats(FAST).late(), sim.stats(FAST).overruns()),
            (99, 1)
        );
    }
}

#[test]
fn they_get_turns_beside_a_guaranteed_runaway() {
    let mut sim = start(Policy::Isolated, &[FAST, LOOP]);
    sim.inject(Fault::overrun(LOOP, Duration::MAX));
    sim.run_for(ms(200));
    assert!(sim.stats(FAST).cpu_time() > ms(15), "{}", sim.stats(FAST));
}

#[test]
fn their_arrivals_never_interrupt_a_job_and_a_long_wait_is_skipped_in_one_step() {
    let long = Task::periodic("long", secs(10)).wcet(secs(9)).preemptible();
    let mut sim = simulate(Config::new().policy(Policy::Isolated), &[FAST, long]);
    crate::common::spawn_preemptible(&mut sim, long, async {
        adm::next_job().await;
        adm::busy(secs(9));
    });
    let fast = sim.spawn(FAST, adm::next_job());
    sim.run_for(secs(5));
    assert_eq!(sim.stats(FAST).late(), 2499);
    let job = sim.block_on(secs(5), fast).unwrap();
    assert_eq!((job.number(), job.arrival().as_millis()), (4500, 9000));
    let stats = sim.stats(FAST);
    assert_eq!((stats.late(), stats.skipped()), (4500, 4500));
    assert_eq!(stats.value_earned(), -50.0 * 4499.0);
    assert!(sim.events().len() < 40, "{}", sim.events().len());
}
