//! Under isolation, a set goes back to normal once a fault has ended or is contained.
//!
//! The last tests run for more ticks than 32 bits can count. They pass on any host, and are most
//! useful with `--target i686-unknown-linux-musl`, where a machine word is as short as on a chip.

use std::collections::HashMap;

use adm::testing::{Fault, Sim};
use adm::{Config, Costs, Duration, EventKind, Instant, Policy, Task, TaskSet, Value};
use adm::{Window, ms, secs, us};

use crate::common::simulate;

const ISOLATED: Config = Config::new().policy(Policy::Isolated);

fn at(millis: u64) -> Instant {
    Instant::from_millis(millis)
}

/// Runs jobs that each take this time, with checkpoints.
async fn jobs_of(time: Duration) {
    loop {
        adm::next_job().await;
        adm::work(time).await;
    }
}

/// Does the same, but the job of this `number` first keeps the CPU for `halt` with no checkpoint.
async fn jobs_with_halt(time: Duration, number: u64, halt: Duration) {
    loop {
        if adm::next_job().await.number() == number {
            adm::busy(halt);
            adm::checkpoint().await;
        }
        adm::work(time).await;
    }
}

/// Returns when each event of this kind happened to the task.
fn instants(sim: &Sim, task: Task, kind: EventKind) -> Vec<Instant> {
    let events = sim.events().into_iter();
    let own = events.filter(|event| event.task == task.name() && event.kind == kind);
    own.map(|event| event.at).collect()
}

/// Returns the arrival and the response time of each finished job that arrived at or after `from`.
fn responses(sim: &Sim, task: Task, from: Instant) -> Vec<(Instant, Duration)> {
    let (mut arrivals, mut jobs) = (HashMap::new(), Vec::new());
    for event in sim.events().iter().filter(|it| it.task == task.name()) {
        match event.kind {
            EventKind::Arrived => drop(arrivals.insert(event.job, event.at)),
            EventKind::Finished if arrivals[&event.job] >= from => {
                jobs.push((arrivals[&event.job], event.at - arrivals[&event.job]));
            }
            _ => {}
        }
    }
    jobs
}

fn worst_response(sim: &Sim, task: Task, from: Instant) -> Duration {
    let times = responses(sim, task, from).into_iter().map(|job| job.1);
    times.max().expect("no job has finished")
}

#[track_caller]
fn assert_no_alert_from(sim: &Sim, from: Instant) {
    let mut events = sim.events().into_iter();
    let alert = events.find(|event| event.kind.is_alert() && event.at >= from);
    assert_eq!(alert, None);
}

#[test]
fn beside_a_contained_task_the_others_respond_almost_as_with_no_fault() {
    const STRETCH: Duration = us(500);
    let control = Task::periodic("control", ms(10)).value(Value::firm(100));
    let display = Task::periodic("display", ms(5)).value(Value::firm(1));
    let logger = Task::periodic("logger", ms(100)).value(Value::firm(1));
    let tasks = [(control, ms(2)), (display, us(500)), (logger, ms(12))];
    let start = |policy| {
        let declared = tasks.map(|(task, wcet)| task.wcet(wcet).stretch(STRETCH));
        let mut sim = simulate(Config::new().policy(policy), &declared);
        for (task, (_, wcet)) in declared.into_iter().zip(tasks) {
            sim.spawn(task, jobs_of(wcet));
        }
        sim
    };
    let mut sim = start(Policy::Dms);
    sim.run_for(secs(1));
    let sound = [control, logger].map(|task| (task, worst_response(&sim, task, at(0))));
    assert_eq!(sound.map(|it| it.1), [us(2500), ms(18)]);
    drop(sim);

    let mut sim = start(Policy::Isolated);
    sim.inject(Fault::overrun(display, Duration::MAX).job(4));
    sim.run_for(secs(1));
    let contained = instants(&sim, display, EventKind::Runaway)[0];
    assert!(contained < at(30), "{contained}");
    for (task, with_no_fault) in sound {
        let (worst, name) = (worst_response(&sim, task, contained), task.name());
        assert!(worst <= with_no_fault + STRETCH * 2, "{name}: {worst}");
        assert_eq!(sim.stats(task).late(), 0);
    }
}

