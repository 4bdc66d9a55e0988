//! What the views show of isolation, and version 2 of the dump, which carries it.

use adm::testing::Sim;
use adm::trace::Trace;
use adm::{Config, Detail, Event, EventKind, Instant, Policy, Recorder, Task, TaskSet, Value, ms};
use serde_json::Value as Json;

const ISOLATED: Config = Config::new().ideal_cpu().policy(Policy::Isolated);
const PUMP: Task = Task::periodic("pump", ms(20))
    .wcet(ms(4))
    .value(Value::firm(9));
const VALVE: Task = Task::periodic("valve *0000", ms(30)).wcet(ms(12));
static TASKS: TaskSet<2> = TaskSet::with_config(ISOLATED, [PUMP, VALVE]);

/// These must stay readable for good.
const VERSION_1: &str = include_str!("../../traces/version1.log");
const VERSION_2: &str = include_str!("../../traces/version2.log");

/// The first job of `pump` never ends.
fn endless_loop(hook: impl FnMut(&Event) + Send + 'static) -> Sim {
    let mut sim = Sim::new(&TASKS);
    sim.record();
    sim.enter(|| adm::on_event(Detail::All, hook));
    for (task, time) in [(PUMP, 1000), (VALVE, 12)] {
        sim.spawn(task, async move {
            loop {
                adm::next_job().await;
                adm::work(ms(time)).await;
            }
        });
    }
    sim.run_for(ms(60));
    sim
}

/// Each slice as `name/job from+length`, in microseconds, with a `^` if the window was closed.
fn slices(trace: &Trace) -> Vec<String> {
    let json: Json = serde_json::from_str(&trace.to_json()).unwrap();
    let entries = json["traceEvents"].as_array().unwrap().iter();
    let show = |slice: &Json| {
        let (name, args) = (slice["name"].as_str().unwrap(), &slice["args"]);
        let closed = if args["window_closed"] == true {
            "^"
        } else {
            ""
        };
        let (job, from, length) = (&args["job"], &slice["ts"], &slice["dur"]);
        format!("{name}/{job} {from}+{length}{closed}")
    };
    let is_run = |entry: &&Json| entry["ph"] == "X" && entry["tid"] != 0;
    entries.filter(is_run).map(show).collect()
}

/// How many marks of each class the picture has, with the one in its legend.
fn marks<const N: usize>(trace: &Trace, classes: [&str; N]) -> [usize; N] {
    let svg = trace.to_svg();
    let picture = roxmltree::Document::parse(&svg).unwrap();
    classes.map(|class| {
        let nodes = picture.descendants();
        nodes
            .filter(|node| node.attribute("class") == Some(class))
            .count()
    })
}

const OF_ISOLATION: [&str; 5] = [
    "over-budget",
    "borrowing",
    "taking",
    "taken-from",
    "runaway",
];

#[test]
fn the_text_view_shows_who_borrowed_and_who_took() {
    let expected = "\
ms          0                                                           60 CPU ms
pump        |####bbbbbbbbbTTTTTTT^^^^!!!!!!!!!!!!!!!!^^^^!!!!!!!!bbbbbbbb| 36 (borrowed 17, took 7, over budget, allowance used up)
valve *0000 |........................^^^^^b^^^^^^####....##bbbbbb        | 24 (borrowed 7, taken from)
overload    |             ===============================================|
# runs   ^ runs with its window closed   . waits   ! waits, late   b borrows   T takes
";
    let sim = endless_loop(|_| {});
    let text = sim.trace().to_string();
    assert!(text.starts_with(expected), "{text}");
    let (pump, valve) = (sim.stats(PUMP), sim.stats(VALVE));
    let times = [pump.borrowed(), pump.taken(), valve.borrowed()];
    assert_eq!(times, [17, 7, 7].map(ms));
}

#[test]
fn the_json_view_names_time_that_is_not_the_tasks_own() {
    let trace = endless_loop(|_| {}).trace();
    let expected = [
        "pump/0 0+4000",
        "borrowing/0 4000+9000",
        "taking/0 13000+7000^",
        "pump/0 20000+4000^",
    ];
    assert_eq!(slices(&trace)[..4], expected);
    for alert in ["over-budget", "taken-from", "runaway"] {
        assert!(trace.to_json().contains(&format!(r#""name":"{alert}""#)));
    }
}

#[test]
fn a_legend_names_only_what_is_drawn() {
    let trace = endless_loop(|_| {}).trace();
    assert_eq!(marks(&trace, OF_ISOLATION), [2, 5, 2, 2, 2]);
    // The jobs behind the one that never ends are late too, and are not on record.
    assert!(trace.to_svg().contains(">1+ late<"));
    let early = trace.between(Instant::MIN, Instant::from_millis(10));
    assert_eq!(marks(&early, OF_ISOLATION), [2, 2, 0, 0, 0]);
    assert_eq!(marks(&early, ["miss", "overload", "run"]), [0, 0, 2]);
    assert!(
        early
            .to_string()
            .contains("\n# runs   . waits   b borrows\n")
    );
}

#[test]
fn a_job_that_arrives_in_its_tasks_turn_gets_the_rest_of_it() {
    const PARSER: Task = Task::sporadic("parser", ms(10)).wcet(ms(3)).stretch(ms(9));
    let mut sim = Sim::new(&TaskSet::new([PARSER]));
    sim.spawn(PARSER, async {
        for time in [1, 2, 3] {
            adm::job_on(async {}).await;
            adm::work(ms(time)).await;
        }
    });
    sim.run_for(ms(10));
    let turns = sim.events().into_iter();
    assert_eq!(turns.filter(|it| it.kind == EventKind::Running).count(), 1);
    let expected = [
        "parser/0 0+1000",
        "parser/1 1000+2000",
        "parser/2 3000+3000",
    ];
    assert_eq!(slices(&sim.trace()), expected);
}

#[test]
fn a_dump_carries_all_of_isolation() {
    static RECORDER: Recorder<100> = Recorder::new();
    let sim = endless_loop(|event| RECORDER.record(event));
    let dump = RECORDER.dump(&TASKS).to_string();
    assert!(dump.starts_with("@adm trace 2 1000000 0 2 "));
    assert_eq!(Trace::parse(dump).unwrap(), sim.trace());
}

#[test]
fn a_version_2_dump_is_read_between_a_loggers_own_text() {
    let trace = Trace::parse(VERSION_2).unwrap();
    assert_eq!(trace.dropped(), 5);
    let expected = [
        "pump/4 1000000+31250",
        "borrowing/4 1031250+31250",
        "taking/4 1062500+15625^",
        "valve *0000 \"é\"/2 1078125+15625",
        "valve *0000 \"é\"/3 1093750+15625",
        "main/0 1109375+15625",
    ];
    assert_eq!(slices(&trace), expected);
    for ending in ["\r\n", "\r", "\x1b[0m\n"] {
        let log = VERSION_2.replace(" (app src/main.rs:40)\n", ending);
        assert_eq!(Trace::parse(log).unwrap(), trace);
    }
}

#[test]
fn the_views_of_a_version_1_dump_never_change() {
    let trace = Trace::parse(VERSION_1).unwrap();
    assert_eq!(trace.to_svg(), include_str!("../../traces/version1.svg"));
    assert_eq!(trace.to_json(), include_str!("../../traces/version1.json"));
    assert_eq!(
        format!("{trace}\n"),
        include_str!("../../traces/version1.txt")
    );
}
