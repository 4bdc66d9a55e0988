//! A sound, protected task is never late because of the faults that its policy covers.

use adm::{Analysis, EventKind, Policy};
use fastrand::Rng;

use super::case::{Case, NAMES, Set, Step, Yields};
use super::climb::{Attack, Verdict, assert_holds};
use super::draw::{Features, declarations, give_jobs};
use super::fault_free::{end_of, keep_within_limits};
use super::run::run;

/// Whether the promise to `sound` holds whatever `other` does.
pub fn may_fail(case: &Case, sound: usize, other: usize) -> bool {
    let (own, spec) = (case.tasks[sound].cost, &case.tasks[other]);
    other != sound
        && match case.policy {
            Policy::Isolated => spec.cost <= own || spec.allowance == Some(0),
            _ => spec.cost < own || spec.cost == own && other > sound,
        }
}

/// Whether the task is sound, and the faults are such as protection is about.
fn could_be_covered(case: &Case, rank: usize) -> bool {
    (0..case.ranked()).all(|other| !case.tasks[other].is_faulty || may_fail(case, rank, other))
}

fn covered(case: &Case, set: &Set) -> Vec<usize> {
    let protected = set.iter().filter(|task| task.is_protected());
    let ranks = protected.map(|task| task.rank());
    ranks.filter(|&rank| could_be_covered(case, rank)).collect()
}

/// `W + WCET - 1`: the latest that a job ends which has never waited until its window closes.
pub fn latest_with_open_window(case: &Case, task: Analysis) -> i64 {
    let spec = &case.tasks[task.rank()];
    let others = (0..case.tasks.len()).filter(|&other| other != task.rank());
    let stretch = others.map(|other| case.tasks[other].stretch()).max();
    let to_end = spec.sheds && (spec.hold > 0 || spec.suspends.0 > 0);
    let needs = spec.wcet + case.overhead + spec.suspends.1 + u64::from(to_end);
    let latest_start = spec.deadline as i64 - (needs + stretch.unwrap() + case.overhead) as i64;
    let width = (task.demand() + task.spare()).as_micros() as i64;
    latest_start.min(width) + spec.wcet as i64 - 1
}

fn response_when_lending(case: &Case, task: Analysis) -> u64 {
    let beside_faults = task.escalated_demand().unwrap().as_micros();
    latest_with_open_window(case, task).max(beside_faults as i64) as u64
}

/// Has each task cost more than those before it, and close its window soon, with the victim last.
fn make_takers(rng: &mut Rng, case: &mut Case) {
    case.victim = case.ranked() - 1;
    for (cost, spec) in (1..).zip(&mut case.tasks) {
        (spec.cost, spec.allowance, spec.sheds) = (cost, Some(500), false);
        (spec.is_tight, spec.laxity) = (cost as usize != case.victim + 1, 0);
    }
    // A budget that is shorter than the others' stretches, and comes often.
    let first = &mut case.tasks[0];
    (first.wcet, first.yields) = (rng.u64(1..=2), Yields::Stretch(1));
    (first.suspends, first.hold, first.rest) = ((0, 0), 0, 0);
}

/// Gives a sound task reason to take from the victim, which must then not count as protected.
fn make_costlier_task_tight(case: &mut Case) {
    let last = case.ranked() - 1;
    case.victim = 0;
    for (rank, spec) in case.tasks.iter_mut().enumerate() {
        (spec.cost, spec.allowance) = (1 + u32::from(rank == last), None);
        (spec.is_tight, spec.laxity, spec.rest) = (rank == last, 0, 0);
    }
}

/// Makes holds long beside the budgets and stretches, for which `G` leaves room enough to hide them.
fn make_holds_matter(rng: &mut Rng, case: &mut Case) {
    for spec in &mut case.tasks {
        spec.yields = *rng
            .choice(&[Yields::Preemptible, Yields::Stretch(1)])
            .unwrap();
        (spec.wcet, spec.suspends.0) = (rng.u64(1..=3).pow(2), spec.suspends.0.min(1));
        spec.suspends.1 = spec.suspends.0.into();
        spec.hold = u64::from(spec.hold > 0) * if rng.bool() { 1 } else { rng.u64(4..=16) };
        spec.allowance = spec
            .allowance
            .filter(|&allowance| allowance == 0)
            .or(Some(500));
    }
    let victim = &mut case.tasks[case.victim];
    (victim.wcet, victim.laxity) = (rng.u64(1..=36), rng.u64(0..2) * rng.u64(0..40));
}