#[test]
fn leftover_time_is_shared_as_soon_as_a_slow_task_is_contained() {
    let slow = Task::periodic("slow", secs(60)).wcet(ms(5));
    let slow = slow.allowance(ms(5)).stretch(us(100));
    let blink = Task::periodic("blink", ms(20)).wcet(us(100)).best_effort();
    let supervisor = Task::background("supervisor").stretch(us(100));
    let mut sim = simulate(ISOLATED, &[slow, blink, supervisor]);
    sim.spawn(slow, jobs_of(Duration::MAX));
    sim.spawn(blink, jobs_of(us(100)));
    let supervisor = sim.spawn(supervisor, async {
        adm::sleep_until(at(20)).await;
        Instant::now()
    });
    sim.run_for(secs(1));

    // The stuck job may have just begun a turn, which lasts for 1 ms.
    let (contained, wait) = (instants(&sim, slow, EventKind::Runaway), us(1200));
    assert_eq!(contained, [at(10)]);
    assert!(instants(&sim, blink, EventKind::Finished)[0] <= at(10) + wait);
    assert!(worst_response(&sim, blink, at(10)) <= wait);
    assert_eq!((sim.stats(blink).jobs(), sim.stats(blink).late()), (50, 0));
    let first_run = sim.block_on(ms(5), supervisor).unwrap();
    assert!(first_run <= at(20) + wait, "{first_run}");
}

const FAST: Task = Task::periodic("fast", ms(1)).wcet(us(400)).stretch(us(100));
const SLOW: Task = Task::periodic("slow", ms(10)).wcet(ms(4)).stretch(us(100));

#[test]
fn a_loop_goes_on_within_a_few_periods_of_a_halt() {
    let mut sim = simulate(ISOLATED, &[FAST, SLOW]);
    sim.spawn(FAST, jobs_with_halt(us(400), 20, secs(1)));
    sim.spawn(SLOW, jobs_of(ms(4)));
    sim.run_until(at(1200));

    // The halt lasts from 20 ms to 1020 ms. From then on the loop never stops for long.
    let ends = instants(&sim, FAST, EventKind::Finished);
    let since_halt = [&[at(1020)], &ends[20..], &[at(1200)]].concat();
    let gaps = since_halt.windows(2).map(|pair| pair[1] - pair[0]);
    let longest = gaps.max().unwrap();
    assert!(longest <= ms(4), "{longest}");
}

#[test]
fn a_task_that_overruns_in_every_job_with_no_checkpoint_is_held_to_its_share() {
    // This task lends nothing and has budget throughout the run, so no time is free.
    let long = Task::periodic("long", secs(1)).wcet(ms(400));
    let long = long.stretch(us(100)).window(Window::Minimum);
    let mut sim = simulate(ISOLATED, &[FAST, long]);
    sim.spawn(FAST, async {
        loop {
            adm::next_job().await;
            adm::busy(ms(20));
        }
    });
    sim.spawn(long, jobs_of(ms(400)));
    sim.run_for(ms(600));

    // Its share is 240 ms. The first job's debt is written off, and the last has yet to be repaid.
    let time = sim.stats(FAST).cpu_time();
    assert!((ms(240)..=ms(280)).contains(&time), "{time}");
}

#[test]
fn a_slowed_loop_has_a_budget_as_soon_as_it_is_back_at_its_rate() {
    // This task keeps the CPU busy, so the loop's past is never forgotten.
    let long = Task::periodic("long", secs(1)).wcet(ms(400));
    let mut sim = simulate(ISOLATED, &[FAST, long.stretch(us(100))]);
    sim.spawn(FAST, jobs_of(us(400)));
    sim.spawn(long, jobs_of(ms(400)));
    for (millis, period) in [(10, ms(50)), (70, ms(1))] {
        sim.run_until(at(millis) + us(600));
        sim.enter(|| adm::set_period(FAST, period)).unwrap();
    }
    sim.run_until(at(100));
    let stats = sim.stats(FAST);
    assert_eq!((stats.jobs(), stats.borrowed()), (11 + 1 + 29, ms(0)));
    assert_no_alert_from(&sim, at(0));
}

#[test]
fn a_service_that_needs_all_its_budget_catches_up_beside_a_contained_task() {
    let service = Task::service("service", ms(5)).wcet(us(162));
    let service = service.stretch(us(54)).value(Value::firm(1));
    let critical = Task::periodic("critical", ms(4)).wcet(us(518));
    let critical = critical.stretch(us(50)).allowance(ms(30));
    let critical = critical.value(Value::firm(100));
    let mut sim = simulate(ISOLATED, &[service, critical]);
    sim.spawn(critical, jobs_of(us(518)));
    sim.inject(Fault::overrun(critical, Duration::MAX).job(5));
    let delays = sim.spawn(service, async {
        let mut delays = Vec::new();
        for packet in 1..=100 {
            adm::sleep_until(at(5 * packet)).await;
            adm::work(us(162)).await;
            delays.push(at(5 * packet).elapsed());
        }
        delays
    });
    let delays = sim.block_on(secs(1), delays).unwrap();

    // The critical task takes the service's budget until it is contained, at about 50 ms.
    let (during, after) = delays.split_at(12);
    assert!(during.iter().any(|&delay| delay > ms(20)), "{during:?}");
    assert!(after.iter().all(|&delay| delay <= ms(1)), "{after:?}");
}

