//! Time and memory when the work is ten times as much: more tasks, or a longer simulation.

use adm::{Task, TaskSet};
use peak_alloc::PeakAlloc;

use crate::simulated;
use crate::{Contender, nanos_each, race, report};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// The time per background task to spawn it, have it yield ten times, and join it.
fn background(tasks: u64) -> f64 {
    let body = || async {
        for _ in 0..10 {
            adm::yield_now().await;
        }
    };
    let spawn = |_| adm::spawn(Task::background("worker"), body()).expect("there is no limit");
    nanos_each(|| {
        adm::run(&TaskSet::new([]), async {
            for handle in (0..tasks).map(spawn).collect::<Vec<_>>() {
                handle.await.expect("the task ends");
            }
            tasks
        })
    })
}

/// Ten small runs take as long as one large one, so other load disturbs both alike.
fn mean_of_ten(run: impl Fn() -> f64) -> f64 {
    (0..10).map(|_| run()).sum::<f64>() / 10.0
}

pub(crate) fn run() {
    let contenders: [Contender<'_>; 4] = [
        ("tasks/1000", &|| mean_of_ten(|| background(1000))),
        ("tasks/10000", &|| background(10_000)),
        ("simulation/10s", &|| {
            mean_of_ten(|| simulated::on_adm(10, None))
        }),
        ("simulation/100s", &|| simulated::on_adm(100, None)),
    ];
    race(30, &contenders);
    for (name, round) in contenders {
        HEAP.reset_peak_usage();
        let before = HEAP.current_usage();
        round();
        let peak = HEAP.peak_usage() - before;
        report(&format!("{name}/heap"), peak as f64, "bytes");
    }
}
