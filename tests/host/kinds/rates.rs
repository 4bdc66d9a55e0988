use std::cell::{Cell, RefCell};
use std::rc::Rc;

use adm::testing::{Fault, Sim};
use adm::{Config, Duration, Instant, Policy, Task, TaskSet, ms, secs, us};

use crate::common::{assert_fails, simulate};

const ISOLATED: Config = Config::new().policy(Policy::Isolated);
const LOOP: Task = Task::periodic("loop", ms(1)).wcet(us(100));

type Arrivals = Rc<RefCell<Vec<u64>>>;

/// Spawns the task, which calls `each` in each job.
fn start(sim: &mut Sim, task: Task, mut each: impl FnMut(u64) + 'static) -> Arrivals {
    let arrivals = Arrivals::default();
    let seen = arrivals.clone();
    sim.spawn(task, async move {
        loop {
            let job = adm::next_job().await;
            seen.borrow_mut().push(job.arrival().as_micros());
            each(job.number());
        }
    });
    sim.charge_wcet([task]);
    arrivals
}

fn at(sim: &mut Sim, micros: u64, call: impl FnOnce()) {
    sim.run_until(Instant::from_micros(micros));
    sim.enter(call);
}

fn assert_no_alert(sim: &Sim) {
    assert_eq!(sim.events().iter().find(|it| it.kind.is_alert()), None);
}

#[test]
fn each_job_of_a_rate_in_hertz_comes_at_the_last_tick_before_its_time() {
    for hertz in [3, 7, 300, 4096, 7001] {
        let task = Task::periodic_hz("loop", hertz).wcet(us(10));
        let mut sim = simulate(ISOLATED, &[task]);
        // Setting the rate that it has, as from a parameter in each job, changes nothing.
        let arrivals = start(&mut sim, task, move |_| adm::set_rate(task, hertz).unwrap());
        sim.run_for(secs(2));
        let exact = (0..2 * u64::from(hertz)).map(|job| job * 1_000_000 / u64::from(hertz));
        assert_eq!(arrivals.take(), Vec::from_iter(exact));
        assert_no_alert(&sim);
    }
}

#[test]
fn a_loop_slows_down_and_speeds_up_on_its_grid() {
    let mut sim = simulate(ISOLATED, &[LOOP]);
    let arrivals = start(&mut sim, LOOP, |_| {});
    at(&mut sim, 1500, || adm::set_period(LOOP, ms(4)).unwrap());
    at(&mut sim, 9050, || {
        adm::set_period(LOOP, secs(3000)).unwrap()
    });
    at(&mut sim, 15_300, || adm::set_rate(LOOP, 1000).unwrap());
    sim.run_until(Instant::from_millis(18));
    assert_eq!(arrivals.take(), [0, 1000, 5000, 9000, 16_000, 17_000]);
    assert_no_alert(&sim);
}

#[test]
fn a_task_changes_its_own_rate_and_a_distant_release_is_kept() {
    let mut sim = simulate(ISOLATED, &[LOOP]);
    let periods = [ms(2), secs(3000), ms(1)];
    let change = move |job: u64| adm::set_period(LOOP, periods[job as usize % 3]).unwrap();
    let arrivals = start(&mut sim, LOOP, change);
    sim.run_for(secs(4000));
    let later = 3_000_002_000;
    assert_eq!(
        arrivals.take(),
        [0, 2000, later, later + 1000, later + 3000]
    );
    assert_no_alert(&sim);
}

#[test]
fn a_rate_that_is_refused_changes_nothing() {
    let mut sim = simulate(ISOLATED, &[LOOP]);
    let arrivals = start(&mut sim, LOOP, |_| {});
    at(&mut sim, 500, || {
        let text = |result: Result<(), adm::SetError>| result.unwrap_err().to_string();
        assert!(text(adm::set_period(LOOP, us(999))).starts_with("task `loop` cannot run faster"));
        assert!(text(adm::set_rate(LOOP, 1001)).contains("declare its highest rate"));
        assert!(text(adm::set_rate(LOOP, 0)).contains("adm::pause"));
        assert!(text(adm::set_period(LOOP, Duration::MAX)).contains("too long a period"));
    });
    sim.run_for(ms(2));
    assert_eq!(arrivals.take(), [0, 1000, 2000]);
    let event = Task::sporadic("event", ms(1)).wcet(us(1));
    let pause = || simulate(ISOLATED, &[event]).enter(|| adm::pause(event));
    assert_fails(&["`event`", "declare it periodic"], pause);
}

