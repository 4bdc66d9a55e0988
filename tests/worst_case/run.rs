//! Runs a case on the executor. The tasks keep their own record, so no verdict rests on its counts.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Poll, Waker};

use adm::testing::Sim;
use adm::{Event, EventKind, Instant, Stack, Surge, Trigger, Value, us};
use futures::future::Either;

use super::case::{Case, Change, Job, MOST_TASKS, MUTEXES, Release, Set, Spec, Step, Yields};
use super::program::{trim, trim_to};

/// The most jobs that one task has in a run.
const MOST_JOBS: usize = 256;

static TRIGGERS: [Trigger<MOST_JOBS>; MOST_TASKS] = [const { Trigger::new() }; MOST_TASKS];
static STACKS: [Stack<0>; MOST_TASKS] = [const { Stack::new() }; MOST_TASKS];

pub struct Outcome {
    pub sim: Sim,
    /// When each step ended, and whose it was.
    pub steps: Vec<(u64, usize, Step)>,
    /// For each task, the arrival of each job, and its end unless it is shed or unfinished.
    pub jobs: Vec<Vec<(u64, Option<u64>)>>,
    /// When the code of a faulty job, or work between jobs, last ended.
    pub last_fault: u64,
    pub events: Vec<Event>,
    pub end: u64,
}

impl Outcome {
    /// Whether a spurious wake and a real event came before one poll of a sound task. The job then
    /// dates from the wake, which can make it early: a limit that the manual states.
    pub fn has_misdated_job(&self, case: &Case) -> bool {
        let early = EventKind::Surge(Surge::EarlyArrival);
        self.events.iter().any(|event| {
            let is_spurious = |spec: &Spec| {
                let mut wakes = spec.wakes.iter();
                !spec.is_faulty && wakes.any(|wake| wake.0 == event.at.as_micros())
            };
            event.kind == early && is_spurious(&case.tasks[usize::from(event.rank.unwrap())])
        })
    }

    /// A task that could have computed while the CPU was idle, and when.
    pub fn needless_wait(&self, case: &Case) -> Option<(usize, u64)> {
        let is_switch =
            |event: &&Event| matches!(event.kind, EventKind::Running | EventKind::Paused);
        let switches: Vec<_> = self.events.iter().filter(is_switch).collect();
        let is_idle =
            |pair: &&[&Event]| pair[0].kind == EventKind::Paused && pair[0].at < pair[1].at;
        switches.windows(2).filter(is_idle).find_map(|pair| {
            let at = pair[0].at.as_micros();
            let could_compute = |&task: &usize| {
                let is_open = |job: &(u64, Option<u64>)| job.0 <= at && job.1 > Some(at);
                let next = self.steps.iter().find(|step| step.1 == task && step.0 > at);
                !(case.tasks[task].sheds || case.tasks[task].release == Release::Service)
                    && self.jobs[task].iter().any(is_open)
                    && matches!(next, Some((_, _, Step::Run(_) | Step::Checkpoint)))
            };
            Some(((0..case.ranked()).find(could_compute)?, at))
        })
    }

    /// The longest response of the task's jobs that arrive from this time on, or how long one
    /// has been unfinished.
    pub fn worst_response(&self, task: usize, from: u64) -> u64 {
        let jobs = self.jobs[task].iter().filter(|job| job.0 >= from);
        let responses = jobs.map(|&(arrival, end)| end.unwrap_or(self.end) - arrival);
        responses.max().unwrap_or(0)
    }
}

/// What interrupts leave for one task.
#[derive(Default)]
struct Inbox {
    events: usize,
    chore: Option<Vec<Step>>,
    waker: Option<Waker>,
}

#[derive(Default)]
struct Record {
    inboxes: [Inbox; MOST_TASKS],
    steps: Vec<(u64, usize, Step)>,
    jobs: Vec<Vec<(u64, Option<u64>)>>,
    last_fault: u64,
}

struct World {
    mutexes: [adm::Mutex<()>; 2],
    record: Mutex<Record>,
}

