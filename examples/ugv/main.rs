//! One overload of the paper's vehicle, under DMS and under ADM.
//!
//! `cargo run --release --example ugv` runs it in virtual time, and `-- --real-time` on the wall clock.
//! `-- --svg > docs/img/overload.svg` draws the two schedules.

#[path = "../rp2040/src/vehicle.rs"]
mod vehicle;

use std::process::ExitCode;

use adm::testing::Sim;
use adm::trace::Trace;
use adm::{Config, Instant, JoinHandle, Policy, Stats, TaskSet, us};
use vehicle::{CRITICAL, OVERLOAD, OVERRUN_PERCENT, RUN_TIME, TASKS};

const CONFIG: Config = Config::new().overhead(us(50));
static DMS: TaskSet<11> = TaskSet::with_config(CONFIG.policy(Policy::Dms), TASKS);
static ADM: TaskSet<11> = TaskSet::with_config(CONFIG, TASKS);

/// Spawns the tasks. Each ends by itself, just short of the releases that follow `RUN_TIME`.
fn spawn_vehicle() -> [JoinHandle<impl Sized>; 11] {
    let start = adm::now();
    std::array::from_fn(|index| {
        let code = adm::timeout(RUN_TIME, vehicle::drive(index, start, OVERRUN_PERCENT));
        adm::spawn(TASKS[index], code).expect("it is in the set")
    })
}

async fn run_vehicle() -> [Stats; 11] {
    for task in spawn_vehicle() {
        task.await.expect("no task panics");
    }
    TASKS.map(adm::stats)
}

fn in_virtual_time(tasks: &TaskSet<11>) -> [Stats; 11] {
    Sim::new(tasks).block_on(RUN_TIME * 2, run_vehicle())
}

fn in_real_time(tasks: &TaskSet<11>) -> [Stats; 11] {
    adm::run(tasks, run_vehicle())
}

/// The overload under both policies, until the last job that it delays has ended.
fn picture() -> String {
    let [dms, adm] = [&DMS, &ADM].map(|tasks| {
        let mut sim = Sim::new(tasks);
        sim.record();
        sim.block_on(RUN_TIME * 2, run_vehicle());
        sim.trace().between(Instant::MIN, Instant::from_millis(560))
    });
    Trace::compare_svg(&[
        (
            "DMS, fixed priorities: an overload starves two of the three critical tasks at the top",
            &dms,
        ),
        (
            "ADM: in the same overload all three are on time, and the cheaper 50 Hz loops pay",
            &adm,
        ),
    ])
}

fn columns(stats: &Stats) -> String {
    let worst = stats.worst_response().as_micros() as f64 / 1000.0;
    let (jobs, late, shed, value) = (
        stats.jobs(),
        stats.late(),
        stats.shed(),
        stats.value_earned(),
    );
    format!("{jobs:4} {late:5} {shed:5} {worst:9.1} {value:6.0}")
}

fn names(keep: impl Fn(usize) -> bool) -> String {
    let kept: Vec<_> = (0..TASKS.len())
        .filter(|&index| keep(index))
        .map(|index| TASKS[index].name())
        .collect();
    if kept.is_empty() {
        "none".into()
    } else {
        kept.join(", ")
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (run, clock): (fn(&TaskSet<11>) -> [Stats; 11], _) = match &arguments[..] {
        [] => (in_virtual_time, "virtual time"),
        [flag] if flag == "--real-time" => (in_real_time, "real time"),
        [flag] if flag == "--svg" => {
            print!("{}", picture());
            return ExitCode::SUCCESS;
        }
        _ => {
            eprintln!("usage: ugv [--real-time | --svg]");
            return ExitCode::from(2);
        }
    };
    println!("{ADM}\n");
    println!(
        "Tasks 4 to 11 take {OVERRUN_PERCENT}% of their WCET for the first {} ms of {} ms, in {clock}.\n",
        OVERLOAD.as_millis(),
        RUN_TIME.as_millis()
    );
    let (dms, adm) = (run(&DMS), run(&ADM));
    let headings = "jobs  late  shed  worst ms  value";
    println!(
        "{:21} | {:33} | ADM\n{:21} | {headings} | {headings}",
        "", "DMS", ""
    );
    for (index, task) in TASKS.iter().enumerate() {
        let (dms, adm) = (columns(&dms[index]), columns(&adm[index]));
        println!("{:2} {:18} | {dms} | {adm}", index + 1, task.name());
    }
    println!();
    for (policy, stats) in [("DMS", &dms), ("ADM", &adm)] {
        let late = names(|index| index < CRITICAL && stats[index].late() > 0);
        println!("Critical tasks late under {policy}: {late}");
    }
    let price = names(|index| adm[index].late() > dms[index].late());
    println!("The price, late more often under ADM: {price}");
    ExitCode::SUCCESS
}
