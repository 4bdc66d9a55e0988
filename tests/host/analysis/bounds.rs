//! Schedules that reach further than a simpler analysis or policy allows for.

use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;

use adm::testing::Sim;
use adm::{Config, EventKind, Instant, Mutex, OnLate, Task, TaskSet, Value, busy, ms, sleep, us};

/// Computes in `count` stretches of this many microseconds.
async fn stretches(count: u32, length: u64) {
    for _ in 0..count {
        adm::checkpoint().await;
        busy(us(length));
    }
}

/// Spawns a task that runs `code` with the number of each job.
fn each_job(sim: &mut Sim, task: Task, code: impl AsyncFn(u64) + 'static) {
    sim.spawn(task, async move {
        loop {
            let job = adm::next_job().await;
            let _ = job.run(code(job.number())).await;
        }
    });
}

/// The task's worst response and its demand, in microseconds.
fn response_and_demand<const N: usize>(sim: &Sim, set: &TaskSet<N>, task: Task) -> (u64, u64) {
    let demand = set.analysis(task).unwrap().demand();
    let response = sim.stats(task).worst_response();
    (response.as_micros(), demand.as_micros())
}

/// The task that the analysis refuses, and its reason.
fn refusal(config: Config, tasks: &[Task]) -> (&'static str, String) {
    let error = TaskSet::<4>::from_slice(config, tasks).unwrap_err();
    (error.task(), error.to_string())
}

const fn slow(name: &'static str, wcet: u64) -> Task {
    Task::periodic(name, us(100_000)).wcet(us(wcet))
}

#[test]
fn a_holder_blocks_again_after_each_suspension() {
    let hi = slow("hi", 150).offset(us(1)).preemptible();
    let hi = hi.suspends(2, us(100)).holds(us(50));
    let lo = slow("lo", 3000).preemptible().holds(us(1000));
    let (task, why) = refusal(Config::new(), &[hi.deadline(us(2600)), lo]);
    assert!(task == "hi" && why.contains("each suspension"), "{why}");

    let set = TaskSet::new([hi, lo]);
    let mut sim = Sim::new(&set);
    for (task, hold, pause) in [(hi, 50, 50), (lo, 1000, 0)] {
        static STACKS: [adm::Stack<0>; 2] = [const { adm::Stack::new() }; 2];
        static MUTEX: Mutex<()> = Mutex::new(());
        let life = async move {
            adm::next_job().await;
            for round in 0..3 {
                sleep(us(if round > 0 { pause } else { 0 })).await;
                let _guard = MUTEX.lock().await;
                busy(us(hold));
            }
        };
        let stack = &STACKS[usize::from(task == lo)];
        // SAFETY: the two tasks share only the mutex.
        sim.enter(|| unsafe { adm::spawn_preemptible(task, stack, life) }.unwrap());
    }
    sim.run_for(us(5000));
    assert_eq!(response_and_demand(&sim, &set, hi), (3149, 3250));
}

#[test]
fn a_more_urgent_holders_sleep_lets_in_a_stretch() {
    let hi = slow("hi", 10).offset(us(1)).deadline(us(2150));
    let hi = hi.suspends(1, us(10)).holds(us(1020));
    let mid = slow("mid", 400).stretch(us(10)).offset(us(1));
    let (mid, lo) = (mid.holds(us(1)), slow("lo", 2000).stretch(us(1000)));
    let tight = [hi, mid.deadline(us(2200)), lo];
    let (task, why) = refusal(Config::new(), &tight);
    assert!(task == "mid" && why.contains("each suspension"), "{why}");

    let set = TaskSet::new([hi, mid, lo]);
    let (mut sim, mutex) = (Sim::new(&set), Rc::new(Mutex::new(())));
    let shared = mutex.clone();
    each_job(&mut sim, hi, async move |_| {
        let _guard = shared.lock().await;
        sleep(us(10)).await;
        busy(us(10));
    });
    each_job(&mut sim, mid, async move |_| {
        drop(mutex.lock().await);
        stretches(40, 10).await;
    });
    each_job(&mut sim, lo, async |_| stretches(2, 1000).await);
    sim.run_for(us(5000));
    assert_eq!(response_and_demand(&sim, &set, mid), (2409, 2420));
}