impl World {
    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap()
    }

    fn deliver(&self, task: usize, what: impl FnOnce(&mut Inbox)) {
        let inbox = &mut self.record().inboxes[task];
        what(inbox);
        inbox.waker.take().into_iter().for_each(Waker::wake);
    }

    async fn perform(&self, task: usize, steps: &[Step]) {
        let mut guards = [None, None];
        for &step in steps {
            match step {
                Step::Run(time) => adm::busy(us(time)),
                Step::Sleep(time) => adm::sleep(us(time)).await,
                Step::Checkpoint => adm::checkpoint().await,
                Step::Lock(mutex) => guards[mutex] = Some(self.mutexes[mutex].lock().await),
                Step::Unlock(mutex) => drop(guards[mutex].take()),
                Step::Spin(stretch) => loop {
                    adm::checkpoint().await;
                    adm::busy(us(stretch));
                },
            }
            let now = adm::now().as_micros();
            self.record().steps.push((now, task, step));
        }
    }

    /// `None` if the job was shed before it could begin.
    async fn next_job(&self, task: usize, release: Release) -> Option<adm::Job> {
        let event = poll_fn(|_| {
            let inbox = &mut self.record().inboxes[task];
            let has_happened = inbox.events > 0;
            inbox.events -= usize::from(has_happened);
            if has_happened {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        match release {
            Release::Trigger => Some(TRIGGERS[task].next_job().await),
            Release::JobOn => {
                adm::job_on(event).await;
                adm::Job::current()
            }
            _ => Some(adm::next_job().await),
        }
    }

    /// Waits for the task's next job, or for work that it does between jobs.
    async fn job_or_chore(&self, task: usize, release: Release) -> Result<adm::Job, Vec<Step>> {
        let (mut job, mut has_waited) = (pin!(self.next_job(task, release)), false);
        poll_fn(|cx| {
            let polled = job.as_mut().poll(cx);
            let inbox = &mut self.record().inboxes[task];
            if polled.is_ready() {
                inbox.waker = None;
                return polled.map(|job| job.ok_or_else(Vec::new));
            }
            inbox.waker = Some(cx.waker().clone());
            let may_work = std::mem::replace(&mut has_waited, true);
            let chore = inbox.chore.take_if(|_| may_work);
            chore.map_or(Poll::Pending, |steps| Poll::Ready(Err(steps)))
        })
        .await
    }

    /// Gives the job's place in the record.
    fn note_arrival(&self, task: usize, at: Instant) -> usize {
        let jobs = &mut self.record().jobs[task];
        jobs.push((at.as_micros(), None));
        jobs.len() - 1
    }

    /// A service does one listed job for each event, and goes to sleep after each. A sound one
    /// cuts its work short where its budget ends.
    async fn serve(self: Arc<Self>, task: usize, case: Case) {
        let (spec, mut period_ends, mut left) = (&case.tasks[task], 0, 0);
        for number in 0.. {
            let mut has_slept = number == 0;
            let arrival = poll_fn(|cx| {
                let arrival = adm::Job::current().unwrap().arrival();
                if arrival.as_micros() >= period_ends {
                    period_ends = arrival.as_micros() + spec.period();
                    left = spec.wcet + case.overhead;
                }
                let inbox = &mut self.record().inboxes[task];
                if std::mem::replace(&mut has_slept, true) && inbox.events > 0 {
                    inbox.events -= 1;
                    return Poll::Ready(arrival);
                }
                inbox.waker = Some(cx.waker().clone());
                if inbox.events > 0 {
                    cx.waker().wake_by_ref();
                }
                Poll::Pending
            });
            let (arrival, job) = (arrival.await, &spec.jobs[number.min(spec.jobs.len() - 1)]);
            let is_lawful = !spec.is_faulty || number >= spec.jobs.len();
            if is_lawful && left == 0 {
                continue;
            }
            let steps = trim_to(&case, spec, job, is_lawful.then_some(left));
            for step in &steps {
                if let Step::Run(time) = step {
                    left = left.saturating_sub(*time);
                }
            }
            let place = self.note_arrival(task, arrival);
            self.perform(task, &steps).await;
            self.record().jobs[task][place].1 = Some(adm::now().as_micros());
            if !is_lawful {
                self.record().last_fault = adm::now().as_micros();
            }
        }
    }

    async fn live(self: Arc<Self>, task: usize, spec: Spec, programs: Vec<Vec<Step>>) {
        let release = spec.release;
        if release == Release::Background {
            let jobs = self.record().jobs[task].clone();
            for (steps, (at, _)) in programs.iter().zip(jobs) {
                adm::sleep_until(Instant::from_micros(at)).await;
                adm::checkpoint().await;
                self.perform(task, steps).await;
            }
            return;
        }
        loop {
            match self.job_or_chore(task, release).await {
                Ok(job) => {
                    let mut number = job.number() as usize;
                    if spec.has_unplanned_jobs() {
                        number = self.note_arrival(task, job.arrival());
                    }
                    let steps = &programs[number.min(programs.len() - 1)];
                    if job.run(self.perform(task, steps)).await.is_ok()
                        && let Some(job) = self.record().jobs[task].get_mut(number)
                    {
                        job.1 = Some(adm::now().as_micros());
                    }
                    if spec.is_faulty && number < spec.jobs.len() {
                        self.record().last_fault = adm::now().as_micros();
                    }
                }
                Err(steps) => {
                    self.perform(task, &steps).await;
                    adm::checkpoint().await;
                    self.record().last_fault = adm::now().as_micros();
                }
            }
        }
    }
}

/// Runs until `end`.
pub fn run(case: &Case, set: &Set, end: u64) -> Outcome {
    let mut sim = Sim::new(set);
    let world = Arc::new(World {
        mutexes: MUTEXES.map(|name| adm::Mutex::named(name, ())),
        record: Mutex::default(),
    });
    sim.record();
    for index in 0..case.tasks.len() {
        start(&mut sim, &world, case, index, end);
    }
    if let Some((at, index, cost)) = case.revalues {
        sim.run_until(Instant::from_micros(at.min(end)));
        let task = case.tasks[index].task(index);
        sim.enter(|| adm::set_value(task, Value::firm(cost)).unwrap());
    }
    sim.run_until(Instant::from_micros(end));
    let mut record = world.record();
    Outcome {
        steps: std::mem::take(&mut record.steps),
        jobs: record.jobs.clone(),
        last_fault: record.last_fault,
        events: sim.events(),
        end,
        sim,
    }
}

/// The programs of a task's listed jobs, and last that of the jobs after them.
pub fn programs(case: &Case, index: usize) -> Vec<Vec<Step>> {
    let spec = &case.tasks[index];
    let is_lawful = !spec.is_faulty && spec.is_ranked();
    let listed = spec.jobs.iter().map(|job| trim(case, spec, job, is_lawful));
    let later = spec.jobs.last().filter(|_| spec.is_ranked());
    (listed.chain(later.map(|job| trim(case, spec, job, true)))).collect()
}

fn start(sim: &mut Sim, world: &Arc<World>, case: &Case, index: usize, end: u64) {
    let spec = &case.tasks[index];
    let (task, arrivals) = (spec.task(index), spec.arrivals().take(MOST_JOBS));
    let jobs: Vec<_> = (arrivals.take_while(|&at| at < end).map(|at| (at, None))).collect();
    for &(at, _) in &jobs {
        let (at, world) = (Instant::from_micros(at), world.clone());
        match spec.release {
            Release::Trigger => sim.interrupt(at, move || TRIGGERS[index].fire().unwrap()),
            Release::JobOn | Release::Service => sim.interrupt(at, move || {
                world.deliver(index, |inbox| inbox.events += 1);
            }),
            Release::Periodic | Release::BestEffort | Release::Background => {}
        }
    }
    for &(at, time) in &spec.wakes {
        let chore = (spec.is_faulty && time > 0).then(|| {
            let (steps, fills) = (vec![Step::Run(time)], false);
            trim(case, spec, &Job { at, steps, fills }, false)
        });
        let world = world.clone();
        sim.interrupt(Instant::from_micros(at.max(1)), move || {
            world.deliver(index, |inbox| inbox.chore = chore);
        });
    }
    for &(at, change) in &spec.changes {
        let period = spec.period();
        sim.interrupt(Instant::from_micros(at), move || match change {
            Change::Pause => adm::pause(task),
            Change::Resume => adm::resume(task),
            Change::Slow(by) => adm::set_period(task, us(period + by)).unwrap(),
        });
    }
    let planned = jobs.into_iter().filter(|_| !spec.has_unplanned_jobs());
    world.record().jobs.push(planned.collect());
    let life = match spec.release {
        Release::Service => Either::Left(world.clone().serve(index, case.clone())),
        _ => Either::Right((world.clone()).live(index, spec.clone(), programs(case, index))),
    };
    if spec.yields == Yields::Preemptible {
        // SAFETY: the tasks share only `World`, whose record is never locked across `busy`.
        sim.enter(|| unsafe { adm::spawn_preemptible(task, &STACKS[index], life) }.unwrap());
    } else {
        sim.spawn(task, life);
    }
}
