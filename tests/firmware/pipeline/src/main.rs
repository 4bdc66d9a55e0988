//! The Pico project's pipeline, with no costs. The emulator gives its policy, its period, each task's
//! WCET and stretch, and the length of the run. At the end it prints each task's statistics.
//!
//! `../../checks/pipeline.test.js` is the other side.
#![no_std]
#![no_main]

#[path = "../../../../examples/rp2040/src/pipeline/mod.rs"]
mod pipeline;

use adm::port::Rp2040Alarm;
use adm::{Config, Duration, Executor, Policy, TaskSet, us};
use board::println;
use static_cell::StaticCell;

/// What the program asks the emulator. Times are in microseconds.
enum Setting {
    /// The pipeline's own marks have the numbers below this one.
    Period = 100,
    Length,
    Wcet,
    /// Zero leaves the task's stretch as it is.
    Stretch,
    /// Zero asks for fixed priorities.
    IsIsolated,
}

impl Setting {
    fn ask(self, task: usize) -> u32 {
        board::mark(self as u32, task as u32)
    }

    fn time(self, task: usize) -> Duration {
        us(self.ask(task).into())
    }
}

static TASKS: StaticCell<TaskSet<8>> = StaticCell::new();
static EXECUTOR: Executor<8> = Executor::new();

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy_rp::init(Default::default());
    board::open_console(p.UART0, p.PIN_0);

    let mut declared = pipeline::declare(Setting::Period.ask(0));
    for (index, task) in declared.iter_mut().enumerate() {
        *task = task.wcet(Setting::Wcet.time(index));
        let stretch = Setting::Stretch.time(index);
        if stretch > us(0) {
            *task = task.stretch(stretch);
        }
    }
    let policy = match Setting::IsIsolated.ask(0) {
        0 => Policy::Dms,
        _ => Policy::Isolated,
    };
    let tasks = TaskSet::from_slice(Config::new().policy(policy), &declared);
    let tasks = TASKS.init(tasks.unwrap_or_else(|error| panic!("{error}")));

    EXECUTOR.run(tasks, Rp2040Alarm::take(), async {
        pipeline::spawn();
        adm::sleep(Setting::Length.time(0)).await;
        // Printing holds up every task, so all the statistics are read before it begins.
        for (task, stats) in declared.iter().zip(declared.map(adm::stats)) {
            // What a task does between its jobs, such as starting to wait, also counts against its
            // WCET. The mean includes that time.
            let mean = stats.cpu_time().as_micros().div_ceil(stats.jobs().max(1));
            println!(
                "{} {} {} {} {} {}",
                task.name(),
                stats.longest_job().as_micros().max(mean),
                stats.longest_stretch().as_micros(),
                stats.overruns(),
                stats.over_budget(),
                stats.late(),
            );
        }
        board::exit(0)
    })
}