#[test]
fn blocking_at_each_resumption_makes_two_jobs_run_back_to_back() {
    let io = Task::periodic("io", us(1500)).offset(us(1)).wcet(us(600));
    let io = io.stretch(us(10)).suspends(3, us(30));
    let mid = slow("mid", 500).stretch(us(10)).offset(us(601));
    let lo = slow("lo", 1000).stretch(us(200));
    let tight = [io, mid.deadline(us(1500)), lo];
    assert_eq!(refusal(Config::new(), &tight).0, "mid");

    let set = TaskSet::new([io, mid, lo]);
    let mut sim = Sim::new(&set);
    each_job(&mut sim, io, async |number| {
        for _ in (0..3).filter(|_| number == 0) {
            sleep(us(10)).await;
        }
        stretches(60, 10).await;
    });
    each_job(&mut sim, mid, async |_| stretches(50, 10).await);
    each_job(&mut sim, lo, async |_| stretches(5, 200).await);
    sim.run_for(us(5000));
    assert_eq!(response_and_demand(&sim, &set, mid), (1899, 2500));
}

#[test]
fn a_declared_stretch_blocks_with_its_overhead() {
    let config = Config::new().overhead(us(13));
    let (hi, lo) = (slow("hi", 50).offset(us(1)), slow("lo", 50).stretch(us(50)));
    let (task, why) = refusal(config, &[hi.deadline(us(113)), lo]);
    assert!(task == "hi" && why.contains("overhead"), "{why}");

    let set = TaskSet::with_config(config, [hi, lo]);
    let mut sim = Sim::new(&set);
    each_job(&mut sim, hi, async |_| busy(us(63)));
    each_job(&mut sim, lo, async |_| busy(us(63)));
    sim.run_for(us(500));
    assert_eq!(response_and_demand(&sim, &set, hi), (125, 126));
}

#[test]
fn a_background_holder_locks_again_in_each_suspension_of_another_holder() {
    let hi = Task::periodic("hi", us(900_000)).offset(us(50));
    let hi = hi.wcet(us(1)).holds(us(1));
    let io = Task::periodic("io", us(1_000_000)).offset(us(48));
    let io = io.wcet(us(120_000)).stretch(us(1000));
    let io = io.suspends(12, us(48)).holds(us(4));
    let log = Task::background("log").stretch(us(1));
    let log = log.suspends(12, us(24)).holds(us(24));
    let set = TaskSet::new([hi, io, log]);
    let (mut sim, mutexes) = (Sim::new(&set), Rc::new([Mutex::new(()), Mutex::new(())]));
    let shared = mutexes.clone();
    each_job(&mut sim, hi, async move |_| {
        for mutex in shared.iter().cycle().take(24) {
            drop(mutex.lock().await);
        }
    });
    let shared = mutexes.clone();
    each_job(&mut sim, io, async move |_| {
        for _ in 0..12 {
            let guard = shared[0].lock().await;
            sleep(us(4)).await;
            drop(guard);
            stretches(10, 1000).await;
        }
    });
    sim.spawn(log, async move {
        sleep(us(50)).await;
        loop {
            let _guard = mutexes[1].lock().await;
            for _ in 0..12 {
                sleep(us(2)).await;
            }
        }
    });
    sim.run_for(us(200_000));
    let (response, demand) = response_and_demand(&sim, &set, hi);
    // Counting two jobs of each holder would give less than 80 ms.
    assert!(response > 120_000 && response <= demand, "{response}");
}

