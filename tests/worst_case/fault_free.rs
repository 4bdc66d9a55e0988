//! With no fault, no job takes longer than its demand, every policy is DMS, and there is no alert.

use adm::{Event, Policy, Window, us};
use fastrand::Rng;

use super::case::{Case, NAMES, Release, Set, Spec, Step, Yields};
use super::climb::{Attack, Verdict, assert_holds};
use super::draw::{Features, declarations, give_jobs};
use super::family;
use super::run::{Outcome, run};

/// When the victim's last listed job is past its deadline.
pub fn end_of(case: &Case) -> u64 {
    let spec = &case.tasks[case.victim];
    spec.arrivals().nth(spec.jobs.len() - 1).unwrap() + spec.deadline + 2
}

/// Leaves one mutex where the manual states a limit: to holders that suspend and are faulty or in
/// the background.
pub fn keep_within_limits(case: &mut Case) {
    let is_unbounded =
        |spec: &&Spec| spec.can_sleep_under_lock() && (spec.is_faulty || !spec.is_ranked());
    let mut before_last = case.tasks[..case.ranked() - 1].iter();
    let outranks = case.policy == Policy::Isolated && before_last.any(|spec| is_unbounded(&spec));
    if outranks || case.tasks.iter().filter(is_unbounded).count() > 1 {
        case.mutexes = 1;
    }
}

pub fn judge_demands(case: &Case, set: &Set) -> Verdict {
    let outcome = run(case, set, end_of(case));
    let (mut excess, mut broken) = (0, None);
    for (rank, task) in set.iter().enumerate().take(case.ranked()) {
        let (response, demand) = (outcome.worst_response(rank, 0), task.demand().as_micros());
        if rank == case.victim {
            excess = response as i64 - demand as i64;
        }
        if response > demand {
            broken = Some(format!("`{}` takes {response}", NAMES[rank]));
        } else if outcome.sim.stats(task.task()).late() > 0 {
            broken = Some(format!("`{}` counts as late", NAMES[rank]));
        }
    }
    Verdict {
        excess,
        broken,
        outcome,
    }
}

pub struct Demand;

impl Attack for Demand {
    fn draw(&self, rng: &mut Rng) -> Option<Case> {
        if let Some(family) = family::ALL.get(rng.usize(..2 * family::ALL.len())) {
            return family.draw(rng, Policy::Dms);
        }
        let features = Features::any(rng);
        Some(declarations(rng, Policy::Dms, features))
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        Some(judge_demands(case, set))
    }
}

#[test]
fn no_job_takes_longer_than_its_demand() {
    assert_holds(&Demand, 15, 150, 150);
}

/// One job that locks two mutexes by turns, beside two holders that suspend.
struct Sleepers;

impl Attack for Sleepers {
    fn draw(&self, rng: &mut Rng) -> Option<Case> {
        let features = Features {
            suspension: true,
            mutexes: true,
            overhead: false,
        };
        let mut case = declarations(rng, Policy::Dms, features);
        (case.victim, case.mutexes) = (0, 2);
        let (first, rest) = case.tasks.split_first_mut()?;
        (first.hold, first.suspends) = (1, (0, 0));
        let is_preemptible = rng.bool();
        for spec in rest.iter_mut() {
            spec.wcet = spec.wcet.max(3 * spec.hold);
            if is_preemptible {
                spec.yields = Yields::Preemptible;
            }
        }
        let sleepers = rest.iter().filter(|spec| spec.can_sleep_under_lock());
        (sleepers.count() == 2).then_some(case)
    }

    fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
        give_jobs(rng, case);
        let by_turns = [0, 1].map(|mutex| [Step::Lock(mutex), Step::Unlock(mutex)]);
        case.tasks[0].jobs[0].steps = by_turns.concat().repeat(4);
        let sleepers = case
            .tasks
            .iter_mut()
            .filter(|spec| spec.can_sleep_under_lock());
        for (mutex, spec) in sleepers.enumerate() {
            // A holder that sleeps last is still asleep when the other unlocks.
            let mut hold = vec![Step::Lock(mutex), Step::Run(rng.u64(0..spec.hold))];
            hold.extend([Step::Sleep(rng.u64(1..=2))].repeat(rng.usize(1..=2)));
            hold.push(Step::Unlock(mutex));
            spec.jobs
                .iter_mut()
                .for_each(|job| job.steps = hold.repeat(4));
        }
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        Some(judge_demands(case, set))
    }
}

#[test]
fn no_job_waits_too_long_for_holders_that_suspend() {
    assert_holds(&Sleepers, 2, 100, 300);
}

pub struct SameAsDms(pub Policy);

/// When each piece of computation ended, and whose it was.
fn schedule(outcome: &Outcome) -> Vec<(u64, usize, Step)> {
    let is_run = |step: &(u64, usize, Step)| step.0 < outcome.end && matches!(step.2, Step::Run(_));
    outcome.steps.iter().copied().filter(is_run).collect()
}

impl Attack for SameAsDms {
    fn draw(&self, rng: &mut Rng) -> Option<Case> {
        let features = Features::any(rng);
        let mut case = declarations(rng, self.0, features);
        let windows = [Window::Minimum, Window::Maximum, Window::Fixed(us(3))];
        case.window = *windows.get(rng.usize(..6)).unwrap_or(&Window::Guarded);
        // Half the sets have their deadlines at the demand, whether or not that protects them.
        if rng.bool() {
            case.policy = Policy::Dms;
        }
        case.fit_deadlines()?;
        case.policy = self.0;
        Some(case)
    }

    fn fit(&self, _: &mut Case) -> Option<()> {
        Some(())
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        let mut plain = case.clone();
        plain.policy = Policy::Dms;
        let expected = schedule(&run(&plain, &plain.set()?, end_of(case)));
        let mut verdict = judge_demands(case, set);
        let mut events = verdict.outcome.events.iter();
        let is_best_effort = |rank| case.tasks[usize::from(rank)].release == Release::BestEffort;
        let is_alert = |it: &&Event| it.kind.is_alert() && !it.rank.is_some_and(is_best_effort);
        if let Some(alert) = events.find(is_alert) {
            verdict.broken = Some(format!("an alert: {alert}"));
        } else if schedule(&verdict.outcome) != expected {
            verdict.broken = Some(format!("DMS gives {expected:?}"));
        }
        Some(verdict)
    }
}

#[test]
fn isolation_is_dms_and_raises_no_alert() {
    assert_holds(&SameAsDms(Policy::Isolated), 40, 25, 0);
}

#[test]
fn the_papers_rule_is_dms_and_raises_no_alert() {
    assert_holds(&SameAsDms(Policy::Adm), 20, 25, 0);
}
