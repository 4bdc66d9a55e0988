//! `adm check`: its verdicts, and each form of its output.

use serde_json::json;

use crate::{EVERYTHING, adm};

/// What `--rust` makes of the table, which so is shown to compile.
#[rustfmt::skip]
#[allow(unreachable_pub)]
#[path = "../everything.in"]
mod generated;

const FLAGS: &str =
    "--costs 1us,2us,3us,1.5us,2us,1us,100ns --overhead 2us --critical-section 30us";
const TWO: &str = "name,period_ms,wcet_ms\npid,5,1\nlog,100,10\n";

#[test]
fn the_analysis_is_printed_and_the_exit_code_is_its_verdict() {
    let run = adm("check --stretch 2ms", TWO);
    let pid = Vec::from_iter(run.out.lines().nth(1).unwrap().split_whitespace());
    assert_eq!(
        pid[..7],
        ["pid", "1.000", "5.000", "5.000", "2.000", "3.000", "2.000"]
    );
    assert!(
        run.out
            .ends_with("\nFeasible, at a load of 30.0%. Protected: 2 of 2.\n")
    );
    assert_eq!((run.code, &*run.err), (0, ""));
    assert_eq!(
        adm("check --preemptible --json", TWO).json()["tasks"][0]["demand_us"],
        1000
    );
    for format in ["", "--json", "--csv", "--rust"] {
        let run = adm(&format!("check {format}"), TWO);
        assert!(run.code == 1 && (run.out + &run.err).contains("because `log` blocks it"));
    }
    assert_eq!(adm("check", "name,period_ms,wcet_ms\npid,5,6").code, 1);
}

#[test]
fn the_rust_declarations_compile_to_the_set_that_was_analysed() {
    assert_eq!(
        adm(&format!("check --rust {FLAGS}"), EVERYTHING).out,
        include_str!("../everything.in")
    );
    let report = adm(&format!("check --json {FLAGS}"), EVERYTHING).json();
    let rows = report["tasks"].as_array().unwrap().iter();
    let rows = Vec::from_iter(rows.filter(|row| row["demand_us"].is_u64()));
    assert!(rows.len() >= 4);
    for row in rows {
        let task = generated::TASKS
            .iter()
            .find(|it| row["name"] == it.task().name())
            .unwrap();
        let times = [task.demand(), task.spare(), task.tolerance()].map(|time| time.as_micros());
        assert_eq!(
            json!([row["demand_us"], row["spare_us"], row["tolerance_us"]]),
            json!(times)
        );
    }
}

#[test]
fn names_stay_text() {
    let name = "=A1\"\u{1b}[2J\u{202e}\n*/<b>";
    let table = format!(
        "name,period_ms,wcet_ms\n\"{}\",5,1",
        name.replace('"', "\"\"")
    );
    assert_eq!(adm("check --json", &table).json()["tasks"][0]["name"], name);
    for (command, column) in [("check", 0), ("simulate", 1)] {
        let out = adm(&format!("{command} --csv"), &table).out;
        let first = csv::Reader::from_reader(out.as_bytes())
            .records()
            .next()
            .unwrap();
        assert_eq!(first.unwrap()[column], format!("'{name}"));
    }
    let too_slow = table.replace(",5,1", ",5,6");
    for (command, table) in [
        ("check", &table),
        ("check", &too_slow),
        ("check --rust", &table),
        ("simulate", &table),
        ("simulate", &too_slow),
    ] {
        let run = adm(command, table);
        let text = run.out + &run.err;
        assert!(
            text.contains("\\n*/<b>") && !text.contains(['\u{1b}', '\u{202e}']),
            "{text}"
        );
    }
}

#[test]
fn interrupts_and_the_executors_time_count() {
    let demand = |flags, more| {
        let run = adm(
            &format!("check --json {flags}"),
            format!("name,kind,period_ms,wcet_ms\npid,,5,1\n{more}"),
        );
        run.json()["tasks"][0]["demand_us"].as_u64().unwrap()
    };
    assert_eq!(demand("", "uart,interrupt,10,0.25"), 1250);
    assert_eq!(demand("--overhead 7us --critical-section 0.1ms", ""), 1107);
    assert!(
        1000 < demand("--costs rp2040", "")
            && demand("--costs rp2040", "") < demand("--costs RP2040@48MHz", "")
    );
    adm("check --overhead 7", TWO).assert_bad_input("has no unit");
}
