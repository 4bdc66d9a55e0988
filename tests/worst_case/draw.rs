//! Draws cases, and changes them a little at a time.

use std::cmp::Ordering;

use adm::{Policy, Window};
use fastrand::Rng;

use super::case::{Case, Job, Release, Spec, Step, Yields};

const MOST_STEPS: usize = 48;
const MOST_LISTED_JOBS: usize = 8;

/// What the tasks of a set may do.
#[derive(Clone, Copy, Debug)]
pub struct Features {
    pub suspension: bool,
    pub mutexes: bool,
    pub overhead: bool,
}

impl Features {
    pub const NONE: Self = Self {
        suspension: false,
        mutexes: false,
        overhead: false,
    };

    pub fn any(rng: &mut Rng) -> Self {
        Self {
            suspension: rng.u8(..3) > 0,
            mutexes: rng.bool(),
            overhead: rng.u8(..5) == 0,
        }
    }
}

fn one_of<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Zero half the time.
fn up_to(rng: &mut Rng, most: u64) -> u64 {
    rng.u64(0..2) * rng.u64(0..=most)
}

/// Two to four tasks with deadlines and perhaps one without, with no faults, jobs or deadlines yet.
pub fn declarations(rng: &mut Rng, policy: Policy, features: Features) -> Case {
    let ranked = one_of(rng, &[2, 2, 3, 3, 3, 4]);
    let (count, preemptible) = (ranked + rng.usize(..4) / 3, one_of(rng, &[0, 0, 1, 4]));
    // One tight deadline can leave no task anything to lend.
    let is_roomy = rng.u8(..4) == 0;
    let spec = |index| {
        // Some jobs have several full stretches, to block another more than once.
        let longest = rng.u64(1..=12);
        let wcet = longest
            * if index > 0 {
                one_of(rng, &[1, 1, 1, 3])
            } else {
                1
            };
        let release = [Release::Periodic, Release::Trigger, Release::JobOn];
        let times = u8::from(features.suspension) * one_of(rng, &[0, 0, 0, 1, 1, 2, 3]);
        let asleep = u64::from(times) + u64::from(times > 0) * up_to(rng, 6);
        let holds = features.mutexes && rng.u8(..4) > 0;
        Spec {
            release: match index < ranked {
                true => one_of(rng, &release),
                false => Release::Background,
            },
            yields: match rng.u8(..4) {
                roll if roll < preemptible => Yields::Preemptible,
                3 if index < ranked => Yields::Undeclared,
                _ => Yields::Stretch(rng.u64(1..=wcet).min(longest)),
            },
            wcet,
            suspends: (times, asleep),
            hold: u64::from(holds) * rng.u64(1..=longest + asleep),
            locks: None,
            jitter: 0,
            changes: Vec::new(),
            deadline: 0,
            rest: up_to(rng, 60),
            laxity: u64::from(is_roomy || rng.u8(..4) == 0) * rng.u64(0..40),
            is_tight: !is_roomy && rng.u8(..4) == 0,
            cost: rng.u32(1..=3),
            allowance: one_of(rng, &[None, None, Some(0), Some(5)]),
            sheds: rng.u8(..4) == 0,
            is_faulty: false,
            jobs: vec![Job {
                at: 0,
                steps: Vec::new(),
                fills: true,
            }],
            wakes: Vec::new(),
        }
    };
    let tasks = (0..count).map(spec).collect();
    Case {
        policy,
        window: Window::Guarded,
        overhead: u64::from(features.overhead) * rng.u64(1..=3),
        mutexes: rng.usize(1..=2),
        tasks,
        victim: rng.usize(..ranked),
        revalues: None,
    }
}

