//! The `adm` command, run as its users run it.

mod advice;
mod check;
mod replay;
mod simulate;
mod tables;
mod timeline;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value as Json;

/// A table with every column and every kind of row, and with names that are hard to quote.
const EVERYTHING: &str = include_str!("../everything.csv");

#[derive(Debug, PartialEq)]
struct Run {
    code: i32,
    out: String,
    err: String,
}

impl Run {
    #[track_caller]
    fn json(&self) -> Json {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{self:?}"))
    }

    #[track_caller]
    fn assert_bad_input(&self, words: &str) {
        let is_refused = self.code == 2 && self.out.is_empty();
        assert!(
            is_refused && self.err.contains(words),
            "no {words:?} in {self:?}"
        );
    }
}

/// Runs the command with these words as its arguments.
fn adm(arguments: &str, input: impl AsRef<[u8]>) -> Run {
    let mut command = Command::new(env!("CARGO_BIN_EXE_adm"));
    command
        .current_dir(env!("CARGO_TARGET_TMPDIR"))
        .args(arguments.split_whitespace());
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
    let output = std::thread::scope(|scope| {
        // It may refuse its arguments, and read nothing.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    Run {
        code: output.status.code().unwrap(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

/// A file in the folder in which the command runs.
fn scratch(name: &str) -> String {
    format!("{}/{name}", env!("CARGO_TARGET_TMPDIR"))
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn each_command_has_help_with_an_example_and_names_a_missing_file() {
    for command in ["check", "simulate", "timeline", "replay"] {
        let help = adm(&format!("{command} --help"), "").out;
        let (_, example) = help.split_once("\nExample").unwrap();
        assert!(example.contains(&format!("adm {command}")));
        adm(&format!("{command} absent.txt"), "").assert_bad_input("absent.txt: ");
    }
}

#[test]
fn input_over_the_limit_is_refused() {
    let file = std::fs::File::create(scratch("huge")).unwrap();
    file.set_len((1 << 30) + 1).unwrap();
    adm("timeline huge", "").assert_bad_input("limit of 1024 MiB");
    file.set_len(0).unwrap();
    adm("check", vec![b'\n'; 5 << 20]).assert_bad_input("limit of 4 MiB");
    let table = |rows| {
        let rows = (0..rows).map(|index| format!("t{index},1000,1\n"));
        format!("name,period_ms,wcet_us\n{}", String::from_iter(rows))
    };
    adm("check", table(5000)).assert_bad_input("limit of 1000 rows");
    assert_eq!(adm("check", table(128)).code, 0);
    let (row, limit) = (130, 128);
    adm("check", table(limit + 1))
        .assert_bad_input(&format!("row {row}: task `t{limit}` does not fit"));
}
