//! Spawning, joining, cancelling, detaching and panicking, for each kind of task memory.

use std::future::pending;
use std::task::Waker;

use adm::testing::Sim;
use adm::{
    EventKind, Executor, JoinError, JoinHandle, SpawnError, SpawnErrorKind, Stack, Task, TaskSet,
    ms,
};
use futures::FutureExt;

use crate::common::{Drops, Token, ideal, takes, times};

const LOOP: Task = Task::periodic("loop", ms(10)).wcet(ms(2));
const PLANNER: Task = Task::periodic("planner", ms(50)).wcet(ms(20)).preemptible();
const CHORE: Task = Task::background("chore");
static TASKS: TaskSet<2> = TaskSet::new([LOOP, PLANNER]);

/// Holds `_held` for 5 ms, and then gives `output`.
async fn nap(_held: Token, output: Token) -> Token {
    adm::sleep(ms(5)).await;
    output
}

type Spawn = fn(Task, Token, Token) -> Result<JoinHandle<Token>, SpawnError>;

const ON_HEAP: Spawn = |task, held, output| adm::spawn(task, nap(held, output));
const IN_STATIC: Spawn = |task, held, output| adm::spawn_static!(task, nap(held, output));

/// Runs `test` for each kind of memory and task, with counters for a future's and an output's drops.
fn for_each_kind(test: impl Fn(Sim, &dyn Fn(&mut Sim) -> JoinHandle<Token>, &Drops, &Drops)) {
    for (spawn, task) in [
        (ON_HEAP, LOOP),
        (ON_HEAP, CHORE),
        (IN_STATIC, LOOP),
        (IN_STATIC, CHORE),
    ] {
        let (futures, outputs) = (Drops::default(), Drops::default());
        let start = |sim: &mut Sim| {
            sim.enter(|| spawn(task, futures.token(), outputs.token()))
                .unwrap()
        };
        test(Sim::new(&TASKS), &start, &futures, &outputs);
    }
}

#[test]
fn join_gives_the_output_and_frees_the_slot() {
    for_each_kind(|mut sim, start, futures, outputs| {
        for round in 1..=3 {
            let handle = start(&mut sim);
            sim.run_for(ms(4));
            assert!(!handle.is_finished());
            sim.run_for(ms(2));
            assert_eq!((handle.is_finished(), futures.count()), (true, round));
            handle.cancel();
            let output = handle.now_or_never().unwrap().unwrap();
            assert_eq!(outputs.count(), round - 1);
            drop(output);
        }
    });
}

#[test]
fn cancel_drops_the_future_once_and_frees_the_slot() {
    for_each_kind(|mut sim, start, futures, outputs| {
        // Before the first poll, and then in the middle of the nap.
        for (round, wait) in [(1, 0), (2, 2)] {
            let handle = start(&mut sim);
            sim.run_for(ms(wait));
            handle.cancel();
            handle.cancel();
            sim.run_for(ms(1));
            assert!(matches!(
                handle.now_or_never(),
                Some(Err(JoinError::Cancelled))
            ));
            assert_eq!((futures.count(), outputs.count()), (round, round));
        }
    });
}

#[test]
fn a_detached_task_runs_on_and_its_output_is_dropped() {
    for_each_kind(|mut sim, start, futures, outputs| {
        for round in 1..=2 {
            start(&mut sim).detach();
            sim.run_for(ms(4));
            assert_eq!(futures.count(), round - 1);
            sim.run_for(ms(2));
            assert_eq!((futures.count(), outputs.count()), (round, round));
        }
    });
}

#[test]
fn the_executors_end_drops_its_tasks_and_their_handles_say_so() {
    for_each_kind(|mut sim, start, futures, outputs| {
        let handle = start(&mut sim);
        sim.run_for(ms(1));
        drop(sim);
        assert_eq!((futures.count(), outputs.count()), (1, 1));
        handle.cancel();
        assert!(matches!(
            handle.now_or_never(),
            Some(Err(JoinError::Cancelled))
        ));
    });
}

