use std::rc::Rc;

use adm::testing::Sim;
use adm::{Config, Duration, EventKind, Mutex, Policy, Surge, Task, TaskSet, Value, ms, secs, us};

use crate::common::{idle_jobs, simulate, spawn_preemptible};

type Locks = &'static [(&'static str, Duration)];

/// The blocking of the first of these tasks, which are in rank order.
fn blocking(locks: &[Locks], rank: usize) -> u64 {
    let task = |(index, locks): (usize, &Locks)| {
        let period = ms(100 + index as u64);
        let task = Task::periodic(format!("{index}").leak(), period).wcet(ms(5));
        task.preemptible().locks(locks)
    };
    let tasks: Vec<_> = locks.iter().enumerate().map(task).collect();
    let set = TaskSet::<8>::from_slice(Config::new(), &tasks).unwrap();
    set.analysis(tasks[rank]).unwrap().blocking().as_micros()
}

macro_rules! locks {
    ($([$($name:ident $hold:literal),*]),*) => {
        &[$(const { &[$((stringify!($name), us($hold))),*] as Locks }),*]
    };
}

#[test]
fn only_the_mutexes_that_can_block_a_task_count() {
    // One hold of one mutex, however many tasks lock it.
    assert_eq!(blocking(locks!([a 1], [a 20], [a 30], [b 500]), 0), 30);
    // One hold of each mutex, and of each task.
    assert_eq!(
        blocking(locks!([a 1, b 1], [a 20], [a 30], [b 500]), 0),
        530
    );
    assert_eq!(blocking(locks!([a 1, b 1], [a 20, b 30]), 0), 30);
    // A holder runs ahead of a task that locks nothing, if a more urgent one waits for it.
    assert_eq!(blocking(locks!([a 1], [], [a 30], [b 500]), 1), 30);
    assert_eq!(blocking(locks!([], [a 1], [a 30]), 0), 0);
    // The holder's other mutex counts if another task can have it, and not otherwise.
    assert_eq!(blocking(locks!([a 1], [a 20, b 900]), 0), 20);
    assert_eq!(blocking(locks!([a 1], [a 20, b 900], [b 300]), 0), 320);
    let chain = locks!([a 1], [a 20, b 900], [b 300, c 800], [c 4000], [d 999]);
    assert_eq!(blocking(chain, 0), 4320);
}

#[test]
fn holds_stands_for_any_mutex() {
    let task = |name, period| Task::periodic(name, ms(period)).wcet(ms(2)).preemptible();
    let named = |name, period| task(name, period).locks(const { &[("a", us(30))] });
    let other = task("other", 40).locks(const { &[("b", us(500))] });
    let blocking = |first, second| {
        let set = TaskSet::isolated([first, second, named("third", 30), other]);
        set.analysis(first).unwrap().blocking()
    };
    assert_eq!(
        blocking(task("1", 10).holds(us(1)), named("2", 20)),
        us(530)
    );
    assert_eq!(
        blocking(named("1", 10), task("2", 20).holds(us(7))),
        us(537)
    );
}

/// The teaching model of Mars Pathfinder, with figures from OpenAADL's AADLib.
#[test]
fn pathfinder_is_feasible_and_its_bound_is_reached() {
    const SHORT: Locks = &[("bus", ms(25))];
    const LONG: Locks = &[("bus", ms(50))];
    let rows: [(_, _, _, _, Locks); 7] = [
        ("scheduling", 125, 25, 100, &[]),
        ("distribution", 125, 25, 90, SHORT),
        ("control", 250, 25, 80, SHORT),
        ("radio", 250, 25, 1, &[]),
        ("camera", 250, 25, 1, &[]),
        ("measure", 5000, 50, 1, LONG),
        ("meteo", 5000, 50, 1, LONG),
    ];
    let tasks = rows.map(|(name, period, wcet, value, locks)| {
        let task = Task::periodic(name, ms(period)).wcet(ms(wcet)).locks(locks);
        let task = task.value(Value::firm(value)).preemptible();
        task.offset(us(u64::from(period < 5000)))
    });
    let set = TaskSet::isolated(tasks);
    let distribution = set.analysis(tasks[1]).unwrap();
    assert!(distribution.demand() == ms(100) && distribution.is_protected());

    static BUS: Mutex<()> = Mutex::named("bus", ());
    let mut sim = Sim::new(&set);
    for (task, (_, _, wcet, _, locks)) in tasks.into_iter().zip(rows) {
        spawn_preemptible(&mut sim, task, async move {
            loop {
                adm::next_job().await;
                let _bus =
                    futures::future::OptionFuture::from(locks.first().map(|_| BUS.lock())).await;
                adm::busy(ms(wcet));
            }
        });
    }
    sim.run_for(secs(10));
    sim.report().assert_all_on_time();
    assert_eq!(sim.stats(tasks[1]).worst_response(), us(99_999));
}

const USER: Task = Task::periodic("user", ms(10)).wcet(ms(2)).stretch(us(10));
const BUS: Locks = &[("bus", us(300))];

/// The surges of a task that holds `mutex` for this much CPU time and sleep, beside an urgent task.
fn surges(task: Task, mutex: Mutex<()>, cpu: u64, asleep: u64) -> Vec<Surge> {
    let urgent = Task::periodic("urgent", us(200)).wcet(us(100));
    let mut sim = simulate(Config::new().policy(Policy::Isolated), &[task, urgent]);
    sim.spawn(urgent, idle_jobs());
    sim.charge_wcet([urgent]);
    let mutex = Rc::new(mutex);
    sim.spawn(task, async move {
        if task.name() == "user" {
            adm::next_job().await;
        }
        let _guard = mutex.lock().await;
        adm::work(us(cpu)).await;
        adm::sleep(us(asleep)).await;
    });
    sim.run_for(ms(9));
    assert_eq!(sim.stats(task).longest_hold(), us(cpu + asleep));
    let surge = |event: adm::Event| match event.kind {
        EventKind::Surge(surge) if event.task == task.name() => Some(surge),
        _ => None,
    };
    sim.events().into_iter().filter_map(surge).collect()
}

#[test]
fn a_lock_that_is_not_declared_is_reported() {
    let (bus, unnamed) = (|| Mutex::named("bus", ()), || Mutex::new(()));
    let undeclared = [Surge::UndeclaredLock];
    assert_eq!(surges(USER, bus(), 10, 0), undeclared);
    assert_eq!(surges(USER, unnamed(), 10, 0), undeclared);
    assert_eq!(surges(USER.locks(BUS), unnamed(), 10, 0), undeclared);
    assert_eq!(
        surges(USER.locks(BUS), Mutex::named("buss", ()), 10, 0),
        undeclared
    );
    assert_eq!(surges(USER.locks(BUS), bus(), 10, 0), []);
    assert_eq!(surges(USER.holds(us(10)), bus(), 10, 0), []);
}

#[test]
fn a_hold_is_timed_without_the_waits_for_the_cpu() {
    let chore = Task::background("chore").stretch(us(10));
    for task in [USER, chore] {
        let task = task.suspends(1, us(200));
        for task in [task.locks(BUS), task.holds(us(300))] {
            let surges = |cpu, asleep| surges(task, Mutex::named("bus", ()), cpu, asleep);
            assert_eq!((surges(300, 0), surges(150, 150)), (vec![], vec![]));
            assert_eq!(surges(301, 0), [Surge::LongHold]);
            assert_eq!(surges(150, 151), [Surge::LongHold]);
        }
    }
}
