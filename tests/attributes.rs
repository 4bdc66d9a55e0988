//! `#[adm::task]`, `#[adm::main]` and `adm::spawn!`. What they refuse is in tests/misuse.

use std::cell::Cell;
use std::future::pending;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use adm::port::Port;
use adm::testing::Sim;
use adm::{
    Config, Executor, Instant, OnLate, Policy, Preemption, SpawnError, SpawnErrorKind, Task,
    TaskSet, Value, ms, us,
};

// SAFETY: no preemptible task here shares anything.
const PREEMPTION: Preemption = unsafe { Preemption::new() };

#[adm::task(periodic = ms(10), wcet = ms(2), offset = ms(1), value = Value::firm(9))]
async fn fast() -> ! {
    loop {
        adm::next_job().await;
        adm::work(ms(2)).await;
    }
}

#[adm::task(periodic = ms(100), wcet = ms(20), preemptible, stack = 1024)]
async fn stuck() {
    adm::next_job().await;
    loop {
        adm::busy(ms(1000));
    }
}

mod drivers {
    use adm::{ms, us};

    #[adm::task(sporadic = ms(50), wcet = us(100))]
    pub async fn r#loop((left, right): (u8, u8), mut text: String, end: &'static str) -> String {
        text.push_str(&format!("{left}{right}{end}"));
        text
    }

    #[adm::task(background, stretch = us(100), name = "a \"driver\"")]
    pub async fn run(#[cfg(false)] absent: u8, callback: fn(&str) -> usize) -> usize {
        callback("four")
    }
}

const WORKERS: usize = 11;

#[adm::task(periodic = ms(20 + instance as u64), wcet = us(100), pool_size = WORKERS)]
async fn worker(jobs: Rc<Cell<u32>>) {
    loop {
        adm::next_job().await;
        jobs.set(jobs.get() + 1);
    }
}

#[adm::task(background, stretch = us(50), holds = us(10), pool_size = 2)]
async fn holder() {
    pending().await
}

#[adm::task(periodic = ms(50), wcet = ms(5), preemptible, stack = 512 * 2, pool_size = 2)]
async fn solver(time: adm::Duration) -> Instant {
    adm::next_job().await;
    adm::busy(time);
    adm::now()
}

fn names(set: &impl ToString, wanted: &[&str]) -> Vec<bool> {
    let table = set.to_string();
    let is_listed = |name: &&str| {
        table
            .lines()
            .any(|line| line.starts_with(&format!("{name} ")))
    };
    wanted.iter().map(is_listed).collect()
}

