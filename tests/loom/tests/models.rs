//! Wakes from other threads against the executor's polls, sleeps, cancellations and end.
//!
//! The executor's sleep has no timeout here, so loom reports a lost wake as a deadlock.

use std::cell::RefCell;
use std::future::poll_fn;
use std::task::{Poll, Waker};

use adm::port::Port;
use adm::{Executor, Instant, JoinError, Task, TaskSet, Trigger, secs};
use loom::sync::Arc;
use loom::sync::atomic::AtomicU32;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread;
use modelled::AtomicBool;

const CHORE: Task = Task::background("chore");
const EVENT: Task = Task::sporadic("event", secs(900)).wcet(secs(800));
static TASKS: TaskSet<1> = TaskSet::new([EVENT]);

std::thread_local! {
    /// Loom runs all of a model's threads on one real one, so they share this.
    static THREADS: RefCell<Vec<thread::JoinHandle<()>>> = const { RefCell::new(Vec::new()) };
}

/// Starts a thread that the model joins at its end.
fn in_another_thread(body: impl FnOnce() + Send + 'static) {
    // The default stack is too small for an executor.
    let thread = thread::Builder::new()
        .stack_size(1 << 16)
        .spawn(body)
        .unwrap();
    THREADS.with_borrow_mut(|threads| threads.push(thread));
}

fn model(body: fn()) {
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(3), 10_000);
    builder.check(move || {
        modelled::begin();
        in_another_thread(body);
        while let Some(thread) = THREADS.with_borrow_mut(Vec::pop) {
            thread.join().unwrap();
        }
    });
}

async fn own_waker() -> Waker {
    poll_fn(|cx| Poll::Ready(cx.waker().clone())).await
}

/// Waits until another thread has counted to `wakes`, with a wake after each step.
/// The count is relaxed, so only the wake can make it visible.
async fn woken_by_a_thread(wakes: u32) {
    let (count, waker) = (Arc::new(AtomicU32::new(0)), own_waker().await);
    let shared = count.clone();
    in_another_thread(move || {
        for step in 1..=wakes {
            shared.store(step, Relaxed);
            waker.wake_by_ref();
        }
    });
    poll_fn(|_| {
        if count.load(Relaxed) == wakes {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
}

/// Counts its drops.
struct Token(Arc<AtomicU32>);

impl Drop for Token {
    fn drop(&mut self) {
        self.0.fetch_add(1, Relaxed);
    }
}

/// Has a thread wake it, and never ends.
async fn woken_and_waiting(_token: Token) {
    let waker = own_waker().await;
    in_another_thread(move || waker.wake());
    std::future::pending().await
}

#[test]
fn wake_against_sleep() {
    model(|| adm::run(&TASKS, woken_by_a_thread(1)));
}

#[test]
fn wake_against_poll() {
    model(|| {
        adm::run(&TASKS, async {
            adm::spawn(EVENT, woken_by_a_thread(2))
                .unwrap()
                .await
                .unwrap()
        })
    });
}

#[test]
fn wake_against_cancel() {
    model(|| {
        let drops = Arc::new(AtomicU32::new(0));
        adm::run(&TASKS, async {
            let task = adm::spawn(CHORE, woken_and_waiting(Token(drops.clone()))).unwrap();
            adm::yield_now().await;
            task.cancel();
            assert!(matches!(task.await, Err(JoinError::Cancelled)));
            assert_eq!(drops.load(Relaxed), 1);
            // This task takes over the header at which the stale waker points.
            assert!(adm::spawn(CHORE, adm::yield_now()).unwrap().await.is_ok());
        });
    });
}

#[test]
fn wake_against_the_executors_drop() {
    model(|| {
        let drops = Arc::new(AtomicU32::new(0));
        adm::run(&TASKS, async {
            adm::spawn(EVENT, woken_and_waiting(Token(drops.clone()))).unwrap();
            adm::yield_now().await;
        });
        assert_eq!(drops.load(Relaxed), 1);
    });
}

#[test]
fn trigger_against_binding_and_sleep() {
    model(|| {
        let trigger: &Trigger<2> = Box::leak(Box::default());
        in_another_thread(|| trigger.fire().unwrap());
        let job = adm::run(&TASKS, async {
            adm::spawn(EVENT, trigger.next_job()).unwrap().await
        });
        assert_eq!(job.unwrap().number(), 0);
    });
}

/// Sleeps as a Cortex-M does, with a `Notify` for its event register. Its clock stands still.
#[derive(Default)]
struct WaitForEvent(loom::sync::Notify);

impl Port for WaitForEvent {
    fn now(&self) -> Instant {
        Instant::MIN
    }

    fn ring(&self) {
        self.0.notify();
    }

    fn idle(&self, _: Instant, all_clear: &AtomicBool) {
        while all_clear.load(Relaxed) {
            self.0.wait();
        }
    }

    fn set_alarm(&self, _: Instant, _: &Waker) {}

    fn wake_at(&self, _: Instant, _: &Waker) {}
}

fn chip() -> (&'static Executor<1>, &'static WaitForEvent) {
    (Box::leak(Box::default()), Box::leak(Box::default()))
}

#[test]
fn wake_from_another_core_against_sleep() {
    model(|| {
        let (executor, port) = chip();
        executor.run(&TASKS, port, woken_by_a_thread(2));
    });
}

#[test]
fn wake_against_a_nested_executors_return() {
    model(|| {
        let (executor, port) = chip();
        loom::future::block_on(executor.run_nested(&TASKS, port, woken_by_a_thread(1)));
    });
}
