//! An executor that the test polls by hand, on a clock that the test moves.

use std::future::{Future, pending};
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, Waker};

use adm::{Executor, Job, SpawnErrorKind, Task, TaskSet, ms};
use embassy_time::{MockDriver, Timer};

const EVENT: Task = Task::sporadic("event", ms(10)).deadline(ms(5)).wcet(ms(1));
const WORKER: Task = Task::background("worker").stretch(ms(1));
static TASKS: TaskSet<2> = TaskSet::new([EVENT, WORKER]);

fn run<F: Future>(main: F) -> F::Output {
    run_set(&TASKS, main)
}

/// Runs `main` in a new executor, while time passes in steps of a millisecond.
fn run_set<F: Future>(tasks: &'static TaskSet<2>, main: F) -> F::Output {
    // The driver is global, and `single-core` promises one executor thread at a time.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    MockDriver::get().reset();
    let executor: &Executor<2> = Box::leak(Box::default());
    let mut nested = pin!(executor.run_nested(tasks, &adm::port::Embassy, main));
    let mut cx = Context::from_waker(Waker::noop());
    for _ in 0..100 {
        for _ in 0..10 {
            if let Poll::Ready(output) = nested.as_mut().poll(&mut cx) {
                return output;
            }
        }
        MockDriver::get().advance(ms(1));
    }
    panic!("it has not ended within 100 ms");
}

fn arrival() -> u64 {
    Job::current().unwrap().arrival().as_millis()
}

#[test]
fn a_timer_releases_a_job() {
    async fn on_timers() -> [u64; 3] {
        adm::job_on(Timer::after(ms(10))).await;
        let first = arrival();
        adm::job_on(adm::sleep(ms(10))).await;
        let second = arrival();
        // The driver wakes this one from inside the call that sets it.
        adm::job_on(Timer::after(ms(0))).await;
        [first, second, arrival()]
    }
    let arrivals = run(async { adm::spawn_static!(EVENT, on_timers()).unwrap().await });
    assert_eq!(arrivals.unwrap(), [10, 20, 20]);
}

#[test]
fn a_message_that_waits_behind_a_long_job_arrives_as_that_ends() {
    const URGENT: Task = Task::sporadic("urgent", ms(50)).deadline(ms(4)).wcet(ms(1));
    static TASKS: TaskSet<2> = TaskSet::new([URGENT, EVENT]);
    async fn rival(after: u64) {
        adm::job_on(Timer::after(ms(after))).await;
    }
    async fn receiver() -> u64 {
        adm::job_on(Timer::after(ms(10))).await;
        MockDriver::get().advance(ms(30));
        adm::job_on(async { "message" }).await;
        arrival()
    }
    // The first rival's wake is in the queue when the long job ends.
    for after in [38, 90] {
        let outcome = run_set(&TASKS, async {
            adm::spawn_static!(URGENT, rival(after)).unwrap();
            let arrival = adm::spawn_static!(EVENT, receiver()).unwrap().await;
            (arrival.unwrap(), adm::stats(EVENT).late())
        });
        assert_eq!(outcome, (40, 1), "with a rival after {after} ms");
    }
}

#[cfg(feature = "std")]
#[test]
fn any_other_wake_keeps_its_time() {
    let arrival = run(async {
        let stall = adm::spawn(WORKER, Timer::after(ms(3))).unwrap();
        let (send, wakers) = std::sync::mpsc::channel();
        let task = adm::spawn(EVENT, async move {
            let mut polls = 0;
            adm::job_on(std::future::poll_fn(|cx| {
                polls += 1;
                send.send(cx.waker().clone()).unwrap();
                if polls > 1 {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            }))
            .await;
            arrival()
        });
        stall.await.unwrap();
        wakers.recv().unwrap().wake();
        MockDriver::get().advance(ms(30));
        task.unwrap().await
    });
    assert_eq!(arrival.unwrap(), 3);
}

#[test]
fn a_background_task_starts_wherever_its_static_memory_is_free() {
    static STARTED: AtomicU32 = AtomicU32::new(0);
    static DROPPED: AtomicU32 = AtomicU32::new(0);
    struct Token;
    impl Drop for Token {
        fn drop(&mut self) {
            DROPPED.fetch_add(1, Relaxed);
        }
    }
    async fn work() {
        let _token = Token;
        STARTED.fetch_add(1, Relaxed);
        pending().await
    }
    run(async {
        let copy = || adm::spawn_static!(WORKER, work(), copies = 3).map_err(|error| error.kind);
        for _ in 0..2 {
            let copies = [copy(), copy(), copy()].map(Result::unwrap);
            assert_eq!(copy().unwrap_err(), SpawnErrorKind::NoRoom);
            adm::yield_now().await;
            for copy in copies {
                copy.cancel();
                assert!(copy.await.is_err());
            }
        }
        let _copies = [copy(), copy(), copy()].map(Result::unwrap);
        adm::spawn_static!(WORKER, work()).unwrap();
        adm::spawn_static!(Task::background("unlisted"), work()).unwrap();
        adm::yield_now().await;
    });
    assert_eq!((STARTED.load(Relaxed), DROPPED.load(Relaxed)), (11, 11));
}