#[test]
fn a_pause_ends_in_phase_with_no_miss_and_no_burst() {
    let task = Task::periodic_hz("loop", 300).wcet(us(100));
    let mut sim = simulate(ISOLATED, &[task]);
    let arrivals = start(&mut sim, task, |_| {});
    // In the middle of a job, and then at the very time of one.
    at(&mut sim, 3400, || adm::pause(task));
    at(&mut sim, 86_400_000_001, || adm::resume(task));
    at(&mut sim, 86_400_010_000, || adm::pause(task));
    at(&mut sim, 86_400_020_000, || adm::resume(task));
    sim.run_for(ms(4));
    let day = |micros: u64| 86_400_000_000 + micros;
    let expected = [0, 3333, day(3333), day(6666), day(20_000), day(23_333)];
    assert_eq!(arrivals.take(), expected);
    assert_eq!((sim.stats(task).jobs(), sim.stats(task).late()), (6, 0));
    assert_no_alert(&sim);
}

#[test]
fn a_job_that_has_arrived_behind_a_more_urgent_one_still_runs() {
    let urgent = LOOP.deadline(us(500));
    let other = Task::periodic("other", ms(1)).wcet(us(100));
    let mut sim = simulate(ISOLATED, &[urgent, other]);
    start(&mut sim, urgent, move |job| {
        if job == 1 {
            adm::pause(other);
        }
    });
    let arrivals = start(&mut sim, other, |_| {});
    sim.run_for(ms(5));
    assert_eq!(arrivals.take(), [0, 1000]);
}

#[test]
fn a_rate_and_a_pause_hold_for_a_task_that_is_spawned_later() {
    let mut sim = simulate(ISOLATED, &[LOOP]);
    at(&mut sim, 100, || adm::set_rate(LOOP, 250).unwrap());
    at(&mut sim, 200, || adm::pause(LOOP));
    let arrivals = start(&mut sim, LOOP, |_| {});
    at(&mut sim, 5000, || adm::resume(LOOP));
    sim.run_for(ms(8));
    assert_eq!(arrivals.take(), [8200, 12_200]);
}

#[test]
fn a_task_that_is_behind_keeps_its_misses_and_has_no_burst() {
    let mut sim = simulate(ISOLATED, &[LOOP.stretch(us(10))]);
    let arrivals = start(&mut sim, LOOP, |_| {});
    sim.inject(Fault::overrun(LOOP, us(5400)).job(0));
    at(&mut sim, 4500, || adm::set_period(LOOP, ms(3)).unwrap());
    sim.run_until(Instant::from_millis(10));
    assert_eq!(arrivals.take(), [0, 6000, 9000]);
    assert_eq!(sim.stats(LOOP).late(), 4);
}

#[test]
fn a_paused_loop_is_well_to_the_watchdog_and_a_dead_one_is_not() {
    let dog = Task::periodic("dog", ms(10)).wcet(us(10));
    let mut sim = Sim::new(&TaskSet::isolated([LOOP, dog]));
    assert!(sim.enter(|| adm::is_protected(LOOP)));
    let fed = Rc::new(Cell::new(0));
    let feeds = fed.clone();
    sim.spawn(dog, adm::feed_watchdog(move || feeds.update(|it| it + 1)));
    let running = sim.spawn(LOOP, crate::common::idle_jobs());
    at(&mut sim, 1500, || adm::pause(LOOP));
    at(&mut sim, 95_000, || running.cancel());
    sim.run_for(ms(100));
    assert_eq!(fed.get(), 10);
}
