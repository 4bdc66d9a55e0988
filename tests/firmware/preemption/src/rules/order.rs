//! Who has the CPU, and when.

use core::sync::atomic::Ordering::Relaxed;

use adm::{Config, Duration, Monitor, Policy, Task, TaskSet, Value, ms, us};
use embassy_sync::once_lock::OnceLock;
use portable_atomic::AtomicU32;
use preemption::{assert_about, hang, once, one_job, run, spin, start};

const LONG: Task = once("long", 0, 10, 50).preemptible();
const SHORT: Task = once("short", 3, 1, 5);
const IDLE: Task = Task::background("idle").preemptible();
static LONG_AND_SHORT: TaskSet<3> = TaskSet::new([LONG, SHORT, IDLE]);

pub fn an_arrival_suspends_a_plain_loop() {
    run(&LONG_AND_SHORT, async {
        let long = start(LONG, 0, one_job(ms(10)));
        let short = adm::spawn_static!(SHORT, one_job(ms(1))).unwrap();
        assert_about(short.await.unwrap(), 1);
        assert_about(long.await.unwrap(), 11);
    });
}

pub fn a_loop_in_set_up_code_is_suspended_too() {
    async fn short() {
        assert_about(one_job(ms(1)).await, 1);
        board::exit(0)
    }
    run(&LONG_AND_SHORT, async {
        start(LONG, 0, async { hang() });
        adm::spawn_static!(SHORT, short()).unwrap().await.unwrap();
    });
}

pub fn a_critical_section_holds_preemption_off() {
    run(&LONG_AND_SHORT, async {
        start(LONG, 0, async {
            adm::next_job().await;
            critical_section::with(|_| spin(ms(5)));
            spin(ms(5));
        });
        let short = adm::spawn_static!(SHORT, one_job(ms(1))).unwrap();
        // It waits from 3 ms until the section ends at 5 ms, and no longer.
        assert_about(short.await.unwrap(), 3);
    });
}

const PRECIOUS: Task = once("precious", 0, 4, 12)
    .value(Value::firm(50))
    .preemptible();
const GREEDY: Task = once("greedy", 1, 2, 5).preemptible();

/// `GREEDY` preempts `PRECIOUS` and takes ten times its WCET. Gives the two response times.
async fn overrun() -> (Duration, Duration) {
    let precious = start(PRECIOUS, 0, one_job(ms(4)));
    let greedy = start(GREEDY, 1, one_job(ms(20)));
    (precious.await.unwrap(), greedy.await.unwrap())
}

pub fn a_closed_window_overtakes_the_preemptor() {
    static TASKS: TaskSet<3> =
        TaskSet::with_config(Config::new().overhead(us(200)), [PRECIOUS, GREEDY, IDLE]);
    run(&TASKS, async {
        let (precious, greedy) = overrun().await;
        assert!(precious > ms(6) && precious <= ms(12), "{precious}");
        assert_about(greedy, 23);
    });
}

pub fn without_windows_the_preemptor_keeps_the_cpu() {
    static TASKS: TaskSet<3> =
        TaskSet::with_config(Config::new().policy(Policy::Dms), [PRECIOUS, GREEDY, IDLE]);
    run(&TASKS, async {
        let (precious, greedy) = overrun().await;
        assert_about(greedy, 20);
        assert_about(precious, 24);
    });
}

pub fn a_preempted_background_task_still_yields_its_turn() {
    const TICK: Task = Task::periodic("tick", ms(1)).wcet(us(100));
    static TASKS: TaskSet<3> = TaskSet::new([TICK, LONG, IDLE]);
    static TURNS: AtomicU32 = AtomicU32::new(0);
    async fn tick() {
        loop {
            adm::next_job().await;
        }
    }
    run(&TASKS, async {
        adm::spawn_static!(TICK, tick()).unwrap();
        start(IDLE, 0, async {
            for _ in 0..10 {
                spin(ms(3));
                TURNS.add(1, Relaxed);
                adm::yield_now().await;
            }
        });
        for turn in 1..=3 {
            adm::yield_now().await;
            assert_eq!(TURNS.load(Relaxed), turn);
        }
    });
}

static MONITOR: OnceLock<Monitor> = OnceLock::new();

/// Looks every 2 ms. The first task that it finds must be the cooperative one.
fn look() {
    if let Some(name) = MONITOR.try_get().and_then(Monitor::stuck) {
        assert_eq!(name, "stuck");
        board::exit(0);
    }
}

pub fn the_monitor_names_only_a_cooperative_runaway() {
    const STUCK: Task = once("stuck", 20, 1, 5);
    static TASKS: TaskSet<3> = TaskSet::new([LONG, STUCK, IDLE]);
    async fn stuck() {
        adm::next_job().await;
        hang()
    }
    run(&TASKS, async {
        MONITOR.init(Monitor::current()).unwrap();
        start(LONG, 0, one_job(ms(10)));
        let stuck = adm::spawn_static!(STUCK, stuck()).unwrap();
        crate::start_ticking(look);
        stuck.await.unwrap();
    });
}
