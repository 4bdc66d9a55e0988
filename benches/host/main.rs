//! Host benchmarks. Each line of output is a name, a figure and its unit.
//!
//! `cargo bench -p adm-bench` runs them all, and `-- yield` those whose group has that name.

mod growth;
mod jitter;
mod simulated;
mod yields;

use std::time::Instant;

use adm::{Task, us};

const TASKS: usize = 11;
const NAMES: [&str; TASKS] = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k"];

/// How often each contender runs.
const ROUNDS: usize = 300;

/// A name, and one round that gives a figure.
type Contender<'a> = (&'a str, &'a dyn Fn() -> f64);

/// The period of task `index` in microseconds, as in the firmware.
const fn period_micros(index: usize) -> u64 {
    5000 + 737 * index as u64
}

fn periodic_tasks() -> [Task; TASKS] {
    std::array::from_fn(|index| Task::periodic(NAMES[index], us(period_micros(index))).wcet(us(40)))
}

/// The nanoseconds that `work` takes for each of the units that it says it has done.
fn nanos_each(work: impl FnOnce() -> u64) -> f64 {
    let start = Instant::now();
    let units = work();
    start.elapsed().as_nanos() as f64 / units as f64
}

/// The figure that this share of all the figures does not exceed.
fn quantile(figures: &mut [f64], share: f64) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[((figures.len() - 1) as f64 * share) as usize]
}

fn report(name: &str, figure: f64, unit: &str) {
    println!("{name:<36} {figure:>12.1} {unit}");
}

/// Reports each contender's best time. They take turns, so that other load hits all alike.
fn race(rounds: usize, contenders: &[Contender<'_>]) {
    let mut figures = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        for ((_, round), figures) in contenders.iter().zip(&mut figures) {
            figures.push(round());
        }
    }
    for ((name, _), figures) in contenders.iter().zip(&mut figures) {
        report(name, quantile(figures, 0.0), "ns");
    }
}

fn main() {
    let groups: [(&str, fn()); 4] = [
        ("yield", yields::run),
        ("virtual", simulated::run),
        ("growth", growth::run),
        ("jitter", jitter::run),
    ];
    let arguments = std::env::args().skip(1);
    let wanted: Vec<_> = arguments.filter(|word| !word.starts_with('-')).collect();
    for (name, run) in groups {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            run();
        }
    }
}
