//! The executor at the 32768 Hz tick of a watch crystal.

#[path = "../../../examples/rp2040/src/vehicle.rs"]
mod vehicle;

use adm::testing::Sim;
use adm::{Config, Duration, Policy, Task, TaskSet, ms, secs, us};
use vehicle::{CRITICAL, OVERRUN_PERCENT, RUN_TIME, TASKS};

fn late_critical_jobs(policy: Policy, percent: u32) -> Vec<u32> {
    let set = TaskSet::with_config(Config::new().policy(policy), TASKS);
    let mut sim = Sim::new(&set);
    for (index, task) in TASKS.into_iter().enumerate() {
        sim.spawn(task, vehicle::drive(index, sim.now(), percent));
    }
    sim.run_for(RUN_TIME);
    if percent == 100 {
        assert!(
            set.iter()
                .all(|task| sim.stats(task.task()).worst_response() <= task.demand())
        );
    }
    TASKS[..CRITICAL]
        .iter()
        .map(|&task| sim.stats(task).late())
        .collect()
}

#[test]
fn the_vehicle_survives_its_overload() {
    assert_eq!(embassy_time::TICK_HZ, 32_768);
    assert_eq!(late_critical_jobs(Policy::Adm, 100), [0, 0, 0]);
    assert_eq!(late_critical_jobs(Policy::Adm, OVERRUN_PERCENT), [0, 0, 0]);
    assert_eq!(late_critical_jobs(Policy::Dms, OVERRUN_PERCENT), [0, 1, 1]);
}

#[test]
fn a_wcet_below_one_tick_counts_as_one() {
    let task = Task::periodic("tiny", ms(1)).wcet(us(1));
    assert_eq!(
        TaskSet::new([task]).analysis(task).unwrap().demand(),
        Duration::from_ticks(1)
    );
}

#[test]
fn deadlines_and_gaps_round_down_and_wcets_up() {
    let ticks = |task: Task| {
        let task = TaskSet::new([task]).analysis(task).unwrap();
        [task.wcet(), task.deadline(), task.period()].map(|time| time.as_ticks())
    };
    // 1, 10 and 20 ms are 32.8, 327.7 and 655.4 ticks, and 125 ms are 4096.
    assert_eq!(
        ticks(Task::sporadic("x", ms(20)).deadline(ms(10)).wcet(ms(1))),
        [33, 327, 655]
    );
    assert_eq!(
        ticks(Task::sporadic("x", ms(125)).wcet(ms(1))),
        [33, 4096, 4096]
    );
}

#[test]
fn a_period_of_whole_ticks_does_not_drift() {
    const LOOP: Task = Task::periodic("loop", Duration::from_hz(64)).wcet(us(100));
    let mut sim = Sim::new(&TaskSet::new([LOOP]));
    sim.spawn(LOOP, async {
        loop {
            adm::next_job().await;
            adm::work(us(100)).await;
        }
    });
    sim.run_for(secs(3600));
    assert_eq!(
        (sim.stats(LOOP).jobs(), sim.stats(LOOP).late()),
        (64 * 3600, 0)
    );
}

#[test]
fn the_real_clock_never_wakes_a_sleeper_early() {
    adm::run(&TaskSet::new([]), async {
        for ticks in 1..50 {
            let due = adm::now() + Duration::from_ticks(ticks);
            embassy_time::Timer::at(due).await;
            assert!(adm::now() >= due);
        }
    });
}

#[test]
fn a_rate_in_hertz_is_exact_and_can_be_lowered_and_raised() {
    const LOOP: Task = Task::periodic_hz("loop", 4000).wcet(us(60));
    let mut sim = Sim::new(&TaskSet::isolated([LOOP]));
    sim.spawn(LOOP, async {
        loop {
            adm::next_job().await;
        }
    });
    sim.charge_wcet([LOOP]);
    sim.run_for(secs(10));
    assert_eq!(sim.stats(LOOP).jobs(), 40_000);
    // The last job came one period ago, and the new rate counts from there.
    for hertz in [1000, 4000] {
        sim.enter(|| adm::set_rate(LOOP, hertz)).unwrap();
        sim.enter(adm::reset_stats);
        sim.run_for(secs(10));
        let stats = sim.stats(LOOP);
        assert_eq!((stats.jobs(), stats.late()), (10 * u64::from(hertz), 0));
    }
}
