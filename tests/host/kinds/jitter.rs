use adm::testing::Sim;
use adm::{EventKind, Instant, Surge, Task, TaskSet, Trigger, ms, secs, us};

use crate::common::idle_jobs;

const GYRO: Task = Task::sporadic("gyro", ms(1)).wcet(us(300)).stretch(us(10));
const LOOP: Task = Task::periodic("loop", ms(5)).wcet(us(680)).stretch(us(10));

/// How many of these arrivals are reported as early.
fn early(task: Task, arrivals: &[u64]) -> usize {
    static READY: Trigger<8> = Trigger::new();
    let mut sim = Sim::new(&TaskSet::isolated([task]));
    sim.spawn(task, async {
        loop {
            READY.next_job().await;
        }
    });
    for &at in arrivals {
        sim.release(task, Instant::from_micros(at));
    }
    sim.run_for(ms(20));
    assert_eq!(sim.stats(task).jobs(), arrivals.len() as u64);
    let events = sim.events().into_iter();
    events
        .filter(|it| it.kind == EventKind::Surge(Surge::EarlyArrival))
        .count()
}

#[test]
fn events_may_bunch_by_the_jitter_and_may_not_run_fast() {
    assert_eq!(early(GYRO, &[5, 1004]), 1);
    let jittery = GYRO.jitter(us(20));
    assert_eq!(early(jittery, &[5, 985, 2005, 2985, 3985, 9000, 9980]), 0);
    assert_eq!(early(jittery, &[5, 984]), 1);
    // Each gap is within the jitter, but together they are not.
    assert_eq!(early(jittery, &[100, 1090, 2080, 3070]), 1);
}

#[test]
fn the_analysis_counts_the_bunching_and_a_source_reaches_it() {
    let demand = |gyro| {
        TaskSet::isolated([gyro, LOOP])
            .analysis(LOOP)
            .unwrap()
            .demand()
    };
    assert_eq!(demand(GYRO.jitter(us(20))), us(980));
    let gyro = GYRO.jitter(us(50));
    assert_eq!(demand(gyro), us(1280));
    let set = TaskSet::isolated([gyro, LOOP]);
    assert_eq!(set.analysis(gyro).unwrap().deadline(), us(950));

    let mut sim = Sim::new(&TaskSet::isolated([gyro, LOOP.offset(us(50))]));
    sim.record();
    for task in [gyro, LOOP] {
        sim.spawn(task, idle_jobs());
    }
    sim.charge_wcet([gyro, LOOP]);
    sim.source(gyro);
    sim.run_for(secs(2));
    assert_eq!(sim.stats(gyro).jobs(), 2000);
    assert_eq!(sim.stats(LOOP).worst_response(), us(1280));
    assert!(sim.events().iter().all(|event| !event.kind.is_alert()));
}
