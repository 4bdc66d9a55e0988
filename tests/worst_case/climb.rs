//! The search: hill climbing from many drawn cases, towards a job that passes its bound.
//!
//! `ADM_SEARCH=n` makes it climb from `n` times as many, `ADM_SEARCH_DEPTH=n` makes each climb `n`
//! times as long, and `ADM_SEARCH_SEED` starts it elsewhere.

use std::fmt::Write;

use fastrand::Rng;

use super::case::{Case, NAMES, Set};
use super::draw::{change_behaviour, change_declaration, give_jobs};
use super::run::{Outcome, programs};

/// What one run showed.
pub struct Verdict {
    /// The victim's worst response, less its bound.
    pub excess: i64,
    /// The promise that was broken, if one was.
    pub broken: Option<String>,
    pub outcome: Outcome,
}

/// A promise under attack.
pub trait Attack {
    /// Declarations and faults, or `None` to draw again.
    fn draw(&self, rng: &mut Rng) -> Option<Case>;

    fn fit(&self, case: &mut Case) -> Option<()> {
        case.fit_deadlines()
    }

    fn give_jobs(&self, rng: &mut Rng, case: &mut Case) {
        give_jobs(rng, case);
    }

    /// `None` if the promise says nothing of this case.
    fn judge(&self, case: &Case, set: &Set) -> Option<Verdict>;
}

/// The best case that one climb reached.
pub struct Summit {
    pub case: Case,
    pub excess: i64,
    pub broken: Option<String>,
    pub runs: u64,
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    let not_a_number = |_| panic!("{name} is {text:?}: give a whole number");
    Some(text.parse().unwrap_or_else(not_a_number))
}

/// The seeds of a search that is this long by default.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let first = setting("ADM_SEARCH_SEED").unwrap_or(0);
    first..first + count * setting("ADM_SEARCH").unwrap_or(1)
}

fn judge(attack: &impl Attack, case: &Case) -> Option<Verdict> {
    let verdict = attack.judge(case, &case.set()?)?;
    (!verdict.outcome.has_misdated_job(case)).then_some(verdict)
}

/// What the search keeps of a run. The `Sim` goes, since only one can be the thread's clock.
fn digest(verdict: Verdict) -> (i64, Option<String>, Vec<u64>) {
    let events = verdict.outcome.events.iter();
    let steps = verdict.outcome.steps.iter().map(|step| step.0);
    let instants = events.map(|event| event.at.as_micros()).chain(steps);
    (verdict.excess, verdict.broken, instants.collect())
}

/// Climbs for `fixed` runs with the set as it was drawn, and for `free` more in which the
/// declarations change too. Level moves are taken, since most of the way is level.
pub fn climb(attack: &impl Attack, seed: u64, fixed: u64, free: u64) -> Summit {
    let rng = &mut Rng::with_seed(seed);
    let start = |rng: &mut Rng| {
        let mut case = attack.draw(rng)?;
        attack.fit(&mut case)?;
        attack.give_jobs(rng, &mut case);
        let verdict = digest(judge(attack, &case)?);
        Some((case, verdict))
    };
    let found = (0..100_000).find_map(|_| start(rng));
    let (mut case, (mut excess, mut broken, mut instants)) = found.expect("no case to attack");
    let mut runs = 1;
    for round in 0..fixed + free {
        if broken.is_some() {
            break;
        }
        let mut next = case.clone();
        if round < fixed / 3 {
            attack.give_jobs(rng, &mut next);
        } else if round >= fixed && rng.u8(..6) == 0 {
            change_declaration(rng, &mut next);
            if attack.fit(&mut next).is_none() {
                continue;
            }
        } else {
            for _ in 0..rng.u8(1..=3) {
                change_behaviour(rng, &mut next, &instants);
            }
        }
        if let Some(verdict) = judge(attack, &next) {
            runs += 1;
            if verdict.excess >= excess || verdict.broken.is_some() {
                (case, (excess, broken, instants)) = (next, digest(verdict));
            }
        }
    }
    Summit {
        case,
        excess,
        broken,
        runs,
    }
}

/// Climbs from each seed, and gives the summits.
///
/// # Panics
/// If the promise breaks, with a small case that breaks it.
pub fn assert_holds(attack: &impl Attack, climbs: u64, fixed: u64, free: u64) -> Vec<Summit> {
    let depth = setting("ADM_SEARCH_DEPTH").unwrap_or(1);
    let check = |seed| {
        let summit = climb(attack, seed, fixed * depth, free * depth);
        if summit.broken.is_some() {
            let case = shrink(attack, summit.case);
            panic!("broken from seed {seed}: {}", describe(attack, &case));
        }
        summit
    };
    let summits: Vec<_> = seeds(climbs).map(check).collect();
    let runs: u64 = summits.iter().map(|summit| summit.runs).sum();
    println!("{runs} runs of {} sets", summits.len());
    summits
}

/// Takes away whatever the breach does not need.
fn shrink(attack: &impl Attack, mut case: Case) -> Case {
    let rng = &mut Rng::with_seed(0);
    for _ in 0..3000 {
        let mut next = case.clone();
        let spec = &mut next.tasks[rng.usize(..case.tasks.len())];
        let number = rng.usize(..spec.jobs.len());
        let steps = spec.jobs[number].steps.len();
        match rng.u8(..12) {
            0 => spec.wakes.clear(),
            1 => spec.wakes = spec.wakes.split_off(spec.wakes.len().min(1)),
            2 => spec.sheds = false,
            3 => spec.is_faulty = false,
            4 => next.revalues = None,
            5 if spec.jobs.len() > 1 => drop(spec.jobs.remove(number)),
            6 => spec.jobs[0].at = 9999,
            _ if steps > 0 => drop(spec.jobs[number].steps.remove(rng.usize(..steps))),
            _ => continue,
        }
        let is_short = next.tasks[next.victim].jobs[0].at < 9999;
        if is_short && judge(attack, &next).is_some_and(|verdict| verdict.broken.is_some()) {
            case = next;
        }
    }
    case
}

fn describe(attack: &impl Attack, case: &Case) -> String {
    let Verdict {
        broken, outcome, ..
    } = judge(attack, case).unwrap();
    let mut text = format!(
        "{}\n{:?}, {:?} window, overhead {}, set_value {:?}\n{}\n",
        broken.unwrap(),
        case.policy,
        case.window,
        case.overhead,
        case.revalues,
        case.set().unwrap()
    );
    for (index, spec) in case.tasks.iter().enumerate() {
        let kind = if spec.is_faulty { "faulty" } else { "sound" };
        let _ = writeln!(
            text,
            "{}: {kind}, {:?}, {:?}, suspends {:?}, holds {} {:?}, jitter {}, allowance {:?}, sheds {}, \
             wakes {:?}, changes {:?}",
            NAMES[index],
            spec.release,
            spec.yields,
            spec.suspends,
            spec.hold,
            spec.locks,
            spec.jitter,
            spec.allowance,
            spec.sheds,
            spec.wakes,
            spec.changes
        );
        for (steps, (at, end)) in programs(case, index).iter().zip(&outcome.jobs[index]) {
            let _ = writeln!(text, "    from {at} to {end:?}: {steps:?}");
        }
    }
    format!("{text}{}", outcome.sim.trace())
}
