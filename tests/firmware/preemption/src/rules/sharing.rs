//! Locks between preemptible tasks.

use core::sync::atomic::Ordering::{Acquire, Release};

use adm::{Duration, Mutex, Task, TaskSet, ms, us};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use portable_atomic::AtomicBool;
use preemption::{age, assert_about, once, one_job, run, spin, start};

const LOW: Task = once("low", 0, 5, 100).holds(ms(4)).preemptible();
const HIGH: Task = once("high", 1, 1, 15).holds(ms(1)).preemptible();
const MIDDLE: Task = once("middle", 2, 20, 50).preemptible();
static TASKS: TaskSet<3> = TaskSet::new([LOW, HIGH, MIDDLE]);

pub fn a_mutex_bounds_the_inversion() {
    static BUS: Mutex<()> = Mutex::new(());
    async fn transfer(time: Duration) -> Duration {
        let job = adm::next_job().await;
        let bus = BUS.lock().await;
        spin(time);
        drop(bus);
        age(job)
    }
    run(&TASKS, async {
        let low = start(LOW, 0, transfer(ms(4)));
        let high = start(HIGH, 1, transfer(ms(1)));
        let middle = start(MIDDLE, 2, one_job(ms(20)));
        assert_about(high.await.unwrap(), 4);
        assert_about(middle.await.unwrap(), 23);
        // Unlocking took its borrowed key away, at once.
        assert!(low.await.unwrap() > ms(25));
    });
}

pub fn a_mutex_excludes_a_preemptor() {
    const ROUNDS: u32 = 200;
    static COUNT: Mutex<u32> = Mutex::new(0);
    /// Gives how often it found the lock taken.
    async fn add(pause: Duration) -> u32 {
        let mut contended = 0;
        for round in 0..ROUNDS {
            // With even pauses, two tasks can fall into step and never meet.
            adm::sleep(pause + pause / 4 * (round % 3)).await;
            contended += u32::from(COUNT.try_lock().is_none());
            let mut count = COUNT.lock().await;
            let seen = core::hint::black_box(*count);
            spin(us(150));
            *count = seen + 1;
        }
        contended
    }
    run(&TASKS, async {
        let low = start(LOW, 0, add(us(10)));
        let middle = start(MIDDLE, 1, add(us(530)));
        let high = start(HIGH, 2, add(us(710)));
        let contended = high.await.unwrap() + middle.await.unwrap() + low.await.unwrap();
        assert!(contended > ROUNDS / 2, "contended only {contended} times");
        assert_eq!(*COUNT.lock().await, 3 * ROUNDS);
    });
}

pub fn waiters_for_an_embassy_mutex_let_its_holder_run() {
    type Bus = embassy_sync::mutex::Mutex<CriticalSectionRawMutex, u32>;
    static BUS: Bus = Bus::new(0);
    async fn transfer(time: Duration) {
        adm::next_job().await;
        let mut bus = BUS.lock().await;
        spin(time);
        *bus += 1;
    }
    run(&TASKS, async {
        let low = start(LOW, 0, transfer(ms(4)));
        let high = start(HIGH, 1, transfer(ms(1)));
        let middle = start(MIDDLE, 2, transfer(ms(1)));
        for task in [low, high, middle] {
            task.await.unwrap();
        }
        assert_eq!(*BUS.lock().await, 3);
    });
}

/// Preempted with the lock taken, `low` would leave `high` spinning for ever.
pub fn a_spin_lock_is_safe_without_preemption() {
    static LOCKED: AtomicBool = AtomicBool::new(false);
    fn with_lock(time: Duration) {
        adm::without_preemption(|| {
            while LOCKED.swap(true, Acquire) {}
            // The inner call must not let preemption in again as it ends.
            adm::without_preemption(|| spin(time / 2));
            spin(time / 2);
            LOCKED.store(false, Release);
        });
    }
    async fn transfer(time: Duration) -> Duration {
        let job = adm::next_job().await;
        with_lock(time);
        spin(time);
        age(job)
    }
    // An allocator is also called where there is no executor.
    with_lock(us(10));
    run(&TASKS, async {
        let low = start(LOW, 0, transfer(ms(2)));
        let high = start(HIGH, 1, transfer(us(500)));
        // It starts as soon as the lock is free, 1 ms after its arrival.
        assert_about(high.await.unwrap(), 2);
        assert_about(low.await.unwrap(), 5);
    });
}

/// As a flash write needs, which waits for the other core outside its critical section.
pub fn without_preemption_no_task_runs_and_interrupts_stay_on() {
    static HIGH_RAN: AtomicBool = AtomicBool::new(false);
    async fn write() {
        adm::next_job().await;
        adm::without_preemption(|| {
            assert!(crate::interrupts_are_enabled());
            spin(ms(3));
            assert!(!HIGH_RAN.load(Acquire));
        });
        assert!(HIGH_RAN.load(Acquire));
    }
    run(&TASKS, async {
        let low = start(LOW, 0, write());
        start(HIGH, 1, async {
            adm::next_job().await;
            HIGH_RAN.store(true, Release);
        });
        low.await.unwrap();
    });
}
