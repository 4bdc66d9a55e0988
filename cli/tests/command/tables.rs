//! Tables as people save them.

use crate::{adm, utf16};

const CLEAN: &str = "\
name,kind,period_us,wcet_us,deadline_us,value
gyro µ,periodic,2500,150,2000,90
radio,sporadic,20000,1250,20000,1
";

fn check(table: impl AsRef<[u8]>) -> crate::Run {
    adm("check --json", table)
}

#[test]
fn each_form_of_a_table_gives_the_same_result() {
    let in_ms = "name;period_ms;wcet_ms;deadline_ms;value;kind\ngyro µ;2,5;0,15;2;90;\nradio;20;1,250;;1;sporadic";
    let forms: [Vec<u8>; _] = [
        CLEAN.replace(',', ";").into(),
        CLEAN.replace(',', "\t").replace('\n', "\r").into(),
        CLEAN.replace(',', " , ").replace('\n', ",,\r\n").into(),
        CLEAN.replace(',', "|").replacen('\n', "\n---|--:|---|---|---|---\n", 1).into(),
        format!("\u{feff}sep=,\n\"Tasks of the rover, by name\n\n{}", CLEAN.replace('\n', "\n,,,,,\n\n")).into(),
        format!("{CLEAN}# measured on the bench, in May\n{CLEAN:.45}\n").into(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        in_ms.into(),
        "Value,WCET [µs],Task Name,Rate (Hz),\"Deadline\n(ms)\",Type,Notes\n90,150,gyro µ,400,2.0,Periodic,\"a, b\"\n1,\"1,250\",radio,50,n/a,SPORADIC,".into(),
        "name,kind,period,wcet,deadline,value\ngyro µ,,0.4 kHz,150us,0.002 s,90\nradio,sporadic,2E+01 ms,1 250 μs,,1".into(),
        ",name,kind,period,wcet,deadline,value\n,,,ms,µs,ms,\n0,gyro µ,,2.5000000000000004,150,2,90\n1,radio,sporadic,20,1250.0,20,1".into(),
    ];
    let expected = check(CLEAN);
    assert_eq!(expected.json()["tasks"][1]["demand_us"], 1400);
    for form in forms {
        assert_eq!(check(&form), expected, "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn what_is_guessed_or_left_out_gets_a_warning() {
    let latin = Vec::from_iter(CLEAN.chars().map(|c| c as u8));
    for (table, warning) in [
        (latin, "read as Windows-1252"),
        (
            format!("{CLEAN}Total,,,1400,,").into(),
            "row 4: \"Total\" is no task",
        ),
        (
            format!("{CLEAN}\nExported").into(),
            "row 5: \"Exported\" is no task",
        ),
        (
            CLEAN
                .replace(",20000,1\n", "")
                .replace(",1250", ",1250,20000")
                .into(),
            "row 3: there are 5 cells",
        ),
        (
            CLEAN.replace("150", "149.2").into(),
            "row 2, column \"wcet_us\": \"149.2\" is rounded to 150 us",
        ),
        (
            CLEAN.replace(",2000,", ",2000.9,").into(),
            "is rounded to 2000 us",
        ),
    ] {
        let run = check(table);
        assert!(
            run.out == check(CLEAN).out && run.err.contains(warning),
            "{warning}: {run:?}"
        );
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_row_column_and_cause() {
    for (good, bad, message) in [
        (
            "2500",
            "\"2,500\"",
            "row 2, column \"period_us\": \"2,500\" could be 2.5 or 2500",
        ),
        (
            "period_us",
            "periods",
            "row 2, column \"periods\": \"2500\" has no unit",
        ),
        (
            "deadline_us",
            "dedline_us",
            "\"dedline_us\" is unknown, and the nearest known one is `deadline_us`",
        ),
        (
            "deadline_us",
            "wcet_ms",
            "row 2, column \"wcet_ms\": \"2000\" stands beside \"150\"",
        ),
        (
            "deadline_us",
            "rate_hz",
            "row 2, column \"rate_hz\": \"2000\" stands beside \"2500\"",
        ),
        ("deadline_us", "", "column 5 has no heading"),
        ("2500", "2,5", "row 2: there are 7 cells"),
        (
            "1250",
            "-1250",
            "row 3, column \"wcet_us\": \"-1250\" is negative",
        ),
        ("1250", "NaN", "is not a number"),
        ("1250", "1e99", "is too long"),
        ("1250", "50 Hz", "is a rate"),
        ("1250", "5 ticks", "has an unknown unit"),
        ("1250", "", "row 3: there is no `wcet`"),
        ("1250", "0", "row 3: task `radio` has no WCET"),
        (",90", ",9.5", "is not a whole number"),
        (",90", ",\"90", "row 2: a quote is opened and not closed"),
        (
            ",2000,",
            ",3000,",
            "row 2: task `gyro µ` has a deadline longer than its period",
        ),
        (
            "sporadic",
            "aperiodic",
            "row 3, column \"kind\": \"aperiodic\" is not one of periodic, sporadic",
        ),
        (
            "sporadic",
            "background",
            "means nothing in a row of kind background",
        ),
        ("radio", "gyro µ", "row 3: \"gyro µ\" is in row 2 too"),
        ("name,", "notes,", "no column `name`"),
    ] {
        check(CLEAN.replacen(good, bad, 1)).assert_bad_input(message);
    }
    check("").assert_bad_input("no row is a header");
    check(b"PK\x03\x04").assert_bad_input("save the sheet as CSV");
    check(format!(
        "Tasks\r\n\r\n{}",
        CLEAN.replace('\n', "\r\n\r\n").replace("1250", "x")
    ))
    .assert_bad_input("row 7,");
}

#[test]
fn flags_settle_what_the_table_leaves_open() {
    let table = CLEAN
        .replace(',', ";")
        .replace("2500", "2.500")
        .replace('\n', ";x\n");
    adm("check --ignore x", &table).assert_bad_input("could be 2.5 or 2500");
    assert_eq!(
        adm("check --json --ignore x --decimal comma", &table),
        check(CLEAN)
    );
}

#[test]
fn named_mutexes_block_only_those_who_share_them() {
    let table = |locks| {
        format!("name,period_us,wcet_us,locks\npid,1000,100,bus:10\nlog,9000,800,\"{locks}\"")
    };
    let blocking = |locks| {
        adm("check --preemptible --json", table(locks)).json()["tasks"][0]["blocking_us"].clone()
    };
    assert_eq!(blocking("flash:700"), 0);
    for locks in [
        "bus:250",
        "flash:700 bus:250",
        "bus: 0,25 ms, flash: 700",
        "my flash:700 us; bus:250us;",
    ] {
        assert_eq!(blocking(locks), 250, "{locks}");
    }
    check(table("bus")).assert_bad_input("row 3, column \"locks\": \"bus\" is not of the form");
    check(table("bus:25000")).assert_bad_input("put its own unit after it");
    check(table("bus:1; bus:2")).assert_bad_input("row 3: task `log` lists a mutex twice");
}

#[test]
fn a_task_can_come_after_another_of_the_table() {
    let table = |after| {
        format!("name,rate_hz,wcet_us,value,after\nmotors,300,100,9,{after}\ngyro,300,50,1,")
    };
    let demand = |after| {
        adm("check --preemptible --json", table(after)).json()["tasks"][0]["demand_us"].clone()
    };
    assert_eq!([demand(""), demand("gyro")], [100, 150]);
    check(table("giro")).assert_bad_input(
        "row 2, column \"after\": no task is named \"giro\"; the nearest is \"gyro\"",
    );
}
