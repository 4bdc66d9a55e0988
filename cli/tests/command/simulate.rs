//! `adm simulate`.

use serde_json::Value as Json;

use crate::{EVERYTHING, adm, scratch};

const TABLE: &str = "\
name,kind,period_ms,wcet_ms,deadline_ms,value
log,periodic,1,0.1,1,1
<brake>,sporadic,10,2,9,50";

/// One figure of a task under DMS, ADM and isolation.
fn figure(report: &Json, name: &str, key: &str) -> Vec<u64> {
    let rows = report
        .as_array()
        .unwrap()
        .iter()
        .filter(|row| row["name"] == name);
    rows.map(|row| row[key].as_u64().unwrap()).collect()
}

fn simulate(flags: &str) -> Json {
    adm(&format!("simulate --json --for 100ms {flags}"), TABLE).json()
}

#[test]
fn a_stuck_task_starves_another_under_dms_and_not_under_isolation() {
    for kind in ["--preemptible", "--stretch 50us"] {
        let late = figure(&simulate(&format!("{kind} --stuck log")), "<brake>", "late");
        assert_eq!((late[0], late[2]), (10, 0));
    }
}

#[test]
fn with_no_fault_each_job_takes_its_wcet_and_keeps_its_bound() {
    assert_eq!(
        figure(&simulate("--preemptible"), "<brake>", "worst_response_us"),
        [2300; 3]
    );
    let bounds = adm("check --json", EVERYTHING).json();
    for seed in 0..3 {
        let report = adm(
            &format!("simulate --json --for 2s --seed {seed}"),
            EVERYTHING,
        )
        .json();
        for task in bounds["tasks"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["demand_us"].is_u64())
        {
            let worst = figure(&report, task["name"].as_str().unwrap(), "worst_response_us");
            let bounds = task["wcet_us"].as_u64().unwrap()..=task["demand_us"].as_u64().unwrap();
            assert!(
                worst.len() == 3 && worst.iter().all(|it| bounds.contains(it)),
                "{task}: {worst:?}"
            );
        }
    }
}

#[test]
fn faults_strike_the_jobs_that_the_flags_say() {
    let of = |flags, name, key| figure(&simulate(&format!("--preemptible {flags}")), name, key);
    assert_eq!(
        of(
            "--overrun log=300% --during 10ms..15ms",
            "log",
            "cpu_time_us"
        ),
        [11_000; 3]
    );
    assert_eq!(
        of("--overrun log=50us --during 90ms..", "log", "overruns"),
        [10; 3]
    );
    assert_eq!(of("--early <brake>=5ms", "<brake>", "jobs")[0], 20);
    let missed = adm(
        "simulate --preemptible --stuck <brake> --during 1ms..9ms",
        TABLE,
    );
    assert!(missed.err.contains("made no job overrun"));
    let by_chance = of("--overrun log=200% --chance 30%", "log", "overruns");
    assert!((15..45).contains(&by_chance[0]) && by_chance == [by_chance[0]; 3]);
    assert!((6500..8500).contains(&of("--least 50%", "log", "cpu_time_us")[0]));
}

#[test]
fn the_policies_are_compared_in_a_table_and_in_timelines() {
    let run = adm(
        "simulate --preemptible --stuck log --during 20ms.. --to 50ms --svg three.svg",
        TABLE,
    );
    assert!(
        run.out.contains("log (faulty)") && run.err.is_empty(),
        "{run:?}"
    );
    assert_eq!(run.out.matches("50 CPU ms\nlog ").count(), 3);
    let svg = std::fs::read_to_string(scratch("three.svg")).unwrap();
    let picture = roxmltree::Document::parse(&svg).unwrap();
    let count = |text| {
        picture
            .descendants()
            .filter(|it| it.is_text() && it.text() == Some(text))
            .count()
    };
    assert_eq!(["isolation", "<brake>"].map(count), [1, 3]);
}

#[test]
fn a_survey_tries_each_task_stuck() {
    let run = adm("simulate --survey --preemptible --for 100ms --csv", TABLE);
    for row in [
        "DMS,no fault,0,0",
        "DMS,each other task stuck,10,0",
        "isolation,each other task stuck,0,0",
    ] {
        assert!(
            run.code == 0 && run.out.lines().any(|line| line == row),
            "{row}: {run:?}"
        );
    }
}

#[test]
fn bad_flags_are_refused() {
    for (flags, cause) in [
        ("--stuck lgo", "the nearest is \"log\""),
        ("--overrun log", "give it as in"),
        ("--overrun log=80%", "no overrun"),
        ("--early log=1us", "only a sporadic task"),
        ("--early <brake>=10ms", "below 10 ms"),
        ("--chance 0.5", "with its sign"),
        ("--during 5s..", "before `--during` begins"),
        ("--from 5s", "before the run ends"),
        ("--for 0", "above zero"),
        ("--for 100000000s", "give a shorter `--for`"),
        ("--survey --stuck log", "cannot be used with"),
    ] {
        adm(&format!("simulate --preemptible {flags}"), TABLE).assert_bad_input(cause);
    }
    let run = adm("simulate", TABLE);
    assert!(run.code == 1 && run.err.contains("`adm check` says what to change"));
}

#[test]
fn a_flooded_service_and_a_best_effort_task_leave_the_others_on_time() {
    let table = "name,kind,period_ms,wcet_ms\nradio,service,2,0.2\npid,,10,5\nplot,best-effort,5,4\nuart,interrupt,1,0.01";
    assert_eq!(
        adm("check --preemptible --json", table).json()["load"],
        0.61
    );
    let run = |flags| {
        adm(
            &format!("simulate --json --preemptible --for 100ms {flags}"),
            table,
        )
        .json()
    };
    let (calm, flood) = (run(""), run("--stuck radio"));
    assert_eq!(figure(&calm, "pid", "late"), [0; 3]);
    assert!(figure(&calm, "plot", "late")[2] > 0);
    // The service takes three budgets in that time, and the interrupts the rest.
    assert!(figure(&calm, "pid", "worst_response_us")[2] > 5600);
    let late = figure(&flood, "pid", "late");
    assert!(late[0] > 5 && late[2] == 0, "{late:?}");
}