/// Gives each task jobs that come close together. The deadlines must be fitted.
pub fn give_jobs(rng: &mut Rng, case: &mut Case) {
    let blocker = &case.tasks[rng.usize(..case.tasks.len())];
    let stretch = blocker.stretch().max(blocker.hold);
    let starts = [
        0,
        0,
        stretch * rng.u64(1..=3),
        rng.u64(0..=case.tasks[0].period()),
    ];
    let head_start = one_of(rng, &starts);
    let meeting = head_start + rng.u64(2..=case.tasks[case.victim].period() + 12);
    for (index, spec) in case.tasks.iter_mut().enumerate() {
        let count = match (index == case.victim, spec.is_faulty) {
            (true, _) => 1,
            (_, true) => rng.usize(2..=5),
            _ => rng.usize(1..=3),
        };
        let early = match index.cmp(&case.victim) {
            _ if spec.is_faulty => up_to(rng, meeting),
            Ordering::Greater => head_start + rng.u64(1..=2),
            Ordering::Less => head_start,
            Ordering::Equal => 0,
        };
        let mut at = meeting.saturating_sub(early);
        let (first, later) = (habit(rng, spec), habit(rng, spec));
        let job = |number| {
            let job = Job {
                at,
                steps: if number == 0 { &first } else { &later }.clone(),
                fills: true,
            };
            at += up_to(rng, 20);
            job
        };
        spec.jobs = (0..count).map(job).collect();
        spec.wakes.clear();
        if rng.u8(..4) == 0 {
            let at = spec.jobs[0].at + rng.u64(..spec.period());
            spec.wakes.push((at, rng.u64(0..2) * length(rng, spec)));
        }
    }
}

/// A job to start from. Worst cases are made of one thing done over and over.
fn habit(rng: &mut Rng, spec: &Spec) -> Vec<Step> {
    use Step::{Lock, Run, Sleep, Unlock};
    let (mutex, sleeps) = (rng.usize(..2), spec.suspends.0 > 0 || spec.is_faulty);
    let (lock, unlock) = (Lock(mutex), Unlock(mutex));
    let steps = match rng.u8(..12) {
        0 | 1 => Vec::new(),
        2 | 3 if sleeps => vec![Sleep(1), lock, unlock],
        4 | 5 if spec.hold > 0 => vec![lock, Run(spec.hold), unlock],
        6 if spec.hold > 0 => vec![Lock(0), Unlock(0), Lock(1), Unlock(1), Run(rng.u64(0..=2))],
        7 | 8 if spec.can_sleep_under_lock() => {
            let time = one_of(rng, &[1, spec.hold]);
            vec![
                lock,
                Sleep(time),
                unlock,
                Lock(1 - mutex),
                Unlock(1 - mutex),
            ]
        }
        _ => (0..rng.usize(1..4))
            .flat_map(|_| phrase(rng, spec))
            .collect(),
    };
    let most = MOST_STEPS / steps.len().max(1);
    steps.repeat(one_of(rng, &[1, 2, 3, 4, most, most]).min(most))
}

/// A time that is likely to matter to this task.
fn length(rng: &mut Rng, spec: &Spec) -> u64 {
    let times = [spec.wcet, spec.stretch(), spec.hold, spec.suspends.1];
    match rng.u8(..8) {
        0 | 1 => 1,
        2 | 3 => rng.u64(1..=12),
        4 if spec.is_faulty => rng.u64(1..=2 * spec.period()),
        _ => (one_of(rng, &times).saturating_sub(up_to(rng, 1))).max(1),
    }
}

/// A step, or a whole hold.
fn phrase(rng: &mut Rng, spec: &Spec) -> Vec<Step> {
    let sleeps = spec.suspends.0 > 0 || spec.is_faulty;
    let (mutex, time) = (rng.usize(..2), length(rng, spec));
    match rng.u8(..10) {
        0..=3 if spec.hold > 0 => {
            let mut steps = vec![Step::Lock(mutex)];
            for _ in 0..up_to(rng, spec.suspends.0.into()) {
                steps.push(Step::Sleep(length(rng, spec)));
            }
            steps.push(Step::Run(one_of(rng, &[0, time, spec.hold])));
            steps.push(Step::Unlock(mutex));
            steps
        }
        4 if spec.hold > 0 => vec![one_of(rng, &[Step::Lock(mutex), Step::Unlock(mutex)])],
        2..=7 if sleeps => vec![Step::Sleep(time)],
        8 => vec![Step::Checkpoint],
        _ => vec![Step::Run(time)],
    }
}

