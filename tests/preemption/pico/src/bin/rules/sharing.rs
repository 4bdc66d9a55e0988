//! Mutexes between preemptible tasks.

use adm::{Duration, Mutex, Task, TaskSet, ms, us};
use adm_preemption_pico::{age, assert_about, once, one_job, run, spin, start};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;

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
        for _ in 0..ROUNDS {
            adm::sleep(pause).await;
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