#[test]
fn keys_are_the_builders_calls_in_any_order() {
    #[adm::task(wcet = ms(2), sporadic = ms(30), suspends(2, ms(1)), on_late = OnLate::Shed,)]
    async fn sensor() {}

    let by_hand = Task::sporadic("sensor", ms(30))
        .wcet(ms(2))
        .suspends(2, ms(1));
    assert_eq!(sensor::TASK, by_hand.on_late(OnLate::Shed));
    assert_eq!(drivers::r#loop::TASK.name(), "loop");
    assert_eq!(
        drivers::run::TASK,
        Task::background("a \"driver\"").stretch(us(100))
    );
    // The function is still an ordinary one.
    futures::executor::block_on(sensor());
}

#[test]
fn every_kind_and_option_of_a_task_has_its_key() {
    #[adm::task(periodic_hz = 300, wcet = us(90), locks = &[("bus", us(20))], pool_size = 2)]
    async fn gyro() {}
    #[adm::task(after = gyro::TASKS[1], periodic_hz = 300, wcet = us(90))]
    async fn filter() {}
    #[adm::task(service = ms(10), wcet = ms(1), deadline = ms(5))]
    async fn usb() {}
    #[adm::task(periodic = ms(100), wcet = ms(1), best_effort)]
    async fn display() {}
    #[adm::task(sporadic = ms(20), wcet = us(50), jitter = us(10))]
    async fn radio() {}

    let gyro_1 = Task::periodic_hz("gyro[1]", 300).wcet(us(90));
    let by_hand = [
        gyro_1.locks(const { &[("bus", us(20))] }),
        Task::periodic_hz("filter", 300).wcet(us(90)).after(gyro_1),
        Task::service("usb", ms(10)).wcet(ms(1)).deadline(ms(5)),
        Task::periodic("display", ms(100)).wcet(ms(1)).best_effort(),
        Task::sporadic("radio", ms(20)).wcet(us(50)).jitter(us(10)),
    ];
    let declared = [
        gyro::TASKS[1],
        filter::TASK,
        usb::TASK,
        display::TASK,
        radio::TASK,
    ];
    assert_eq!(declared, by_hand);

    let mut sim = Sim::new(&TaskSet::isolated(declared));
    sim.spawn(gyro::TASKS[1], gyro());
    sim.enter(|| {
        adm::spawn!(filter()).unwrap();
        adm::spawn!(usb()).unwrap();
        adm::spawn!(display()).unwrap();
        adm::spawn!(radio()).unwrap();
    });
}

#[adm::main]
#[test]
async fn arguments_go_in_and_outputs_come_out() -> Result<(), SpawnError> {
    use drivers::run as renamed;

    let text = adm::spawn!(drivers::r#loop((1, 2), "0".to_owned(), "!"))?;
    assert_eq!(text.await.unwrap(), "012!");
    assert_eq!(adm::spawn!(renamed(str::len))?.await.unwrap(), 4);
    Ok(())
}

#[adm::main(overhead = us(10), interrupt(us(5), ms(1)), interrupt(us(7), ms(2)), stretch = us(300))]
async fn vehicle() {
    adm::spawn!(fast()).unwrap();
    adm::spawn!(stuck(), PREEMPTION).unwrap();
}

#[test]
fn main_builds_the_set_that_one_would_write() {
    let config = Config::new().policy(Policy::Isolated).overhead(us(10));
    let config = config.interrupt(us(5), ms(1)).interrupt(us(7), ms(2));
    let main = Task::background("main").stretch(us(300));
    let by_hand = TaskSet::with_config(config, [fast::TASK, stuck::TASK, main]);
    assert_eq!(format!("{:?}", vehicle::TASKS), format!("{by_hand:?}"));
    // It returns before any job has begun.
    vehicle();
}

#[test]
fn the_same_tasks_run_isolated_in_a_simulation() {
    let mut sim = Sim::new(vehicle::TASKS);
    sim.spawn(fast::TASK, fast());
    sim.enter(|| adm::spawn!(stuck(), PREEMPTION)).unwrap();
    sim.run_for(ms(500));
    assert_eq!(
        (sim.stats(fast::TASK).jobs(), sim.stats(fast::TASK).late()),
        (50, 0)
    );
    assert!(sim.stats(stuck::TASK).overruns() > 0);
}

fn spawn_elsewhere() -> Result<(), SpawnError> {
    adm::spawn!(fast()).map(drop)
}

const BY_HAND: Task = Task::periodic("by hand", ms(40)).wcet(us(10));

#[adm::main(tasks = [fast::TASK, holder::TASKS, BY_HAND])]
#[test]
async fn tasks_that_are_spawned_elsewhere_can_be_listed() {
    spawn_elsewhere().unwrap();
    adm::spawn(BY_HAND, async {}).unwrap();
    let set = tasks_that_are_spawned_elsewhere_can_be_listed::TASKS;
    assert!(set.analysis(fast::TASK).is_some() && set.analysis(stuck::TASK).is_none());
}

#[adm::main]
#[test]
async fn one_that_is_not_listed_is_refused_with_the_fix() {
    let error = spawn_elsewhere().unwrap_err().to_string();
    assert!(
        error.contains("`fast`") && error.contains("tasks = ["),
        "{error}"
    );
}

#[adm::main(init = 7)]
#[test]
async fn the_set_has_each_spawn_that_is_compiled(seven: u8) {
    use adm::spawn;

    assert!(spawn!(fast()).is_ok(), "inside another macro");
    let again = || adm::spawn!(fast());
    assert_eq!(again().unwrap_err().kind, SpawnErrorKind::NoRoom);
    #[cfg(false)]
    adm::spawn!(missing()).unwrap();
    #[cfg(false)]
    let _ = adm::spawn!(solver(ms(1)), PREEMPTION);
    match seven {
        #[cfg(false)]
        0 => drop(adm::spawn!(worker(Rc::default()))),
        #[cfg(true)]
        7 => drop(adm::spawn!(drivers::r#loop((0, 0), String::new(), "")).unwrap()),
        _ => panic!("`init` gives the argument"),
    }
    let set = the_set_has_each_spawn_that_is_compiled::TASKS;
    let listed = names(set, &["fast", "loop", "solver[0]", "worker[0]"]);
    assert_eq!(listed, [true, true, false, false]);
}

#[test]
fn each_instance_of_a_pool_is_a_task_of_its_own() {
    let tasks = worker::TASKS;
    assert_eq!(
        [0, 9, 10].map(|it| tasks[it].name()),
        ["worker[0]", "worker[9]", "worker[10]"]
    );
    let mut sim = Sim::new(&TaskSet::isolated(tasks));
    let jobs: [Rc<Cell<u32>>; WORKERS] = Default::default();
    let spawn = |sim: &mut Sim, jobs: &Rc<_>| sim.enter(|| adm::spawn!(worker(Rc::clone(jobs))));
    let mut handles: Vec<_> = jobs.iter().map(|it| spawn(&mut sim, it).unwrap()).collect();
    sim.run_for(ms(599));
    assert_eq!([0, 5, 10].map(|it| jobs[it].get()), [30, 24, 20]);

    let full = spawn(&mut sim, &jobs[0]).unwrap_err();
    assert_eq!(full.kind, SpawnErrorKind::NoRoom);
    assert!(full.to_string().contains("raise `pool_size`"), "{full}");

    // A new future takes the place, and so the period, of the one that has ended.
    handles.remove(10).cancel();
    sim.run_for(ms(1));
    let newcomer = Rc::default();
    spawn(&mut sim, &newcomer).unwrap();
    sim.run_for(ms(299));
    assert_eq!(newcomer.get(), 10);
}

#[adm::task(periodic = ms(500), wcet = us(10), pool_size = 100)]
async fn many(index: usize) -> String {
    let set = a_large_pool_can_read_its_set_and_share_its_name_with_a_local::TASKS;
    assert!(set.analysis(many::TASKS[index]).is_some());
    many::TASKS[index].name().to_owned()
}

#[adm::main]
#[test]
async fn a_large_pool_can_read_its_set_and_share_its_name_with_a_local() {
    let many = 99;
    assert_eq!(adm::spawn!(many(many)).unwrap().await.unwrap(), "many[99]");
}

#[adm::main]
#[test]
async fn each_background_instance_has_its_own_hold_time() {
    let spawns = [(); 3].map(|()| adm::spawn!(holder()).map(drop).map_err(|it| it.kind));
    assert_eq!(spawns, [Ok(()), Ok(()), Err(SpawnErrorKind::NoRoom)]);
}

#[test]
fn a_pool_can_be_preemptible() {
    let mut sim = Sim::new(&TaskSet::isolated([
        fast::TASK,
        solver::TASKS[0],
        solver::TASKS[1],
    ]));
    sim.spawn(fast::TASK, fast());
    let mut spawn = |time| sim.enter(|| adm::spawn!(solver(time), PREEMPTION));
    let (first, second) = (spawn(ms(3)).unwrap(), spawn(ms(4)).unwrap());
    assert_eq!(spawn(ms(1)).unwrap_err().kind, SpawnErrorKind::NoRoom);
    let ends = [first, second].map(|it| sim.block_on(ms(20), it).unwrap().as_millis());
    assert_eq!(ends, [5, 9]);
    assert_eq!(sim.stats(fast::TASK).worst_response(), ms(2));
    assert_eq!(solver::STACKS.len(), 2);
}

#[test]
fn a_task_can_spawn_its_own_kind_and_come_from_a_macro() {
    macro_rules! countdown {
        ($name:ident, $size:expr) => {
            #[adm::task(background, stretch = ms(1), pool_size = $size)]
            async fn $name(left: u8) -> u8 {
                match left {
                    0 => 0,
                    _ => 1 + adm::spawn!($name(left - 1)).unwrap().await.unwrap(),
                }
            }
        };
    }
    countdown!(count, 2 + 2);

    let mut sim = Sim::new(&TaskSet::isolated(count::TASKS));
    let first = sim.enter(|| adm::spawn!(count(3))).unwrap();
    assert_eq!(sim.block_on(ms(1), first).unwrap(), 3);
}

/// A chip's timer, which the HAL has yet to start.
struct Timer(AtomicBool);

impl Port for Timer {
    fn now(&self) -> Instant {
        assert!(
            self.0.load(Relaxed),
            "the timer is read before it has been started"
        );
        Instant::from_ticks(5)
    }

    fn ring(&self) {}
    fn idle(&self, _: Instant, _: &AtomicBool) {}
    fn set_alarm(&self, _: Instant, _: &std::task::Waker) {}
    fn wake_at(&self, _: Instant, _: &std::task::Waker) {}
}

#[test]
fn a_chips_clock_is_not_read_before_main_has_started_it() {
    static TIMER: Timer = Timer(AtomicBool::new(false));
    static EXECUTOR: Executor<3> = Executor::new();
    let time = adm::__private::run_before_clock(&EXECUTOR, vehicle::TASKS, &TIMER, async {
        TIMER.0.store(true, Relaxed);
        adm::yield_now().await;
        adm::now()
    });
    assert_eq!(time.as_ticks(), 5);
}