#[test]
fn a_future_may_borrow_from_itself_across_its_polls() {
    async fn count() -> u32 {
        let mut count = 0;
        let borrowed = &mut count;
        for _ in 0..3 {
            adm::yield_now().await;
            *borrowed += 1;
        }
        count
    }
    let counts = adm::run(&TaskSet::new([]), async {
        let on_heap = adm::spawn(CHORE, count()).unwrap();
        let in_static = adm::spawn_static!(CHORE, count()).unwrap();
        [on_heap.await.unwrap(), in_static.await.unwrap()]
    });
    assert_eq!(counts, [3, 3]);
}

#[test]
fn an_old_handle_does_not_cancel_the_next_task() {
    let mut sim = Sim::new(&TASKS);
    let old = sim.spawn(CHORE, async {});
    sim.run_for(ms(1));
    let new = sim.spawn(CHORE, adm::sleep(ms(1)));
    old.cancel();
    sim.run_for(ms(5));
    assert!(matches!(new.now_or_never(), Some(Ok(()))));
}

#[test]
fn cancelling_withdraws_the_job_and_stops_the_releases() {
    let mut sim = ideal(&[LOOP]);
    let handle = sim.spawn(LOOP, takes([ms(5)]));
    sim.run_for(ms(12));
    handle.cancel();
    sim.run_for(ms(100));
    assert_eq!(times(&sim, LOOP, EventKind::Arrived), [0, 10]);
    assert_eq!(
        (
            times(&sim, LOOP, EventKind::Withdrawn),
            sim.stats(LOOP).jobs()
        ),
        (vec![12], 1)
    );
}

#[test]
#[cfg_attr(miri, ignore = "Miri cannot switch stacks")]
fn a_panic_reaches_the_joiner_and_the_others_run_on() {
    async fn fails() {
        adm::next_job().await;
        panic!("the sensor is on fire");
    }
    static STACK: Stack<1024> = Stack::new();
    adm::run(&TASKS, async {
        let bystander = adm::spawn(CHORE, adm::sleep(ms(2))).unwrap();
        let on_heap = adm::spawn(LOOP, fails()).unwrap().await;
        let in_static = adm::spawn_static!(LOOP, fails()).unwrap().await;
        // SAFETY: the task shares nothing.
        let preemptible = unsafe { adm::spawn_preemptible(PLANNER, &STACK, fails()) }
            .unwrap()
            .await;
        for result in [on_heap, in_static, preemptible] {
            assert_eq!(
                result.unwrap_err().to_string(),
                "the task panicked: the sensor is on fire"
            );
        }
        assert!(bystander.await.is_ok());
    });
}

#[test]
fn one_task_too_many_is_an_error_value() {
    async fn wait(_: Token) {
        pending().await
    }
    let (mut sim, drops) = (Sim::new(&TASKS), Drops::default());
    sim.enter(|| {
        let pooled = || adm::spawn_static!(CHORE, wait(drops.token()), copies = 2).map(drop);
        assert_eq!(
            [pooled(), pooled(), pooled()].map(|result| result.err().map(|error| error.kind)),
            [None, None, Some(SpawnErrorKind::NoRoom)]
        );
        let refusal = |task| {
            adm::spawn(task, wait(drops.token()))
                .err()
                .map(|error| error.kind)
        };
        assert_eq!(
            [refusal(LOOP), refusal(LOOP)],
            [None, Some(SpawnErrorKind::AlreadyRunning)]
        );
        assert_eq!(
            refusal(Task::periodic("stranger", ms(1))),
            Some(SpawnErrorKind::NotInSet)
        );
        assert_eq!(
            refusal(CHORE.stretch(ms(1))),
            Some(SpawnErrorKind::NotInSet)
        );
        assert_eq!(refusal(PLANNER), Some(SpawnErrorKind::Preemptibility));
    });
    assert_eq!(drops.count(), 5);
}

#[test]
fn another_thread_cannot_spawn() {
    let error = adm::run(&TASKS, async {
        std::thread::spawn(|| adm::spawn(LOOP, async {}).unwrap_err())
            .join()
            .unwrap()
    });
    assert_eq!(
        error.to_string(),
        "cannot spawn `loop`: spawn it from the main future or an ordinary task"
    );
}

