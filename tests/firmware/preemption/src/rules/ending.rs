//! Cancelling, shedding and shutting down while a poll is suspended.

use core::sync::atomic::Ordering::Relaxed;

use adm::{
    Executor, JobError, JoinError, JoinHandle, Mutex, OnLate, SpawnErrorKind, Task, TaskSet, ms,
};
use portable_atomic::{AtomicBool, AtomicU32};
use preemption::{STACKS, age, assert_about, once, one_job, run, spin, start};

const VICTIM: Task = once("victim", 0, 2, 10).preemptible();
const WITNESS: Task = once("witness", 2, 1, 3);
const IDLE: Task = Task::background("idle").preemptible();

static SPUN: AtomicBool = AtomicBool::new(false);
static DROPS: AtomicU32 = AtomicU32::new(0);

struct Resource;

impl Drop for Resource {
    fn drop(&mut self) {
        assert!(SPUN.load(Relaxed), "dropped in the middle of a poll");
        DROPS.add(1, Relaxed);
    }
}

/// Holds a resource through a long poll. It must be dropped at the await that follows.
async fn long_poll(millis: u64) {
    let _held = Resource;
    spin(ms(millis));
    SPUN.store(true, Relaxed);
    adm::yield_now().await;
    panic!("the future was polled again");
}

fn assert_suspended() {
    assert_eq!((SPUN.load(Relaxed), DROPS.load(Relaxed)), (false, 0));
}

pub fn cancelling_waits_for_the_end_of_the_poll() {
    static TASKS: TaskSet<3> = TaskSet::new([VICTIM, WITNESS, IDLE]);
    async fn cancel(victim: JoinHandle<()>) {
        let job = adm::next_job().await;
        victim.cancel();
        assert_suspended();
        assert!(matches!(victim.await, Err(JoinError::Cancelled)));
        assert_about(age(job), 3);
    }
    run(&TASKS, async {
        let victim = start(VICTIM, 0, async {
            adm::next_job().await;
            long_poll(5).await;
        });
        let witness = adm::spawn_static!(WITNESS, cancel(victim)).unwrap();
        witness.await.unwrap();
        assert_eq!(DROPS.load(Relaxed), 1);
        // The task and its stack are free again.
        assert_about(start(VICTIM, 0, one_job(ms(1))).await.unwrap(), 1);
    });
}

pub fn shedding_waits_for_the_end_of_the_poll() {
    const SHED: Task = VICTIM.on_late(OnLate::Shed);
    const LATER: Task = WITNESS.offset(ms(12));
    static TASKS: TaskSet<3> = TaskSet::new([SHED, LATER, IDLE]);
    async fn look() {
        adm::next_job().await;
        assert_eq!(adm::stats(SHED).shed(), 1);
        assert_suspended();
    }
    run(&TASKS, async {
        let victim = start(SHED, 0, async {
            let job = adm::next_job().await;
            assert_eq!(job.run(long_poll(15)).await, Err(JobError::Shed));
            assert_about(age(job), 15);
            assert_eq!(DROPS.load(Relaxed), 1);
            one_job(ms(1)).await
        });
        adm::spawn_static!(LATER, look()).unwrap().await.unwrap();
        assert_about(victim.await.unwrap(), 1);
        assert_eq!(adm::stats(SHED).late(), 1);
    });
}

pub fn an_executor_that_ends_leaks_a_suspended_poll() {
    static TASKS: TaskSet<3> = TaskSet::new([VICTIM, WITNESS, IDLE]);
    static FIRST: Executor<3> = Executor::new();
    static LOCK: Mutex<()> = Mutex::new(());
    async fn lend_key() {
        adm::next_job().await;
        drop(LOCK.lock().await);
    }
    FIRST.run(&TASKS, &adm::port::Embassy, async {
        // Only with a borrowed key can the main future end ahead of a job.
        let _held = LOCK.lock().await;
        adm::spawn_static!(WITNESS, lend_key()).unwrap();
        start(VICTIM, 0, async {
            adm::next_job().await;
            long_poll(5).await;
        });
        adm::sleep(ms(3)).await;
        assert!(adm::stats(VICTIM).cpu_time() > ms(2));
    });
    assert_suspended();
    run(&TASKS, async {
        // SAFETY: the future shares nothing and needs no stack to speak of.
        let again = unsafe { adm::spawn_preemptible(IDLE, &STACKS[0], async {}) };
        assert_eq!(again.unwrap_err().kind, SpawnErrorKind::NoRoom);
    });
}
