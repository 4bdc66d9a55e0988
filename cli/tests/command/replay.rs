//! `adm replay`. The library's own tests compare its results with a reference model's.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use fastrand::Rng;
use serde_json::{Value as Json, json};

use crate::{adm, utf16};

const LINE: &str = r#"{"name":"é {","policy":"isolated","tasks":[{"name":"a","wcet":4000,"deadline":8000,"period":9000,"benefit":1,"cost":1,"tardiness":0,"late":"shed"}],"jobs":[[0,0,9000]]}"#;

#[test]
fn each_form_of_a_file_gives_the_same_result() {
    let (two, value) = (
        format!("{LINE}\n{LINE}\n"),
        serde_json::from_str::<Json>(LINE).unwrap(),
    );
    let expected = adm("replay", &two);
    let outcome = adm("replay", LINE).json();
    assert_eq!(
        (&outcome["end"], &outcome["shed"]),
        (&json!([8000]), &json!([0]))
    );
    let forms: [Vec<u8>; _] = [
        two.replace('\n', "\r").into(),
        format!("\u{feff}{}", two.replace('\n', "\r\n \r\n")).into(),
        two.replace("\"late\"", "\"on_late\"").into(),
        two.replace("4000", "4000.0")
            .replace("9000", "9e3")
            .replace("8000", "\"8000\"")
            .into(),
        format!("{value:#}\n{value:#}").into(),
        format!("[\n{LINE},\n{value:#}\n]").into(),
        utf16(&format!("\u{feff}{two}"), u16::to_le_bytes),
    ];
    for form in forms {
        assert_eq!(
            adm("replay", &form),
            expected,
            "{}",
            String::from_utf8_lossy(&form)
        );
    }
}

#[test]
fn an_unknown_key_is_named_once() {
    let run = adm(
        "replay",
        format!("{LINE}\n")
            .replace("\"late\"", "\"on-late\"")
            .repeat(2),
    );
    let warning = "the unknown key \"on-late\" is ignored; the nearest known one is \"on_late\"";
    assert_eq!(
        (run.code, run.err),
        (0, format!("warning: line 1: {warning}\n"))
    );
}

#[test]
fn a_bad_line_is_reported_and_the_others_run() {
    let run = adm(
        "replay",
        [
            &LINE[..60],
            LINE,
            "",
            &LINE.replace("4000", "4000.5"),
            "junk",
            LINE,
        ]
        .join("\r\n"),
    );
    assert_eq!((run.code, run.out.lines().count()), (1, 2));
    let lines = Vec::from_iter(run.err.lines().map(|line| &line[..7]));
    assert_eq!(lines, ["line 1:", "line 4:", "line 5:"]);
    assert!(run.err.contains("expected a whole number"));
}

#[test]
fn a_scenario_is_answered_before_the_next_is_sent() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_adm"));
    let mut child = command
        .arg("replay")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    writeln!(child.stdin.as_ref().unwrap(), "{LINE}").unwrap();
    let answer = BufReader::new(child.stdout.as_mut().unwrap())
        .lines()
        .next();
    assert!(answer.unwrap().unwrap().contains(r#""end":[8000]"#));
    assert!(child.wait().unwrap().success());
}

/// `ADM_FUZZ=n` makes it `n` times as long.
#[test]
fn no_damage_to_a_line_stops_the_others() {
    let times = std::env::var("ADM_FUZZ").map_or(1, |times| times.parse().unwrap());
    let parts = [
        "",
        "0",
        "00000000000",
        "e30",
        "-",
        "\"",
        "\\",
        "[",
        "}",
        "\r",
        "\0",
        "\u{feff}",
        "null",
    ];
    let (mut rng, mut input) = (Rng::with_seed(1), Vec::new());
    for _ in 0..500 * times {
        let (mut line, at) = (Vec::from(LINE), rng.usize(1..LINE.len()));
        line.splice(at..at + rng.usize(..2), rng.choice(parts).unwrap().bytes());
        // A list that is left open does take in what follows.
        if !line.windows(2).any(|pair| pair == b"\r[") {
            input.extend([&line, &b"\n"[..]].concat());
        }
        input.extend(format!("{}\n", LINE.replace("é {", "sound")).bytes());
    }
    let run = adm("replay", input);
    assert_eq!(
        (run.code, run.out.matches("sound").count()),
        (1, 500 * times)
    );
}
