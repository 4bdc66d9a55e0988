//! Trims a job's steps to its task's declaration.

use super::case::{Case, Job, Spec, Step, Yields};

/// More time than any case has.
const PLENTY: u64 = 10_000;

/// What a job or a hold may still do.
#[derive(Clone, Copy)]
struct Left {
    cpu: u64,
    sleeps: u8,
    asleep: u64,
}

struct Program<'a> {
    spec: &'a Spec,
    steps: Vec<Step>,
    job: Left,
    longest_stretch: u64,
    stretch_left: u64,
    held: [bool; 2],
    /// By mutex, while its hold lasts.
    hold_left: [Option<u64>; 2],
    hold_sleeps: u8,
}

/// The steps of `job` as they run. Unless it `is_lawful`, it keeps only to its stretch and its
/// hold time. The job spends the overhead itself, in any stretch.
pub fn trim(case: &Case, spec: &Spec, job: &Job, is_lawful: bool) -> Vec<Step> {
    trim_to(
        case,
        spec,
        job,
        is_lawful.then_some(spec.wcet + case.overhead),
    )
}

/// The same for a job that is lawful if it has this much CPU time.
pub fn trim_to(case: &Case, spec: &Spec, job: &Job, cpu: Option<u64>) -> Vec<Step> {
    let is_lawful = cpu.is_some();
    let longest_stretch = match spec.yields {
        Yields::Preemptible => PLENTY,
        _ => spec.stretch() + case.overhead,
    };
    let mut program = Program {
        spec,
        steps: Vec::new(),
        job: Left {
            cpu: cpu.unwrap_or(PLENTY),
            sleeps: spec.suspends.0,
            asleep: spec.suspends.1,
        },
        longest_stretch,
        stretch_left: longest_stretch,
        held: [false; 2],
        hold_left: [None; 2],
        hold_sleeps: 0,
    };
    if !is_lawful {
        program.job = Left {
            cpu: PLENTY,
            sleeps: u8::MAX,
            asleep: PLENTY,
        };
    }
    for &step in &job.steps {
        match step {
            Step::Run(time) => program.run(time),
            Step::Sleep(time) => program.sleep(time),
            Step::Checkpoint => program.stretch_left = 0,
            Step::Lock(mutex) if spec.hold_of(mutex % case.mutexes) > 0 => {
                program.lock(mutex % case.mutexes)
            }
            Step::Unlock(mutex) => program.unlock(mutex % case.mutexes),
            Step::Spin(stretch) if !is_lawful => {
                program.unlock_from(0);
                let stretch = stretch.clamp(1, longest_stretch);
                program.steps.push(Step::Spin(stretch));
                return program.steps;
            }
            Step::Lock(_) | Step::Spin(_) => {}
        }
    }
    program.unlock_from(0);
    if job.fills {
        let used = PLENTY - program.job.cpu;
        let rest = (spec.wcet + case.overhead).saturating_sub(used);
        program.run(if is_lawful { PLENTY } else { rest });
    }
    if program.steps.is_empty() {
        program.run(1);
    }
    program.steps
}

impl Program<'_> {
    fn holds(&self) -> bool {
        self.held != [false; 2]
    }

    /// Takes as much of `time` as the holds have left.
    fn spend_holds(&mut self, time: u64) -> u64 {
        let time = self.hold_left.iter().flatten().fold(time, |a, &b| a.min(b));
        (self.hold_left.iter_mut().flatten()).for_each(|left| *left -= time);
        time
    }

    fn run(&mut self, time: u64) {
        let mut time = self.spend_holds(time.min(self.job.cpu));
        self.job.cpu -= time;
        while time > 0 {
            if self.stretch_left == 0 {
                self.steps.push(Step::Checkpoint);
                self.stretch_left = self.longest_stretch;
            }
            let piece = time.min(self.stretch_left);
            self.steps.push(Step::Run(piece));
            self.stretch_left -= piece;
            time -= piece;
        }
    }

    fn sleep(&mut self, time: u64) {
        let may_sleep = self.job.sleeps > 0 && (self.hold_sleeps > 0 || !self.holds());
        let time = self.spend_holds(time.min(self.job.asleep) * u64::from(may_sleep));
        if time == 0 {
            return;
        }
        self.hold_sleeps -= u8::from(self.holds());
        self.job.sleeps -= 1;
        self.job.asleep -= time;
        self.stretch_left = self.longest_stretch;
        self.steps.push(Step::Sleep(time));
    }

    /// Mutexes nest in one order only, so that no case deadlocks.
    fn lock(&mut self, mutex: usize) {
        self.unlock_from(mutex);
        if !self.holds() {
            (self.hold_left, self.hold_sleeps) = ([None; 2], self.spec.suspends.0);
        }
        self.hold_left[mutex] = Some(self.spec.hold_of(mutex));
        self.held[mutex] = true;
        self.stretch_left = self.longest_stretch;
        self.steps.push(Step::Lock(mutex));
    }

    fn unlock(&mut self, mutex: usize) {
        if std::mem::take(&mut self.held[mutex]) {
            self.steps.push(Step::Unlock(mutex));
            // The first one's hold lasts for as long as one that was locked under it.
            self.hold_left[1] = self.hold_left[1].filter(|_| self.held[1]);
            self.hold_left[0] = self.hold_left[0].filter(|_| self.held != [false; 2]);
        }
    }

    fn unlock_from(&mut self, first: usize) {
        (first..2).for_each(|mutex| self.unlock(mutex));
    }
}
