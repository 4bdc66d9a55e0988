//! Wakes that land while a task is suspended, or is being switched.

use core::future::poll_fn;
use core::pin::pin;
use core::sync::atomic::Ordering::Relaxed;

use adm::{Config, Task, TaskSet, Value, ms, secs, us};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;
use portable_atomic::AtomicU32;
use preemption::{assert_about, hang, once, run, spin, start};

const WAITER: Task = once("waiter", 0, 10, 50).preemptible();
const SENDER: Task = once("sender", 2, 1, 5);
const LISTENER: Task = Task::sporadic("listener", ms(30))
    .wcet(ms(2))
    .deadline(ms(20))
    .value(Value::firm(50))
    .preemptible();

static EVENT: Signal<CriticalSectionRawMutex, u32> = Signal::new();

pub fn a_wake_during_a_suspended_poll_is_kept() {
    static TASKS: TaskSet<3> = TaskSet::new([WAITER, SENDER, LISTENER]);
    async fn send() {
        adm::next_job().await;
        EVENT.signal(7);
    }
    run(&TASKS, async {
        adm::spawn_static!(SENDER, send()).unwrap();
        let waiter = start(WAITER, 0, async {
            let job = adm::next_job().await;
            let mut event = pin!(EVENT.wait());
            // The signal comes after the poll has found nothing, and before it says so.
            let slowly = poll_fn(|cx| {
                let polled = event.as_mut().poll(cx);
                if polled.is_pending() {
                    spin(ms(5));
                }
                polled
            });
            assert_eq!(slowly.await, 7);
            adm::now() - job.arrival()
        });
        assert_about(waiter.await.unwrap(), 5);
    });
}

/// A job that ends while escalated loses its key there and then. The task must be listening by then.
pub fn a_starved_listener_still_sees_its_event() {
    const RUNAWAY: Task = SENDER.preemptible();
    static TASKS: TaskSet<3> =
        TaskSet::with_config(Config::new().overhead(us(200)), [WAITER, RUNAWAY, LISTENER]);
    run(&TASKS, async {
        start(RUNAWAY, 0, async {
            adm::next_job().await;
            hang()
        });
        let listener = start(LISTENER, 1, async {
            let begun = adm::now();
            for round in 1..=3 {
                let arrival = begun + ms(40) * round;
                adm::job_on(adm::sleep_until(arrival)).await;
                spin(ms(2));
                let response = adm::now() - arrival;
                assert!(response > ms(5) && response <= ms(20), "{response}");
            }
            board::exit(0)
        });
        listener.await.unwrap()
    });
}

/// A poll that finds no event must not ask for a decision, which would preempt it to poll it again.
pub fn a_listener_is_not_polled_until_its_event() {
    static TASKS: TaskSet<3> = TaskSet::new([WAITER, SENDER, LISTENER]);
    static POLLS: AtomicU32 = AtomicU32::new(0);
    run(&TASKS, async {
        start(LISTENER, 0, async {
            loop {
                let mut event = pin!(EVENT.wait());
                let counted = poll_fn(|cx| {
                    let polls = POLLS.fetch_add(1, Relaxed);
                    assert!(polls < 10, "the listener is polled again and again");
                    event.as_mut().poll(cx)
                });
                adm::job_on(counted).await;
            }
        });
        for jobs in 0..2 {
            adm::sleep(ms(40)).await;
            assert_eq!(adm::stats(LISTENER).jobs(), jobs);
            EVENT.signal(0);
        }
    });
}

/// An interrupt calls it twice, the second time after each number of instructions in turn. It gives
/// the count that the task must then see.
pub fn raise() -> u32 {
    static RAISED: AtomicU32 = AtomicU32::new(0);
    let count = RAISED.fetch_add(1, Relaxed) + 1;
    EVENT.signal(count);
    count
}

pub async fn listen() {
    loop {
        crate::sweep::saw(adm::job_on(EVENT.wait()).await);
    }
}

pub fn no_instruction_loses_a_wake() {
    const PATIENT: Task = Task::sporadic("patient", secs(1)).wcet(ms(1)).preemptible();
    static TASKS: TaskSet<3> = TaskSet::new([WAITER, SENDER, PATIENT]);
    run(&TASKS, async {
        let listener = start(PATIENT, 0, listen());
        crate::sweep::start();
        listener.await.unwrap()
    });
}
