//! Finding the numbers to declare.

use adm::testing::Sim;
use adm::{Instant, Mutex, Task, TaskSet, ms, us};

use crate::common::idle_jobs;

const LOOP: Task = Task::periodic("loop", ms(1)).wcet(us(200)).stretch(us(100));
const BARO: Task = Task::periodic("baro", ms(10))
    .wcet(us(300))
    .stretch(us(100))
    .suspends(1, us(500))
    .locks(&[("bus", us(100))]);
const EVENT: Task = Task::sporadic("event", ms(10)).wcet(us(10));
const CHORE: Task = Task::background("chore").stretch(us(100));
static TASKS: TaskSet<4> = TaskSet::isolated([LOOP, BARO, EVENT, CHORE]);

#[test]
fn a_reset_leaves_start_up_out_and_job_numbers_go_on() {
    let mut sim = Sim::new(&TASKS);
    let job = sim.spawn(LOOP, async {
        adm::next_job().await;
        adm::busy(us(1500));
        loop {
            let job = adm::next_job().await;
            adm::busy(us(100));
            if job.number() == 20 {
                return job;
            }
        }
    });
    sim.run_for(ms(10));
    let stats = sim.stats(LOOP);
    assert_eq!((stats.late(), stats.longest_job()), (1, us(1500)));
    assert_eq!(sim.enter(adm::load).percent(), 24.0);
    sim.enter(adm::reset_stats);
    assert_eq!(sim.stats(LOOP), adm::Stats::default());
    sim.run_for(ms(10));
    let (stats, load) = (sim.stats(LOOP), sim.enter(adm::load));
    assert_eq!((stats.jobs(), stats.late(), stats.overruns()), (10, 0, 0));
    assert_eq!((stats.longest_job(), stats.cpu_time()), (us(100), ms(1)));
    assert_eq!((load.elapsed(), load.idle()), (ms(10), ms(9)));
    assert_eq!(sim.block_on(ms(1), job).unwrap().arrival().as_millis(), 20);
}

#[test]
fn the_load_of_a_real_clock_begins_with_its_executor() {
    std::thread::sleep(std::time::Duration::from_millis(1));
    adm::run(&TASKS, async {
        let started = adm::now();
        adm::reset_stats();
        adm::busy(ms(1));
        adm::sleep(ms(2)).await;
        let load = adm::load();
        assert!(load.elapsed() <= adm::now() - started);
        assert!(load.elapsed() - load.idle() >= ms(1));
    });
}

#[test]
fn background_tasks_are_counted_by_name_and_listed_while_they_live() {
    let (mut sim, guest) = (Sim::new(&TASKS), Task::background("guest"));
    let chore = |time| async move {
        adm::busy(us(time));
        adm::sleep(ms(1)).await;
    };
    sim.spawn(LOOP, idle_jobs());
    for (task, time) in [(CHORE, 30), (CHORE, 50), (guest, 7)] {
        sim.spawn(task, chore(time));
    }
    let live = |sim: &mut Sim| sim.enter(|| Vec::from_iter(adm::live_tasks()));
    assert_eq!(live(&mut sim), ["loop", "chore", "chore", "guest"]);
    sim.run_for(ms(2));
    assert_eq!(live(&mut sim), ["loop"]);
    assert_eq!(sim.stats(guest).cpu_time(), us(7));
    // These take over the memory of the three.
    for _ in 0..3 {
        sim.spawn(Task::background("other"), chore(1));
    }
    sim.run_for(ms(2));
    let stats = sim.stats(CHORE);
    assert_eq!(
        (stats.cpu_time(), stats.longest_stretch()),
        (us(80), us(50))
    );
    assert_eq!(sim.stats(Task::background("other")).cpu_time(), us(3));
}

#[test]
fn the_table_marks_what_to_change_and_nothing_else() {
    let mut sim = Sim::new(&TASKS);
    sim.spawn(LOOP, idle_jobs());
    sim.charge_wcet([LOOP]);
    sim.spawn(EVENT, idle_jobs());
    for at in [3, 4] {
        sim.release(EVENT, Instant::from_millis(at));
    }
    sim.spawn(BARO, async {
        let bus = Mutex::named("bus", ());
        loop {
            adm::next_job().await;
            // It is woken during the loop's next job, and that wait is not its own.
            adm::sleep(us(850)).await;
            let _bus = bus.lock().await;
            adm::sleep(us(20)).await;
            adm::busy(us(350));
        }
    });
    sim.spawn(Task::background("guest"), async {
        drop(Mutex::named("bus", ()).lock().await);
        adm::busy(us(120));
        core::future::pending::<()>().await;
    });
    sim.run_for(ms(20));
    let table = sim.enter(|| adm::measurements().to_string());
    println!("{table}");
    let words = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    let lines = Vec::from_iter(table.lines().map(words));
    assert!(lines[0].starts_with("load 24.1% of 20000 us"));
    let expected = [
        "loop 20 0 4000 200 / 200 100 / 100 - - 200 / 1000",
        "baro 2 0 700 350 > 300 350 > 100 370 > 100 870 > 500 1570 / 10000 raise wcet, \
         raise stretch, raise its hold time, raise suspends (it waits 2 times)",
        "event 2 0 0 0 / 10 0 / 10 - - 200 / 10000 lower its least gap or raise jitter",
        "chore 0 0 0 - 0 / 100 - - -",
        "main 0 0 0 - 0 / 0 - - -",
        "guest 0 0 120 - 120 > 0 0 > 0 - - list it with its stretch, declare its locks",
    ];
    assert_eq!(lines[2..], expected);
}