#[test]
fn a_job_that_is_woken_only_to_end_is_not_shed_at_its_demand() {
    let io = slow("io", 6).suspends(1, us(2)).on_late(OnLate::Shed);
    let io = io.deadline(TaskSet::new([io]).analysis(io).unwrap().demand());
    let mut sim = Sim::new(&TaskSet::new([io]));
    each_job(&mut sim, io, async |_| {
        busy(us(6));
        sleep(us(2)).await;
    });
    sim.run_for(us(100));
    sim.report().assert_on_time(io);
}

#[test]
fn a_job_that_ends_as_the_next_arrives_leaves_it_its_budget() {
    let io = Task::periodic("io", us(8)).wcet(us(6)).suspends(1, us(2));
    let stuck = slow("stuck", 1).preemptible();
    let mut sim = Sim::new(&TaskSet::isolated([io, stuck]));
    each_job(&mut sim, io, async |_| {
        busy(us(6));
        sleep(us(2)).await;
    });
    spawn_preemptible(&mut sim, stuck, u64::MAX);
    sim.run_for(us(200));
    sim.report().assert_on_time(io);
    assert_eq!(sim.stats(io).over_budget(), 0);
}

/// Spawns a task whose jobs each compute for this long in one poll.
fn spawn_preemptible(sim: &mut Sim, task: Task, time: u64) {
    let life = async move {
        loop {
            adm::next_job().await;
            busy(us(time));
        }
    };
    crate::common::spawn_preemptible(sim, task, life);
}

#[test]
fn a_preempted_poll_gets_no_time_for_being_shed() {
    let hog = Task::periodic("hog", us(22)).wcet(us(11)).offset(us(9));
    let hog = hog.deadline(us(11)).preemptible().on_late(OnLate::Shed);
    let sound = slow("sound", 10).deadline(us(21)).preemptible();
    let mut sim = Sim::new(&TaskSet::isolated([hog, sound]));
    spawn_preemptible(&mut sim, hog, 100);
    spawn_preemptible(&mut sim, sound, 10);
    sim.run_for(us(200));
    assert_eq!(sim.stats(sound).worst_response(), us(21));
}

#[test]
fn a_costlier_runaway_does_not_overdraw_its_budget() {
    let stuck = Task::periodic("stuck", us(25)).wcet(us(7));
    let stuck = stuck.deadline(us(14)).value(Value::firm(3));
    let cheap = Task::periodic("cheap", us(20)).wcet(us(4));
    let cheap = cheap.deadline(us(18));
    let set = TaskSet::isolated([stuck, cheap]);
    assert!(set.analysis(cheap).unwrap().is_protected());
    for length in 1..=7 {
        let mut sim = Sim::new(&set);
        each_job(&mut sim, stuck, async move |_| {
            stretches(u32::MAX, length).await;
        });
        each_job(&mut sim, cheap, async |_| busy(us(4)));
        sim.run_for(us(100));
        let late = sim.stats(cheap).late();
        sim.run_for(us(2000));
        assert_eq!(sim.stats(cheap).late(), late, "stretches of {length}");
    }
}

#[test]
fn a_spurious_wake_is_looked_into_before_a_faulty_task_borrows() {
    let stuck = slow("stuck", 5).stretch(us(5)).deadline(us(20));
    let rare = Task::sporadic("rare", us(1000)).wcet(us(5));
    let rare = rare.deadline(us(50));
    let stuck = stuck.offset(us(20)).allowance(us(10_000));
    let lender = slow("lender", 200).stretch(us(5));
    let mut sim = Sim::new(&TaskSet::isolated([stuck, rare, lender]));
    each_job(&mut sim, lender, async |_| stretches(40, 5).await);
    each_job(&mut sim, stuck, async |_| stretches(u32::MAX, 5).await);
    sim.spawn(rare, async {
        adm::job_on(adm::sleep_until(Instant::from_micros(1))).await;
        // This timer wakes the task long before its next event.
        let mut stale = adm::sleep_until(Instant::from_micros(100));
        let never = poll_fn(|cx| {
            let _ = std::pin::Pin::new(&mut stale).poll(cx);
            Poll::<()>::Pending
        });
        adm::job_on(never).await;
    });
    sim.run_for(us(500));
    let events = sim.events().into_iter().filter(|it| it.task == "rare");
    let kinds: Vec<_> = events.map(|event| event.kind).collect();
    assert!(kinds.contains(&EventKind::Withdrawn), "{kinds:?}");
    assert!(!kinds.contains(&EventKind::Missed), "{kinds:?}");
}