const RATE: Task = Task::periodic("rate", ms(2)).wcet(us(400)).stretch(us(100));
const RADIO: Task = Task::sporadic("radio", ms(5)).wcet(ms(1)).stretch(us(100));
const PLAN: Task = Task::periodic("plan", ms(20)).wcet(ms(4)).stretch(us(100));
const VEHICLE: [Task; 3] = [RATE, RADIO.value(Value::firm(50)), PLAN];

#[test]
fn no_executor_affects_another() {
    let events = |seed| {
        let mut sim = Sim::seeded(&TaskSet::isolated(VEHICLE), seed);
        sim.record();
        sim.charge_wcet(VEHICLE);
        sim.source(RADIO);
        for task in VEHICLE {
            sim.spawn(task, jobs_of(us(0)));
            sim.inject(Fault::overrun(task, us(700 + 100 * seed)).chance(0.2));
        }
        sim.inject(Fault::early_arrival(RADIO, ms(1)).chance(0.2));
        sim.run_for(ms(100));
        sim.events()
    };
    let before = Vec::from_iter((0..20).map(events));

    let config = ISOLATED.costs(Costs::RP2040).interrupt(us(5), ms(1));
    let service = Task::service("service", ms(5)).wcet(us(100));
    let mut other = simulate(config, &[PLAN, RADIO.jitter(ms(1)), service]);
    other.charge_costs();
    other.spawn(PLAN, jobs_of(ms(9)));
    other.run_for(ms(50));
    drop(other);

    for (seed, before) in (0..).zip(before) {
        assert!(events(seed) == before, "seed {seed} gives another run");
    }
}

/// Runs the vehicle with and without a fault, which must make some job late. Each job that arrives
/// from `recovered` on must then respond in exactly the same time in both runs.
#[track_caller]
fn assert_leaves_no_trace(recovered: Instant, halt: Option<Duration>, fault: impl Fn(&mut Sim)) {
    let end = recovered + ms(200);
    let [sound, faulty] = [false, true].map(|is_faulty| {
        let mut sim = simulate(ISOLATED, &VEHICLE);
        match halt.filter(|_| is_faulty) {
            Some(halt) => sim.spawn(RATE, jobs_with_halt(us(400), 20, halt)),
            None => sim.spawn(RATE, jobs_of(us(400))),
        };
        sim.spawn(RADIO, jobs_of(ms(1)));
        sim.spawn(PLAN, jobs_of(ms(4)));
        // The radio is quiet for a while, so that a halt does not fill its backlog.
        let arrivals = (0..=30).chain(recovered.as_millis() - 20..end.as_millis());
        for millis in arrivals.filter(|millis| millis % 5 == 0) {
            sim.release(RADIO, at(millis) + us(300));
        }
        if is_faulty {
            fault(&mut sim);
        }
        sim.run_until(end);
        let is_any_late = VEHICLE.iter().any(|&task| sim.stats(task).late() > 0);
        assert_eq!(is_any_late, is_faulty);
        assert_no_alert_from(&sim, recovered);
        VEHICLE.map(|task| responses(&sim, task, recovered))
    });
    assert_eq!(sound.each_ref().map(Vec::len), [100, 40, 10]);
    assert_eq!(faulty, sound);
}

#[test]
fn one_long_overrun_leaves_no_trace() {
    for task in VEHICLE {
        assert_leaves_no_trace(at(200), None, |sim| {
            sim.inject(Fault::overrun(task, ms(50)).job(1));
        });
    }
}

#[test]
fn a_burst_of_early_arrivals_leaves_no_trace() {
    assert_leaves_no_trace(at(80), None, |sim| {
        (1..=7).for_each(|early| sim.release(RADIO, at(31) + us(100) * early));
    });
}

#[test]
fn a_long_halt_leaves_no_trace() {
    assert_leaves_no_trace(at(2000), Some(secs(1)), |_| {});
}