struct Protection {
    policy: Policy,
    mutexes: bool,
}

impl Attack for Protection {
    fn draw(&self, rng: &mut Rng) -> Option<Case> {
        let features = Features {
            mutexes: self.mutexes,
            ..Features::any(rng)
        };
        let mut case = declarations(rng, self.policy, features);
        if self.mutexes && rng.u8(..4) > 0 {
            make_holds_matter(rng, &mut case);
        }
        match rng.u8(..8) {
            0 | 1 => make_takers(rng, &mut case),
            2 => make_costlier_task_tight(&mut case),
            _ => {}
        }
        for other in 0..case.ranked() {
            case.tasks[other].is_faulty = may_fail(&case, case.victim, other) && rng.u8(..5) > 0;
        }
        if self.policy == Policy::Isolated && rng.u8(..8) == 0 {
            case.revalues = Some((rng.u64(0..40), rng.usize(..case.ranked()), rng.u32(1..=4)));
        }
        keep_within_limits(&mut case);
        case.tasks.iter().any(|spec| spec.is_faulty).then_some(case)
    }

    fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
        give_jobs(rng, case);
        for spec in &mut case.tasks {
            if spec.is_faulty && rng.u8(..5) == 0 {
                spec.jobs[0]
                    .steps
                    .push(Step::Spin(spec.wcet + case.overhead));
            }
        }
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        judge_protection(case, set)
    }
}

pub fn judge_protection(case: &Case, set: &Set) -> Option<Verdict> {
    let mut ranks = covered(case, set);
    if case.revalues.is_some() {
        let later = case.revalued();
        let still = covered(&later, &later.set()?);
        ranks.retain(|rank| still.contains(rank));
    }
    if !ranks.contains(&case.victim) {
        return None;
    }
    let outcome = run(case, set, end_of(case));
    let lateness =
        |rank: usize| outcome.worst_response(rank, 0) as i64 - case.tasks[rank].deadline as i64;
    let keeps_windows_open = case.policy == Policy::Isolated && case.revalues.is_none();
    let mut broken = (outcome.needless_wait(case))
        .map(|(task, at)| format!("the CPU idles at {at} though `{}` is ready", NAMES[task]));
    for &rank in &ranks {
        let has = |kind| {
            let mut events = outcome.events.iter();
            events.any(|event| event.task == NAMES[rank] && event.kind == kind)
        };
        let counted = outcome.sim.stats(case.tasks[rank].task(rank)).late();
        if lateness(rank) > 0 || counted > 0 || has(EventKind::Missed) {
            broken = Some(format!("`{}` is late by {}", NAMES[rank], lateness(rank)));
            break;
        }
        // It would then take from cheaper tasks, and break the promise to them.
        if keeps_windows_open && has(EventKind::WindowClosed) {
            broken = Some(format!("`{}` has lent more than it can", NAMES[rank]));
        }
    }
    let bound = match keeps_windows_open {
        true => response_when_lending(case, set.iter().nth(case.victim)?),
        false => case.tasks[case.victim].deadline,
    };
    Some(Verdict {
        excess: outcome.worst_response(case.victim, 0) as i64 - bound as i64,
        broken,
        outcome,
    })
}

pub fn attack(policy: Policy, mutexes: bool) -> impl Attack {
    Protection { policy, mutexes }
}

#[test]
fn isolation_keeps_protected_tasks_on_time() {
    assert_holds(&attack(Policy::Isolated, false), 10, 200, 200);
}

#[test]
fn isolation_keeps_protected_tasks_on_time_with_mutexes() {
    assert_holds(&attack(Policy::Isolated, true), 6, 200, 400);
}

#[test]
fn the_papers_rule_keeps_protected_tasks_on_time() {
    assert_holds(&attack(Policy::Adm, false), 4, 150, 150);
}

#[test]
fn the_papers_rule_keeps_protected_tasks_on_time_with_mutexes() {
    assert_holds(&attack(Policy::Adm, true), 4, 150, 150);
}
