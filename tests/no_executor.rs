//! A spawn with no executor running. It is a program of its own, so that no other test runs one.

use adm::testing::Sim;
use adm::{SpawnErrorKind, Task, TaskSet, ms};

const LOOP: Task = Task::periodic("loop", ms(10)).wcet(ms(1));
static TASKS: TaskSet<1> = TaskSet::isolated([LOOP]);

async fn body() {}

#[track_caller]
fn assert_names_the_fix() {
    let on_heap = adm::spawn(LOOP, body()).unwrap_err();
    let in_static = adm::spawn_static!(LOOP, body()).unwrap_err();
    for error in [on_heap, in_static] {
        assert_eq!(error.kind, SpawnErrorKind::WrongContext);
        assert_eq!(
            error.to_string(),
            "cannot spawn `loop`: no executor is running; \
             spawn it in the future given to `adm::run`, or in `Sim::enter`"
        );
    }
}

#[test]
fn a_spawn_before_after_or_beside_an_executor_names_the_fix() {
    assert_names_the_fix();
    adm::run(&TASKS, async { adm::spawn(LOOP, body()).unwrap().await }).unwrap();
    assert_names_the_fix();
    let _sim = Sim::new(&TASKS);
    assert_names_the_fix();
}