#[test]
fn a_task_can_take_from_one_whose_backlog_has_a_closed_window() {
    let critical = Task::periodic("critical", ms(100)).deadline(ms(5));
    let critical = critical.wcet(ms(2)).offset(ms(10)).allowance(secs(1));
    let critical = critical.value(Value::firm(100));
    let burst = Task::sporadic("burst", ms(100)).deadline(ms(40));
    let burst = burst.wcet(ms(20)).value(Value::firm(1));
    let mut sim = simulate(ISOLATED.ideal_cpu(), &[critical, burst]);
    sim.spawn(critical, jobs_of(ms(60)));
    sim.spawn(burst, jobs_of(ms(20)));
    // The first job has had some time, so the window of the second closes before its own does.
    sim.release(burst, at(0));
    sim.release(burst, at(0));
    sim.run_for(ms(100));
    assert_eq!(instants(&sim, critical, EventKind::Finished), [at(70)]);
    assert!(sim.stats(burst).taken_from() > ms(0));
}

/// This many ticks are one more than a 32-bit word can count.
const WORD: u64 = 1 << 32;

/// The tasks below count in this unit. It is odd, so that their jobs meet the powers of two in
/// different phases.
const UNIT: u64 = 1_000_003;

const fn units(count: u64) -> Duration {
    Duration::from_ticks(count * UNIT)
}

const SURVEY: Task = Task::periodic("survey", units(50))
    .wcet(units(20))
    .stretch(units(1))
    .value(Value::firm(100));
const REPORT: Task = Task::sporadic("report", units(30))
    .wcet(units(6))
    .stretch(units(1))
    .value(Value::firm(100));
const UPLOAD: Task = Task::periodic("upload", units(150))
    .wcet(units(3))
    .stretch(units(1))
    .value(Value::firm(1));

/// Returns the first instant after this many ticks at which all three tasks are due together.
fn hyperperiod_after(ticks: u64) -> Instant {
    Instant::from_ticks(ticks.next_multiple_of(150 * UNIT))
}

/// Starts `SURVEY` and `REPORT`. An observer gives every job a timer, so the tests run both with
/// and without one.
fn start_station(is_observed: bool) -> Sim {
    let set = TaskSet::isolated([SURVEY, REPORT, UPLOAD]);
    assert!(set.iter().all(|task| task.is_protected()));
    let mut sim = Sim::new(&set);
    sim.keep_events(if is_observed { usize::MAX } else { 0 });
    sim.spawn(SURVEY, jobs_of(units(20)));
    sim.spawn(REPORT, jobs_of(units(6)));
    sim
}

/// Asserts that each job of these tasks that has arrived has ended, at the end of a hyperperiod.
#[track_caller]
fn assert_all_jobs_ended(sim: &Sim, periods: &[(Task, u64)]) {
    for &(task, period) in periods {
        let arrived = sim.now().as_ticks().div_ceil(period * UNIT);
        assert_eq!(sim.stats(task).jobs(), arrived, "{}", task.name());
    }
}

#[test]
fn no_job_is_late_or_lost_as_the_clock_outgrows_a_word() {
    for is_observed in [false, true] {
        let mut sim = start_station(is_observed);
        sim.source(REPORT);
        let mut worst = None;
        for ticks in [1, WORD / 2, WORD, 2 * WORD] {
            let end = hyperperiod_after(ticks);
            sim.run_until(end - units(1));
            assert_all_jobs_ended(&sim, &[(SURVEY, 50), (REPORT, 30)]);
            let stats = [SURVEY, REPORT].map(|task| sim.stats(task));
            for (stats, wcet) in stats.into_iter().zip([20, 6]) {
                assert_eq!((stats.late(), stats.overruns()), (0, 0), "{stats}");
                assert_eq!(stats.over_budget(), 0, "{stats}");
                assert_eq!(stats.cpu_time(), units(wcet * stats.jobs()));
            }
            let responses = stats.map(|stats| stats.worst_response());
            assert_eq!(responses, *worst.get_or_insert(responses));
        }
        assert_no_alert_from(&sim, at(0));
    }
}

/// In 32 bits, the first and the last of these times would look short, and the second negative.
const HANGS: [u64; 3] = [WORD + UNIT, WORD + WORD / 2 + UNIT, 2 * WORD + UNIT];

/// Asserts what `UPLOAD` has counted, once it has caught up after its second job has hung.
#[track_caller]
fn assert_hang_is_counted(sim: &Sim, hang: u64) {
    assert_all_jobs_ended(sim, &[(SURVEY, 50), (UPLOAD, 150)]);
    let stats = sim.stats(UPLOAD);
    let overdue = hang / (150 * UNIT);
    let late = u64::from(stats.late());
    assert!((overdue..2 * overdue).contains(&late), "{stats}");
    // A time that does not fit in a word stops at the largest that does.
    let least = hang.min(usize::MAX as u64);
    let worst = stats.worst_response().as_ticks();
    assert!((least..2 * hang).contains(&worst), "{stats}");
}

