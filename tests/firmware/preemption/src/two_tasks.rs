//! Runs one job each of two preemptible busy loops. The driver gives the scenario, word by word.

use adm::{Config, Duration, Policy, Task, TaskSet, Value, Window, us};
use preemption::{age, run, spin, start};
use static_cell::StaticCell;

/// The mark that asks for the scenario's next word. A job's response is marked with its task's index.
const NEXT_WORD: u32 = 100;

fn word() -> u32 {
    board::mark(NEXT_WORD, 0)
}

fn time() -> Duration {
    us(word().into())
}

fn read_task(name: &'static str) -> Task {
    Task::periodic(name, time())
        .offset(time())
        .wcet(time())
        .deadline(time())
        .value(Value::soft(word(), time()).with_cost(word()))
        .preemptible()
}

pub fn play() {
    static TASKS: StaticCell<TaskSet<3>> = StaticCell::new();
    let policy = [Policy::Adm, Policy::Dms, Policy::Vbs][word() as usize];
    let windows = [
        Window::Guarded,
        Window::Minimum,
        Window::Maximum,
        Window::Spare,
    ];
    let config = Config::new()
        .policy(policy)
        .window(windows[word() as usize]);
    let tasks = ["first", "second"].map(read_task);
    run(
        TASKS.init(TaskSet::from_slice(config, &tasks).unwrap()),
        async {
            let jobs = [0, 1].map(|index| {
                let need = time();
                start(tasks[index], index, async move {
                    let job = adm::next_job().await;
                    spin(need);
                    board::mark(index as u32, age(job).as_micros() as u32);
                })
            });
            for job in jobs {
                job.await.unwrap();
            }
        },
    );
}
