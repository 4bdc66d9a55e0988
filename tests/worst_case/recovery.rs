//! Under isolation an endless loop is contained, and the set recovers from faults of any cost.

use adm::{EventKind, Policy, Surge};
use fastrand::Rng;

use super::case::{Case, NAMES, Set, Spec, Step, Yields};
use super::climb::{Attack, Verdict, assert_holds};
use super::draw::{Features, declarations, give_jobs};
use super::fault_free::keep_within_limits;
use super::run::{Outcome, programs, run};

/// No fault begins later, no deadline is longer, and the faults add up to no more.
const SMALL: u64 = 200;

/// Time enough to work off those faults with the CPU that is spare, and for a background task to
/// get its turn.
const END: u64 = 2800;
const MOST_LOAD: f64 = 0.7;

pub struct Recovery {
    /// One task ends in an endless loop. Otherwise any number have faults that pass.
    pub is_stuck: bool,
}

fn has_time_to_spare(case: &Case) -> bool {
    let stretch = case.tasks.iter().map(Spec::stretch).max().unwrap() + case.overhead;
    let ranked = &case.tasks[..case.ranked()];
    let load = ranked.iter().map(|spec| {
        let waits = spec.suspends.1 + u64::from(spec.suspends.0) * stretch;
        (spec.wcet + case.overhead + waits) as f64 / spec.period() as f64
    });
    let is_short = |spec: &Spec| spec.deadline <= SMALL && spec.period() >= 12;
    load.sum::<f64>() <= MOST_LOAD && ranked.iter().all(is_short)
}

/// When the last faulty job or background job has arrived, unless they are too many or too late.
fn last_fault(case: &Case) -> Option<u64> {
    let (mut last, mut total) = (0, 0);
    for (index, spec) in case.tasks.iter().enumerate() {
        if spec.is_faulty || !spec.is_ranked() {
            let wakes = spec.wakes.iter().map(|wake| wake.0 + wake.1);
            last = last.max(spec.arrivals().take(spec.jobs.len()).chain(wakes).max()?);
            total += spec.wakes.iter().map(|wake| wake.1).sum::<u64>();
            for step in programs(case, index).concat() {
                if let Step::Run(time) | Step::Sleep(time) = step {
                    total += time;
                }
            }
        }
    }
    (last.max(total) <= SMALL).then_some(last)
}

/// The first instant from `from` on at which none of these tasks has a job, or has had one
/// within `rest`.
fn first_lull(outcome: &Outcome, tasks: &[usize], from: u64, rest: u64) -> u64 {
    let mut jobs = Vec::new();
    for &task in tasks {
        let mut ends = outcome.events.iter().filter(|event| {
            event.task == NAMES[task] && matches!(event.kind, EventKind::Finished | EventKind::Shed)
        });
        for &(arrival, _) in &outcome.jobs[task] {
            jobs.push((arrival, ends.next().map_or(END, |end| end.at.as_micros())));
        }
    }
    jobs.sort_unstable();
    let extend = |lull: u64, (arrival, end): (u64, u64)| match arrival < lull {
        true => lull.max(end + rest),
        false => lull,
    };
    jobs.into_iter().fold(from, extend)
}

impl Attack for Recovery {
    fn draw(&self, rng: &mut Rng) -> Option<Case> {
        let features = Features::any(rng);
        let mut case = declarations(rng, Policy::Isolated, features);
        let (ranked, victim) = (case.ranked(), case.victim);
        let culprit = (victim + rng.usize(1..ranked)) % ranked;
        for (rank, spec) in case.tasks[..ranked].iter_mut().enumerate() {
            spec.is_faulty = rank == culprit || !self.is_stuck && rng.bool();
        }
        if self.is_stuck {
            // The rest of a preempted poll counts against the job after the one that was shed.
            for spec in &mut case.tasks {
                spec.sheds &= spec.yields != Yields::Preemptible;
            }
            (case.tasks[culprit].cost, case.tasks[culprit].sheds) = (rng.u32(2..=4), false);
        }
        keep_within_limits(&mut case);
        Some(case)
    }

    fn fit(&self, case: &mut Case) -> Option<()> {
        case.fit_deadlines()?;
        has_time_to_spare(case).then_some(())
    }

    fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
        give_jobs(rng, case);
        for spec in &mut case.tasks {
            if spec.is_faulty && self.is_stuck {
                spec.jobs.truncate(rng.usize(1..=2));
                let last = spec.jobs.last_mut().unwrap();
                last.steps.push(Step::Spin(rng.u64(1..=20)));
            }
        }
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        let spins = |&rank: &usize| {
            let steps = programs(case, rank).concat();
            steps.iter().any(|step| matches!(step, Step::Spin(_)))
        };
        let (stuck, sound): (Vec<_>, Vec<_>) = (0..case.ranked()).partition(spins);
        let is_promised =
            |&rank: &usize| !self.is_stuck || set.iter().nth(rank).unwrap().is_protected();
        let promised: Vec<_> = sound.iter().copied().filter(is_promised).collect();
        let mut from = last_fault(case).filter(|_| stuck.len() == usize::from(self.is_stuck))?;
        let (outcome, mut broken) = (run(case, set, END), None);
        for &rank in &stuck {
            let mut events = outcome.events.iter();
            match events
                .rfind(|event| event.task == NAMES[rank] && event.kind == EventKind::Runaway)
            {
                Some(event) => from = from.max(event.at.as_micros()),
                None => broken = Some(format!("`{}` is not reported", NAMES[rank])),
            }
        }
        // A past fault is forgotten only if the CPU rests, which beside an endless loop it never does.
        let rest = u64::from(!self.is_stuck);
        let lull = first_lull(&outcome, &sound, from.max(outcome.last_fault) + 1, rest);
        let lateness = |rank: usize| {
            outcome.worst_response(rank, lull) as i64 - case.tasks[rank].deadline as i64
        };
        // An event that had to wait dates from when it was taken, so the next one can seem early.
        let is_news =
            |kind: EventKind| kind.is_alert() && kind != EventKind::Surge(Surge::EarlyArrival);
        let mut alerts = outcome.events.iter().filter(|event| is_news(event.kind));
        let background = case.ranked()..case.tasks.len();
        let has_run = |task| outcome.steps.iter().any(|step| step.1 == task);
        if lull > END - 2 * SMALL {
            broken = Some("the sound tasks never catch up".into());
        } else if let Some(&late) = promised.iter().find(|&&rank| lateness(rank) > 0) {
            broken = Some(format!("`{}` is late after {lull}", NAMES[late]));
        } else if let Some(alert) = alerts.find(|at| !self.is_stuck && at.at.as_micros() > lull) {
            broken = Some(format!("an alert after {lull}: {alert}"));
        } else if !background.into_iter().all(has_run) {
            broken = Some("the background task starves".into());
        }
        Some(Verdict {
            excess: lateness(case.victim),
            broken,
            outcome,
        })
    }
}

#[test]
fn an_endless_loop_is_contained_whatever_it_costs() {
    assert_holds(&Recovery { is_stuck: true }, 20, 5, 0);
}

#[test]
fn once_faults_have_ended_every_task_is_on_time_again() {
    assert_holds(&Recovery { is_stuck: false }, 20, 5, 0);
}
