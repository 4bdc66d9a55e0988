//! The same attacks on sets with services, best-effort tasks, named mutexes, jitter and changing rates.

use adm::Policy;
use fastrand::Rng;

use super::case::{Case, Change, Release, Set, Spec, Step};
use super::climb::{Attack, Verdict, assert_holds};
use super::fault_free::{Demand, SameAsDms, keep_within_limits};
use super::protection::attack;
use super::recovery::Recovery;

/// Changes a drawn case to have something of one kind, or gives `None` if it cannot.
type Kind = fn(&mut Rng, &mut Case) -> Option<()>;

/// Any task of these that the analysis covers.
fn any<'a>(rng: &mut Rng, case: &'a mut Case, fits: fn(&Spec) -> bool) -> Option<&'a mut Spec> {
    let tasks = case
        .tasks
        .iter_mut()
        .filter(|it| it.is_ranked() && fits(it));
    rng.choice(Vec::from_iter(tasks))
}

fn service(rng: &mut Rng, case: &mut Case) -> Option<()> {
    let spec = any(rng, case, |spec| spec.changes.is_empty())?;
    (spec.release, spec.allowance, spec.sheds) = (Release::Service, Some(0), false);
    (spec.suspends, spec.jitter) = ((0, 0), 0);
    Some(())
}

fn best_effort(rng: &mut Rng, case: &mut Case) -> Option<()> {
    let last = case.tasks.len() - 1;
    let others = case.ranked() - usize::from(case.tasks[last].is_ranked());
    (last != case.victim && others > 1).then_some(())?;
    let spec = &mut case.tasks[last];
    (spec.release, spec.is_faulty) = (Release::BestEffort, false);
    (spec.jitter, spec.rest) = (0, rng.u64(..40));
    spec.changes.clear();
    case.revalues = case.revalues.filter(|change| change.1 != last);
    Some(())
}

fn named_mutexes(rng: &mut Rng, case: &mut Case) -> Option<()> {
    let has_two = case.mutexes == 2;
    for spec in &mut case.tasks {
        let shorter = Some(rng.u64(0..2) * rng.u64(0..8));
        spec.locks = match rng.u8(..8) {
            0 => None,
            1 | 2 if has_two => Some([None, Some(0)]),
            3 if has_two => Some([shorter, Some(0)]),
            4 if has_two => Some([Some(0), shorter]),
            _ => Some([Some(0), None]),
        };
    }
    (case.tasks.iter().filter(|spec| spec.hold > 0).count() > 2).then_some(())
}

fn jitter(rng: &mut Rng, case: &mut Case) -> Option<()> {
    let is_sporadic = |spec: &Spec| matches!(spec.release, Release::Trigger | Release::JobOn);
    let spec = any(rng, case, is_sporadic)?;
    (spec.jitter, spec.rest) = (rng.u64(1..=40), rng.u64(0..2) * spec.rest);
    Some(())
}

fn changing_rate(rng: &mut Rng, case: &mut Case) -> Option<()> {
    let spec = any(rng, case, |spec| spec.release == Release::Periodic)?;
    let slow = Change::Slow(rng.u64(1..=60));
    let changes = [slow, Change::Slow(0), Change::Pause, Change::Resume];
    let chosen = [&changes[..2], &changes[2..], &changes][rng.usize(..3)];
    let mut at = 0;
    for &change in chosen {
        at += rng.u64(1..=40);
        spec.changes.push((at, change));
    }
    Some(())
}

const KINDS: [Kind; 5] = [service, best_effort, named_mutexes, jitter, changing_rate];

/// An attack whose every case has this kind, and perhaps others.
struct With<A>(Kind, A);

impl<A: Attack> Attack for With<A> {
    fn draw(&self, rng: &mut Rng) -> Option<Case> {
        let mut case = self.1.draw(rng)?;
        keep_within_limits(&mut case);
        for kind in KINDS {
            if rng.u8(..5) == 0 {
                kind(rng, &mut case);
            }
        }
        (self.0)(rng, &mut case)?;
        keep_within_limits(&mut case);
        case.fit_deadlines()?;
        Some(case)
    }

    fn fit(&self, case: &mut Case) -> Option<()> {
        self.1.fit(case)
    }

    fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
        self.1.give_jobs(rng, case);
        // A service's worst is to begin its period with next to nothing, and save the rest.
        let meeting = case.tasks[case.victim].jobs[0].at;
        for spec in case
            .tasks
            .iter_mut()
            .filter(|it| it.release == Release::Service)
        {
            if !spec.is_faulty && rng.bool() {
                let mut job = spec.jobs[0].clone();
                (job.at, job.fills) = (meeting.max(spec.period()), true);
                spec.jobs = vec![job; 3];
                (spec.jobs[0].steps, spec.jobs[0].fills) = (vec![Step::Run(1)], false);
                spec.jobs[0].at = (spec.jobs[1].at + spec.wcet).saturating_sub(spec.period() + 1);
            }
        }
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        self.1.judge(case, set)
    }
}

/// Recovery is judged by the arrivals that were planned, and by the alerts of every task.
fn recovery(is_stuck: bool) -> impl Attack {
    struct Planned(With<Recovery>);
    impl Attack for Planned {
        fn draw(&self, rng: &mut Rng) -> Option<Case> {
            let is_planned = |case: &Case| !case.tasks.iter().any(Spec::has_unplanned_jobs);
            self.0.draw(rng).filter(is_planned)
        }
        fn fit(&self, case: &mut Case) -> Option<()> {
            self.0.fit(case)
        }
        fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
            self.0.give_jobs(rng, case);
        }
        fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
            self.0.judge(case, set)
        }
    }
    Planned(With(jitter, Recovery { is_stuck }))
}

#[test]
fn a_set_with_jitter_contains_a_loop_and_recovers() {
    assert_holds(&recovery(true), 4, 5, 0);
    assert_holds(&recovery(false), 4, 5, 0);
}

macro_rules! promises {
    ($($kind:ident),*) => {$(
        mod $kind {
            use super::*;

            #[test]
            fn no_job_takes_longer_than_its_demand() {
                assert_holds(&With($kind, Demand), 4, 100, 100);
            }

            #[test]
            fn every_policy_is_dms_and_raises_no_alert() {
                assert_holds(&With($kind, SameAsDms(Policy::Isolated)), 8, 20, 0);
                assert_holds(&With($kind, SameAsDms(Policy::Adm)), 3, 20, 0);
            }

            #[test]
            fn protected_tasks_stay_on_time() {
                if stringify!($kind) != "named_mutexes" {
                    assert_holds(&With($kind, attack(Policy::Isolated, false)), 3, 100, 100);
                }
                assert_holds(&With($kind, attack(Policy::Isolated, true)), 2, 100, 100);
                assert_holds(&With($kind, attack(Policy::Adm, true)), 1, 100, 100);
            }
        }
    )*};
}

promises!(service, best_effort, named_mutexes, jitter, changing_rate);
