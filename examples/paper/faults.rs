//! The fault model, as docs/evaluation.md states it. Times are in microseconds.

use std::ops::Range;

use adm::testing::{Fault, Sim};
use adm::{Analysis, Instant, us};
use fastrand::Rng;

/// Every period divides it, so each burst begins with all tasks arriving together.
const BURST_PERIOD: u64 = 10_000_000;
const BURST_LENGTH: u64 = 200_000;

/// Twice the longest deadline after the burst. A job that runs later is above any load drawn.
const HORIZON: u64 = BURST_LENGTH + 400_000;

/// How far below its target a burst's load may be.
const TOLERANCE: f64 = 0.01;
const MOST_DRAWS: usize = 200;

/// What one burst does to one task.
#[derive(Clone, Default)]
struct Harm {
    re_executions: u8,
    overrun: u64,
    /// Counted from the start of the burst.
    extra_arrivals: Vec<u64>,
}

/// The faults of one burst, for each task in the order of declaration.
#[derive(Clone)]
pub struct Burst(Vec<Harm>);

struct Job {
    arrival: u64,
    rank: usize,
    cpu: u64,
    deadline: u64,
}

impl Burst {
    /// A burst with this worst-case effective load, where 1 is 100%. The first `sound` tasks are
    /// never struck.
    pub fn draw(tasks: &[Analysis], sound: usize, load: f64, rng: &mut Rng) -> Self {
        loop {
            let mut burst = Self(vec![Harm::default(); tasks.len()]);
            for _ in 0..MOST_DRAWS {
                let worse = burst.with_one_more_fault(tasks, sound, rng);
                match worse.load(tasks) {
                    reached if reached > load => {}
                    reached if reached >= load - TOLERANCE => return worse,
                    _ => burst = worse,
                }
            }
        }
    }

    fn with_one_more_fault(&self, tasks: &[Analysis], sound: usize, rng: &mut Rng) -> Self {
        let mut harms = self.0.clone();
        let mut index = rng.u8(sound as u8..tasks.len() as u8) as usize;
        match rng.u8(..3) {
            0 => harms[index].re_executions += 1,
            1 => harms[index].overrun += rng.u64(1..=tasks[index].wcet().as_micros()),
            _ => {
                while tasks[index].is_periodic() {
                    index = rng.u8(sound as u8..tasks.len() as u8) as usize;
                }
                harms[index].extra_arrivals.push(rng.u64(1..BURST_LENGTH));
            }
        }
        Self(harms)
    }

    /// The largest ratio of demand to deadline among the jobs that arrive in the burst.
    fn load(&self, tasks: &[Analysis]) -> f64 {
        let jobs = self.jobs(tasks);
        let in_burst = jobs.iter().take_while(|job| job.arrival < BURST_LENGTH);
        let ratios = in_burst
            .enumerate()
            .map(|(index, job)| demand(&jobs, index) as f64 / job.deadline as f64);
        ratios.fold(0.0, f64::max)
    }

    /// In the order of arrival.
    fn jobs(&self, tasks: &[Analysis]) -> Vec<Job> {
        let mut jobs = Vec::new();
        for (task, harm) in tasks.iter().zip(&self.0) {
            let wcet = task.wcet().as_micros();
            let added = wcet * u64::from(harm.re_executions) + harm.overrun;
            let regular = (0..HORIZON).step_by(task.period().as_micros() as usize);
            jobs.extend(
                regular
                    .chain(harm.extra_arrivals.iter().copied())
                    .map(|arrival| Job {
                        arrival,
                        rank: task.rank(),
                        cpu: wcet + if arrival < BURST_LENGTH { added } else { 0 },
                        deadline: task.deadline().as_micros(),
                    }),
            );
        }
        jobs.sort_by_key(|job| (job.arrival, job.rank));
        jobs
    }

    /// Makes it the burst of this number, counted from 0.
    pub fn inject(&self, sim: &mut Sim, tasks: &[Analysis], number: u64) {
        let time = burst_time(number);
        for (task, harm) in tasks.iter().map(Analysis::task).zip(&self.0) {
            if harm.re_executions > 0 {
                sim.inject(Fault::re_execution(task, harm.re_executions).during(time.clone()));
            }
            if harm.overrun > 0 {
                sim.inject(Fault::overrun(task, us(harm.overrun)).during(time.clone()));
            }
            // Unlike `Fault::early_arrival`, this leaves the task in phase for the next burst.
            for &after in &harm.extra_arrivals {
                sim.release(task, time.start + us(after));
            }
        }
    }
}

pub fn burst_time(number: u64) -> Range<Instant> {
    let start = Instant::from_micros(number * BURST_PERIOD);
    start..start + us(BURST_LENGTH)
}

/// Equation 1 for one job: the time from its arrival until no work that outranks it is left.
fn demand(jobs: &[Job], index: usize) -> u64 {
    let own = &jobs[index];
    let earlier = jobs[..=index].iter().filter(|job| job.rank <= own.rank);
    let mut end = earlier.fold(0, |end, job| job.arrival.max(end) + job.cpu);
    for job in &jobs[index + 1..] {
        if job.arrival >= end {
            break;
        }
        end += if job.rank < own.rank { job.cpu } else { 0 };
    }
    end - own.arrival
}
