use adm::{Config, Duration, OnLate, Task, TaskSet, Value, ms, us};

const LOOP: Task = Task::periodic("x", ms(10)).wcet(ms(1));
const EVENT: Task = Task::sporadic("x", ms(10)).wcet(ms(1));
const DRIVER: Task = Task::service("x", ms(10)).wcet(ms(1));
const CHORE: Task = Task::background("x").stretch(us(10));
const OTHER: Task = Task::periodic("other", ms(10)).wcet(ms(1));
const BUS: &[(&str, Duration)] = &[("bus", us(10))];

fn mutexes(from: usize, count: usize) -> &'static [(&'static str, Duration)] {
    let lock = |number| (&*format!("{number}").leak(), us(1));
    Vec::from_iter((from..from + count).map(lock)).leak()
}

#[test]
fn each_bad_declaration_names_its_task_and_the_fix() {
    let sleeper = Task::background("sleeper")
        .stretch(us(1))
        .locks(BUS)
        .suspends(1, us(1));
    let many = |number: usize| {
        Task::background(format!("{number}").leak())
            .stretch(us(1))
            .locks(mutexes(6 * number, 6))
    };
    let too_many = [0, 1, 2, 3, 4]
        .map(many)
        .into_iter()
        .chain([LOOP.locks(mutexes(30, 3))]);
    let cases = [
        (vec![Task::periodic_hz("x", 0).wcet(us(1))], "has no period"),
        (vec![Task::periodic_hz("x", 1_000_001)], "lower its rate"),
        (vec![LOOP.jitter(us(1))], "declare it sporadic"),
        (vec![EVENT.jitter(ms(10))], "declare the shortest gap"),
        (
            vec![EVENT.jitter(ms(2)).deadline(ms(9))],
            "shorten the deadline",
        ),
        (vec![EVENT.jitter(us(9500))], "shorten the work"),
        (vec![EVENT.best_effort()], "declare it periodic"),
        (vec![LOOP.best_effort().value(Value::hard(1))], "remove one"),
        (
            vec![LOOP.best_effort().on_late(OnLate::Shed)],
            "adm::timeout",
        ),
        (vec![Task::service("x", ms(1))], "has no WCET"),
        (vec![DRIVER.suspends(1, us(1))], "remove `suspends`"),
        (vec![DRIVER.jitter(us(1))], "remove the jitter"),
        (vec![DRIVER.allowance(ms(1))], "held to its budget"),
        (vec![LOOP.locks(BUS).holds(us(1))], "name all its mutexes"),
        (
            vec![LOOP.locks(const { &[("a", us(0))] })],
            "has no hold time",
        ),
        (
            vec![LOOP.locks(const { &[("a", us(1)), ("a", us(2))] })],
            "list it once",
        ),
        (vec![LOOP.locks(mutexes(0, 7))], "declare `holds` instead"),
        (too_many.collect(), "declare `holds` instead"),
        (vec![LOOP.after(OTHER)], "list it"),
        (vec![LOOP.after(OTHER).after(OTHER), OTHER], "one chain"),
        (
            vec![LOOP.deadline(ms(9)).after(OTHER), OTHER],
            "the same deadline",
        ),
        (vec![LOOP.after(OTHER), OTHER.best_effort()], "less urgent"),
        (vec![CHORE.after(OTHER), OTHER], "remove `after`"),
        (vec![LOOP.after(LOOP)], "break that circle"),
        (
            vec![LOOP.after(OTHER), OTHER.suspends(1, us(1))],
            "`Trigger`",
        ),
        (
            vec![LOOP.after(OTHER), OTHER.locks(BUS), sleeper],
            "`Trigger`",
        ),
    ];
    for (tasks, fix) in cases {
        let text = TaskSet::<8>::from_slice(Config::new(), &tasks)
            .expect_err(fix)
            .to_string();
        assert!(
            text.starts_with("task `x` ") && text.contains(fix),
            "{text}"
        );
    }
    let circle = TaskSet::<2>::from_slice(Config::new(), &[LOOP.after(OTHER), OTHER.after(LOOP)]);
    assert!(
        circle
            .unwrap_err()
            .to_string()
            .contains("break that circle")
    );
}

#[test]
fn any_number_of_interrupts_is_counted() {
    const SOURCES: &[(Duration, Duration)] = &[(us(3), ms(5)); 40];
    static SET: TaskSet<1> = TaskSet::with_config(
        Config::new().interrupts(SOURCES).interrupt(us(1), ms(5)),
        [LOOP],
    );
    assert_eq!(SET.analysis(LOOP).unwrap().demand(), us(1121));
    let refusal = |config| {
        TaskSet::<1>::from_slice(config, &[LOOP])
            .unwrap_err()
            .to_string()
    };
    let nine = (0..9).fold(Config::new(), |config, _| config.interrupt(us(1), ms(1)));
    assert!(refusal(nine).contains("Config::interrupts"));
    let no_gap = Config::new().interrupts(const { &[(us(1), us(0))] });
    assert!(refusal(no_gap).contains("`interrupt` has no least gap"));
}