#[test]
fn a_future_that_spawns_as_the_executor_ends_is_refused() {
    struct Respawn(Drops);
    impl Drop for Respawn {
        fn drop(&mut self) {
            let token = self.0.token();
            assert!(adm::spawn(CHORE, async move { drop(token) }).is_err());
        }
    }
    let (mut sim, drops) = (Sim::new(&TASKS), Drops::default());
    let respawn = Respawn(drops.clone());
    sim.spawn(CHORE, async move { drop(respawn) });
    drop(sim);
    assert_eq!(drops.count(), 1);
}

#[test]
fn a_wake_during_or_after_the_executors_drop_is_harmless() {
    let drops = Drops::default();
    let (rounds, wakes) = if cfg!(miri) { (4, 20) } else { (20, 200) };
    for _ in 0..rounds {
        let (send, wakers) = std::sync::mpsc::channel::<Waker>();
        let waking = std::thread::spawn(move || {
            let waker = wakers.recv().unwrap();
            (0..wakes).for_each(|_| waker.wake_by_ref());
            waker
        });
        let token = drops.token();
        adm::run(&TASKS, async {
            let leak_waker = std::future::poll_fn(move |cx| {
                let (_keep, _) = (&token, send.send(cx.waker().clone()));
                std::task::Poll::<()>::Pending
            });
            adm::spawn(LOOP, leak_waker).unwrap();
            adm::yield_now().await;
        });
        waking.join().unwrap().wake();
    }
    assert_eq!(drops.count(), rounds);
}

#[test]
fn an_executor_runs_as_a_future_in_another_and_drops_its_tasks_with_it() {
    static EXECUTOR: Executor<2> = Executor::new();
    let drops = Drops::default();
    let jobs =
        futures::executor::block_on(EXECUTOR.run_nested(&TASKS, &adm::port::Embassy, async {
            let token = drops.token();
            adm::spawn(CHORE, pending::<()>().map(|()| token)).unwrap();
            let count = adm::spawn(LOOP, async { while adm::next_job().await.number() < 2 {} });
            count.unwrap().await.unwrap();
            adm::stats(LOOP).jobs()
        }));
    assert_eq!((jobs, drops.count()), (3, 1));
}

#[test]
fn a_background_task_that_declares_a_hold_time_has_one_future_at_a_time() {
    const HOLDER: Task = Task::background("holder").stretch(ms(1)).holds(ms(1));
    const FREE: Task = Task::background("free").stretch(ms(1));
    let mut sim = Sim::new(&TaskSet::new([HOLDER, FREE]));
    for _ in 0..2 {
        sim.spawn(FREE, pending::<()>());
        sim.spawn(HOLDER, async {
            // The set's declaration counts, whatever the spawn says.
            let error = adm::spawn(Task::background("holder"), async {}).unwrap_err();
            assert_eq!(
                error.to_string(),
                "cannot spawn `holder`: it has `holds`, so list each copy under its own name"
            );
        });
        assert!(sim.enter(|| adm::spawn(HOLDER, async {})).is_err());
        sim.run_for(ms(1));
    }
}

/// The flag is relaxed, so Miri sees a race unless the monitor itself synchronises with the spawn.
#[test]
fn a_monitor_may_look_at_a_task_that_has_just_been_spawned() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    static STARTED: AtomicBool = AtomicBool::new(false);
    let seen = adm::run(&TASKS, async {
        let monitor = adm::Monitor::current();
        let looking = std::thread::spawn(move || {
            while !STARTED.load(Relaxed) {
                std::thread::yield_now();
            }
            // Its first looks may be out of date.
            (0..1000).any(|_| monitor.stuck() == Some("chore"))
        });
        let chore = async move {
            STARTED.store(true, Relaxed);
            looking.join().unwrap()
        };
        adm::spawn(CHORE, chore).unwrap().await
    });
    assert!(seen.unwrap());
}
