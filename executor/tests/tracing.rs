//! The `tracing` feature, which needs a subscriber and nothing else.

use std::io::{self, Read};
use std::sync::{Arc, mpsc};

use adm::testing::Sim;
use adm::{Detail, Task, TaskSet, ms};
use tracing::Level;

const PID: Task = Task::periodic("pid", ms(10)).wcet(ms(2));
static TASKS: TaskSet<1> = TaskSet::new([PID]);

/// What a plain subscriber prints meanwhile, which must fit in a pipe.
fn logged(level: Level, run: impl FnOnce()) -> String {
    let (mut reader, writer) = io::pipe().unwrap();
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(level)
        .without_time()
        .with_writer(Arc::new(writer));
    tracing::subscriber::with_default(subscriber.finish(), run);
    let mut log = String::new();
    reader.read_to_string(&mut log).unwrap();
    log
}

#[test]
fn case_18_events_come_with_no_hook() {
    let log = logged(Level::TRACE, || {
        adm::run(&TASKS, async {
            adm::spawn(PID, adm::next_job()).unwrap().await
        })
        .unwrap();
    });
    for line in [
        "DEBUG adm: Arrived task=\"pid\" job=0",
        "TRACE adm: Running task=\"pid\"",
        "TRACE adm: Paused task=\"main\"",
    ] {
        assert!(log.contains(line), "no {line:?} in:\n{log}");
    }
}

#[test]
fn a_hook_gets_its_own_events_beside_them() {
    let (alerts, heard) = mpsc::channel();
    let log = logged(Level::DEBUG, || {
        let mut sim = Sim::new(&TASKS);
        sim.enter(|| adm::on_event(Detail::Alerts, move |event| alerts.send(*event).unwrap()));
        sim.spawn(PID, async {
            adm::next_job().await;
            adm::work(ms(3)).await;
        });
        sim.run_for(ms(5));
    });
    let expected = "\
DEBUG adm: Arrived task=\"pid\" job=0 at_us=0
 WARN adm: Surge(Overrun) task=\"pid\" job=0 at_us=2000
 WARN adm: Surge(PastDemand) task=\"pid\" job=0 at_us=2000
DEBUG adm: Finished task=\"pid\" job=0 at_us=3000
";
    assert_eq!(log, expected);
    assert_eq!(heard.iter().count(), 2);
}
