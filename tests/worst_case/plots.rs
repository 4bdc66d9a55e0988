//! Attacks on protection that take several tasks acting in concert, which drawing seldom finds.
//! Each gives the set and the jobs, and leaves their timing and details to the search.

use adm::{Policy, Window};
use fastrand::Rng;

use super::case::Step::{self, Lock, Run, Sleep, Spin, Unlock};
use super::case::{Case, Job, Release, Set, Spec, Yields};
use super::climb::{Attack, Verdict, assert_holds};
use super::protection::judge_protection;

/// The tasks in rank order, and which is the victim.
struct Plot(Vec<Spec>, usize);

impl Attack for Plot {
    fn draw(&self, _: &mut Rng) -> Option<Case> {
        Some(Case {
            policy: Policy::Isolated,
            window: Window::Guarded,
            overhead: 0,
            mutexes: 2,
            tasks: self.0.clone(),
            victim: self.1,
            revalues: None,
        })
    }

    fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
        for (spec, planned) in case.tasks.iter_mut().zip(&self.0) {
            spec.jobs[0].at = planned.jobs[0].at + rng.u64(0..2) * rng.u64(..spec.period().min(30));
        }
    }

    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict> {
        judge_protection(case, set)
    }
}

fn assert_foiled(tasks: &[Spec], victim: usize) {
    assert_holds(&Plot(tasks.to_vec(), victim), 1, 150, 0);
}

/// A sound, preemptible task whose first job comes `at`.
fn sound(wcet: u64, cost: u32, at: u64, steps: Vec<Step>) -> Spec {
    let fills = true;
    Spec {
        release: Release::Trigger,
        yields: Yields::Preemptible,
        wcet,
        suspends: (0, 0),
        hold: 0,
        locks: None,
        jitter: 0,
        changes: Vec::new(),
        deadline: 0,
        rest: 0,
        laxity: 0,
        is_tight: false,
        cost,
        allowance: Some(500),
        sheds: false,
        is_faulty: false,
        jobs: vec![Job { at, steps, fills }],
        wakes: Vec::new(),
    }
}

impl Spec {
    fn faulty(mut self) -> Self {
        self.is_faulty = true;
        self
    }

    fn tight(mut self) -> Self {
        self.is_tight = true;
        self
    }

    fn holding(mut self, hold: u64) -> Self {
        self.hold = hold;
        self
    }

    fn sleeping(mut self, time: u64) -> Self {
        self.suspends = (1, time);
        self
    }

    fn in_stretches(mut self, stretch: u64) -> Self {
        self.yields = Yields::Stretch(stretch);
        self
    }

    fn spaced(mut self, laxity: u64, rest: u64) -> Self {
        (self.laxity, self.rest) = (laxity, rest);
        self
    }
}

fn holds_back_to_back(mutex: usize, count: usize) -> Vec<Step> {
    [Lock(mutex), Run(10), Unlock(mutex)].repeat(count)
}

fn locks_often() -> Vec<Step> {
    [Lock(0), Unlock(0), Run(1)].repeat(16)
}

#[test]
fn a_taker_cannot_overdraw_anothers_budget() {
    let small = sound(1, 1, 60, vec![]).in_stretches(1).spaced(0, 30);
    let taker = sound(11, 2, 1, vec![Spin(10)]).in_stretches(10).faulty();
    assert_foiled(&[small, taker.spaced(0, 60), sound(1, 3, 50, vec![])], 2);
}

#[test]
fn a_task_that_a_sound_costlier_one_may_take_from_is_not_protected() {
    let cheap = sound(12, 1, 60, vec![]);
    let stuck = sound(11, 1, 1, vec![Spin(10)]).in_stretches(10).faulty();
    let costlier = sound(8, 2, 60, vec![]).tight();
    let bystander = sound(1, 3, 150, vec![]);
    let stuck = stuck.spaced(0, 40);
    assert_foiled(&[cheap, stuck, costlier, bystander], 3);
}

#[test]
fn a_taker_cannot_lock_again_and_again_ahead_of_a_waiter() {
    let small = sound(1, 1, 1, vec![]).in_stretches(1).tight();
    let taker = sound(1, 2, 1, holds_back_to_back(0, 16)).in_stretches(1);
    let taker = taker.holding(10).tight().spaced(0, 50).faulty();
    let victim = sound(33, 3, 2, locks_often()).holding(1);
    assert_foiled(&[small, taker, victim], 2);
}

#[test]
fn a_borrower_cannot_sleep_on_a_mutex_for_free() {
    let steps = [Lock(0), Sleep(8), Unlock(0)].repeat(16);
    let sleeper = sound(1, 1, 1, steps).holding(8).sleeping(8);
    let victim = sound(16, 2, 2, locks_often()).holding(1).spaced(20, 0);
    assert_foiled(&[sleeper.spaced(0, 200).faulty(), victim], 1);
}

#[test]
fn a_hold_that_a_borrower_begins_is_lent_in_full() {
    let mut steps = [Sleep(10), Lock(0), Run(10), Unlock(0)].repeat(3);
    steps.push(Spin(1));
    let holder = sound(1, 1, 1, steps).holding(10).spaced(0, 400).faulty();
    let waiter = sound(1, 1, 11, vec![Lock(0)]).holding(1).spaced(2, 5);
    let victim = sound(60, 2, 2, vec![]).spaced(100, 0);
    assert_foiled(&[holder, waiter, victim], 2);
}

#[test]
fn a_budget_that_holds_have_put_off_is_allowed_for() {
    let steps = [Sleep(1), Lock(0), Unlock(0)].repeat(2);
    let waiter = sound(12, 1, 1, steps).holding(1).spaced(0, 2).faulty();
    let holder = sound(40, 1, 1, holds_back_to_back(0, 4)).holding(10);
    let victim = sound(1, 2, 13, vec![]);
    assert_foiled(&[waiter, victim, holder.spaced(0, 200)], 1);
}
