//! The time per yield of tasks that are always ready, on the real clock.

use adm::{Task, TaskSet, ms, secs};
use futures_task::LocalSpawn;

use crate::{NAMES, ROUNDS, TASKS, nanos_each, race};

const YIELDS: u64 = 1000;
const TOTAL: u64 = TASKS as u64 * YIELDS;

/// Yields by waking itself, which works on any executor.
async fn wake_self() {
    for _ in 0..YIELDS {
        embassy_futures::yield_now().await;
    }
}

async fn yield_to_adm() {
    for _ in 0..YIELDS {
        adm::yield_now().await;
    }
}

async fn join_all(handles: Vec<impl Future>) -> u64 {
    for handle in handles {
        handle.await;
    }
    TOTAL
}

fn on_adm<F: Future + 'static>(tasks: [Task; TASKS], body: fn() -> F) -> f64 {
    let set = TaskSet::new(tasks);
    nanos_each(|| {
        adm::run(&set, async {
            let spawn = |task| adm::spawn(task, body()).expect("the task is in the set");
            join_all(tasks.map(spawn).into()).await
        })
    })
}

fn on_async_executor() -> f64 {
    let executor = async_executor::LocalExecutor::new();
    let handles = (0..TASKS).map(|_| executor.spawn(wake_self())).collect();
    nanos_each(|| futures_lite::future::block_on(executor.run(join_all(handles))))
}

fn on_tokio() -> f64 {
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    let runtime = runtime.expect("tokio starts");
    let handles = (0..TASKS).map(|_| runtime.spawn(wake_self())).collect();
    nanos_each(|| runtime.block_on(join_all(handles)))
}

fn on_local_pool() -> f64 {
    let mut pool = futures_executor::LocalPool::new();
    for _ in 0..TASKS {
        let spawned = pool.spawner().spawn_local_obj(Box::pin(wake_self()).into());
        spawned.expect("the pool exists");
    }
    nanos_each(|| {
        pool.run();
        TOTAL
    })
}

pub(crate) fn run() {
    let background = NAMES.map(|name| Task::background(name).stretch(ms(1)));
    let periodic = NAMES.map(|name| Task::periodic(name, secs(100)).wcet(secs(1)));
    let in_a_job = || async {
        adm::next_job().await;
        yield_to_adm().await;
    };
    race(
        ROUNDS,
        &[
            ("yield/adm", &|| on_adm(background, yield_to_adm)),
            ("yield/adm-jobs", &|| on_adm(periodic, in_a_job)),
            ("yield/adm-waker", &|| on_adm(background, wake_self)),
            ("yield/async-executor", &on_async_executor),
            ("yield/tokio", &on_tokio),
            ("yield/local-pool", &on_local_pool),
        ],
    );
}