/// Runs on for a whole word of ticks, in which no job may be late and no task at fault.
#[track_caller]
fn assert_stays_on_time(sim: &mut Sim) {
    let faults = |sim: &Sim| {
        let stats = [SURVEY, REPORT, UPLOAD].map(|task| sim.stats(task));
        stats.map(|stats| (stats.late(), stats.overruns(), stats.over_budget()))
    };
    let (from, before) = (sim.now(), faults(sim));
    sim.run_until(hyperperiod_after(from.as_ticks() + WORD) - units(1));
    assert_eq!(faults(sim), before);
    assert_all_jobs_ended(sim, &[(SURVEY, 50), (UPLOAD, 150)]);
    assert_no_alert_from(sim, from);
}

#[test]
fn the_set_recovers_from_one_stretch_that_outlasts_a_word() {
    for (hang, is_observed) in HANGS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        println!("The hang lasts {hang} ticks, and is observed: {is_observed}.");
        let mut sim = start_station(is_observed);
        let halt = Duration::from_ticks(hang);
        sim.spawn(UPLOAD, jobs_with_halt(units(3), 1, halt));
        sim.run_until(hyperperiod_after(2 * hang) - units(1));
        assert_hang_is_counted(&sim, hang);
        let (upload, survey) = (sim.stats(UPLOAD), sim.stats(SURVEY));
        assert_eq!((upload.overruns(), upload.runaways()), (1, 1), "{upload}");
        assert_eq!((survey.overruns(), survey.runaways()), (0, 0), "{survey}");
        assert!(u64::from(survey.late()) >= hang / (50 * UNIT), "{survey}");
        // One stretch adds at most half a word of ticks to the CPU time.
        let extra = (upload.cpu_time() - units(3 * upload.jobs())).as_ticks();
        let least = hang.min(isize::MAX as u64);
        assert!((least..=hang).contains(&extra), "{upload}");

        sim.run_for(units(1));
        sim.source(REPORT);
        assert_stays_on_time(&mut sim);
        assert!(sim.stats(REPORT).jobs() >= WORD / (30 * UNIT));
    }
}

#[test]
fn a_job_of_one_poll_that_outlasts_a_word_is_late() {
    for is_observed in [false, true] {
        // The low 32 bits of this job's time are within all its limits.
        let hang = WORD + UNIT / 2;
        let mut sim = start_station(is_observed);
        sim.spawn(UPLOAD, async move {
            loop {
                let is_second = adm::next_job().await.number() == 1;
                adm::busy(Duration::from_ticks(if is_second { hang } else { UNIT }));
            }
        });
        sim.run_until(hyperperiod_after(2 * hang) - units(1));
        assert_hang_is_counted(&sim, hang);
        assert_eq!(sim.stats(UPLOAD).overruns(), 1);
        assert_stays_on_time(&mut sim);
    }
}

#[test]
fn an_await_that_outlasts_a_word_makes_only_its_own_task_late() {
    for (hang, is_observed) in HANGS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        println!("The hang lasts {hang} ticks, and is observed: {is_observed}.");
        let mut sim = start_station(is_observed);
        sim.source(REPORT);
        let (reply, wait) = futures::channel::oneshot::channel();
        sim.spawn(UPLOAD, async {
            adm::next_job().await;
            adm::work(units(3)).await;
            adm::next_job().await;
            wait.await.unwrap();
            adm::work(units(3)).await;
            jobs_of(units(3)).await;
        });
        // The second job arrives after one period. It counts as late while it still waits, and so
        // does each job behind it whose deadline has passed.
        sim.run_until(Instant::from_ticks(150 * UNIT + hang));
        let upload = sim.stats(UPLOAD);
        let counts = (upload.jobs(), u64::from(upload.late()));
        assert_eq!(counts, (1, hang / (150 * UNIT)));

        sim.enter(|| reply.send(())).unwrap();
        sim.run_until(hyperperiod_after(2 * hang) - units(1));
        assert_hang_is_counted(&sim, hang);
        assert_stays_on_time(&mut sim);
        assert_all_jobs_ended(&sim, &[(REPORT, 30)]);
        let upload = sim.stats(UPLOAD);
        assert_eq!((upload.overruns(), upload.runaways()), (0, 0), "{upload}");
        assert_eq!(upload.cpu_time(), units(3 * upload.jobs()));
        assert_eq!([SURVEY, REPORT].map(|task| sim.stats(task).late()), [0, 0]);
    }
}
