//! adm beside a library that brings its own Embassy task. It exits with its verdict.
#![no_std]
#![no_main]

use adm::{Config, Executor, Policy, TaskSet, ms, us};
use embassy_executor::Spawner;
use embassy_time::Timer;
use {defmt_rtt as _, panic_probe as _};

mod library {
    use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
    use embassy_executor::Spawner;
    use embassy_time::Timer;

    static POLLS: AtomicU32 = AtomicU32::new(0);

    #[embassy_executor::task]
    pub async fn run() {
        loop {
            Timer::after_millis(7).await;
            cortex_m::asm::delay(64 * 1000);
            POLLS.fetch_add(1, Relaxed);
        }
    }

    pub fn start(spawner: Spawner) {
        spawner.spawn(run().unwrap());
    }

    pub fn polls() -> u32 {
        POLLS.load(Relaxed)
    }
}

#[adm::task(periodic = ms(10), deadline = ms(3), wcet = us(300))]
async fn control() {
    loop {
        adm::next_job().await;
    }
}

/// The library's longest poll keeps adm out.
const CONFIG: Config = Config::new()
    .policy(Policy::Isolated)
    .critical_section(ms(2));
static TASKS: TaskSet<1> = TaskSet::with_config(CONFIG, [control::TASK]);
static EXECUTOR: Executor<1> = Executor::new();

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    embassy_nrf::init(Default::default());
    library::start(spawner);
    let main = async {
        adm::spawn!(control()).unwrap();
        Timer::after_millis(496).await;
        adm::stats(control::TASK)
    };
    let stats = EXECUTOR.run_nested(&TASKS, &adm::port::Embassy, main).await;
    let (jobs, late, polls) = (stats.jobs(), stats.late(), library::polls());
    defmt::info!(
        "{} jobs, {} late, beside {} of the library's polls",
        jobs,
        late,
        polls
    );
    semihosting::process::exit(i32::from(jobs != 50 || late > 0 || polls < 50));
}