#[test]
fn a_waiter_whose_window_has_closed_pays_for_a_stuck_holder() {
    let waiter = slow("waiter", 5).offset(us(1)).deadline(us(50));
    let waiter = waiter.holds(us(1));
    let other = Task::periodic("other", us(100)).wcet(us(5));
    let stuck = slow("stuck", 5).stretch(us(1)).holds(us(1));
    let mut sim = Sim::new(&TaskSet::isolated([waiter, other.offset(us(1)), stuck]));
    let mutex = Rc::new(Mutex::new(()));
    let shared = mutex.clone();
    each_job(&mut sim, stuck, async move |_| {
        let _guard = shared.lock().await;
        stretches(u32::MAX, 1).await;
    });
    each_job(&mut sim, waiter, async move |_| drop(mutex.lock().await));
    each_job(&mut sim, other, async |_| busy(us(5)));
    sim.run_for(us(1000));
    sim.report().assert_on_time(other);
}

#[test]
fn a_job_waits_for_the_holder_that_its_holder_waits_for() {
    let task = |name, start, locks| {
        let task = Task::periodic(name, ms(10)).deadline(ms(9 - start));
        task.offset(us(start))
            .wcet(us(300))
            .locks(locks)
            .preemptible()
    };
    let top = task("top", 2, const { &[("a", us(1))] }.as_slice());
    let both = task("both", 1, const { &[("a", us(20)), ("b", us(20))] });
    let last = task("last", 0, const { &[("b", us(300))] });
    let set = TaskSet::isolated([top, both, last]);
    let mutexes = std::sync::Arc::new(["a", "b"].map(|name| Mutex::named(name, ())));
    let mut sim = Sim::new(&set);
    for (task, locked, hold) in [(top, 0..1, 1), (both, 0..2, 20), (last, 1..2, 300)] {
        let mutexes = mutexes.clone();
        crate::common::spawn_preemptible(&mut sim, task, async move {
            adm::next_job().await;
            let mut guards = Vec::new();
            for mutex in &mutexes[locked] {
                guards.push(mutex.lock().await);
            }
            busy(us(hold));
        });
    }
    sim.run_for(ms(1));
    assert_eq!(sim.stats(top).worst_response(), us(298 + 20 + 1));
    assert_eq!(set.analysis(top).unwrap().blocking(), us(320));
}

#[test]
fn a_services_job_waits_for_what_its_last_one_has_held_up() {
    let urgent = Task::periodic("urgent", us(100)).wcet(us(30));
    let driver = Task::service("driver", ms(1)).wcet(us(69));
    let driver = driver.stretch(us(69));
    let set = TaskSet::isolated([urgent.offset(us(32)), driver]);
    let mut sim = Sim::new(&set);
    sim.spawn(urgent, async {
        loop {
            adm::next_job().await;
            busy(us(30));
        }
    });
    sim.spawn(driver, async {
        sleep(us(931)).await;
        busy(us(69));
        // It goes to sleep at the end of its period, and is woken at once.
        let mut has_slept = false;
        poll_fn(|cx| {
            if std::mem::replace(&mut has_slept, true) {
                return Poll::Ready(());
            }
            cx.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
        busy(us(2));
        adm::checkpoint().await;
        busy(us(67));
    });
    sim.run_for(ms(2));
    // Alone it would meet one urgent job, and take 99 us.
    let response = sim.stats(driver).worst_response();
    assert_eq!(response, us(129));
    assert!(response <= set.analysis(driver).unwrap().demand());
}