/// Changes when one task's jobs come or what they do. `instants` are when things happened in the
/// last run: the worst cases have one thing happen just after another.
pub fn change_behaviour(rng: &mut Rng, case: &mut Case, instants: &[u64]) {
    let latest = 3 * case.tasks[case.victim].period() + 20;
    let at = match rng.choice(instants) {
        Some(&at) if rng.u8(..4) > 0 => (at + rng.u64(0..=2)).saturating_sub(up_to(rng, 1)),
        _ => rng.u64(1..=latest),
    };
    let (at, index) = (at.min(latest), rng.usize(..case.tasks.len()));
    let spec = &mut case.tasks[index];
    let number = rng.usize(..spec.jobs.len());
    match rng.u8(..20) {
        0..=2 => spec.jobs[number].at = at,
        3 => {
            // Puts one job there, and the others as close as they may come.
            let before = spec.period() * number as u64;
            spec.jobs.iter_mut().for_each(|job| job.at = 0);
            spec.jobs[0].at = at.saturating_sub(before);
        }
        4 | 5 => {
            let job = &mut spec.jobs[number];
            job.at = (job.at + rng.u64(0..=6)).saturating_sub(3).min(latest);
        }
        6 => {
            // Moves all that comes after an instant.
            let by = rng.i64(-4..=4);
            let jobs = case.tasks.iter_mut().flat_map(|spec| &mut spec.jobs);
            for job in jobs.filter(|job| job.at >= at) {
                job.at = job.at.saturating_add_signed(by).min(latest);
            }
        }
        7 if spec.jobs.len() < MOST_LISTED_JOBS => {
            let mut job = spec.jobs[number].clone();
            if rng.bool() {
                job.at = job.at.saturating_sub(spec.period());
            }
            spec.jobs.insert(number, job);
        }
        8 if spec.jobs.len() > 1 => drop(spec.jobs.remove(number)),
        9 if spec.wakes.len() < 4 && rng.bool() => {
            let time = rng.u64(0..2) * length(rng, spec);
            spec.wakes.push((at, time));
        }
        9 if !spec.wakes.is_empty() => drop(spec.wakes.remove(rng.usize(..spec.wakes.len()))),
        11 | 12 if !spec.changes.is_empty() => {
            let change = rng.usize(..spec.changes.len());
            spec.changes[change].0 = at;
        }
        10 if rng.bool() => spec.jobs[number].fills ^= true,
        10 if case.revalues.is_some() => case.revalues.as_mut().unwrap().0 = at,
        _ => change_steps(rng, spec, number),
    }
}

fn change_steps(rng: &mut Rng, spec: &mut Spec, number: usize) {
    let (phrase, time) = (phrase(rng, spec), length(rng, spec));
    let other = spec.jobs[rng.usize(..spec.jobs.len())].steps.clone();
    let steps = &mut spec.jobs[number].steps;
    let (place, to) = (rng.usize(..=steps.len()), rng.usize(..=steps.len()));
    let has_room = steps.len() < MOST_STEPS;
    match (rng.u8(..10), steps.get_mut(place)) {
        (0 | 1, Some(Step::Run(old) | Step::Sleep(old) | Step::Spin(old))) => *old = time,
        (2 | 3, Some(Step::Run(old) | Step::Sleep(old) | Step::Spin(old))) => {
            *old = (*old + rng.u64(0..=4)).saturating_sub(2);
        }
        (0..=5, Some(Step::Spin(_))) => {}
        (0..=4, Some(_)) => drop(steps.remove(place)),
        (5, Some(_)) => {
            let step = steps.remove(place);
            steps.insert(to.min(steps.len()), step);
        }
        (6, _) if rng.bool() => *steps = other,
        (6, _) if has_room => {
            let again = steps[place.min(to)..place.max(to)].to_vec();
            steps.splice(place..place, again);
        }
        _ if has_room => drop(steps.splice(place..place, phrase)),
        _ => {}
    }
}

/// Changes one declared time. The deadlines must then be fitted again.
pub fn change_declaration(rng: &mut Rng, case: &mut Case) {
    let index = rng.usize(..case.tasks.len());
    let spec = &mut case.tasks[index];
    let by = one_of(rng, &[-3, -1, -1, 1, 1, 3]);
    let nudge = |time: &mut u64, least| *time = time.saturating_add_signed(by).clamp(least, 36);
    match (rng.u8(..7), &mut spec.yields) {
        (0 | 1, Yields::Stretch(stretch)) => nudge(stretch, 1),
        (2, _) if spec.hold > 0 => nudge(&mut spec.hold, 1),
        (3, _) if spec.suspends.0 > 0 => nudge(&mut spec.suspends.1, 1),
        (4, _) => spec.rest = up_to(rng, 60),
        (5, _) => spec.laxity = up_to(rng, 40),
        _ => nudge(&mut spec.wcet, 1),
    }
}
