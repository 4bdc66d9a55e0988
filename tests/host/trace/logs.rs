//! Logs as people capture them, in which nothing of the dump is lost.

use adm::trace::Trace;
use adm::{Instant, Recorder, TaskSet};

use super::samples::{as_version_1, both_versions, recover, version_2};

fn each_line(dump: &str, change: impl Fn(&str) -> String) -> String {
    dump.lines().map(|line| change(line) + "\n").collect()
}

fn wrapped(log: &str, width: usize, trim: fn(&str) -> &str) -> String {
    each_line(log, |line| {
        let pieces = line.as_bytes().chunks(width);
        Vec::from_iter(pieces.map(|piece| trim(str::from_utf8(piece).unwrap()))).join("\r\n")
    })
}

#[test]
fn a_loggers_own_text_and_colours_change_nothing() {
    let loggers: [fn(&str) -> String; 7] = [
        |line| format!("{line} (app src/main.rs:40)"),
        |line| format!("0.001 INFO  {line}\n└─ app::dump @ src/main.rs:40"),
        |line| format!("\x1b[1;32mINFO\x1b[0m - {line}\x1b[2m12:00:01\x1b[0m"),
        |line| format!("12:00:01\t{line}\t[uart0]"),
        |line| format!("{line}^[[0m"),
        |line| format!("root@adm\n{line}\n"),
        |line| (line.split(' ').map(|word| format!("\x1b[36m{word}\x1b[m "))).collect(),
    ];
    for dump in both_versions(1) {
        for logger in loggers {
            let log = each_line(&dump, logger);
            assert_eq!(Trace::parse(&log).unwrap(), recover(&dump), "{log}");
        }
    }
}

#[test]
fn wrapped_lines_are_joined() {
    for (dump, narrowest) in both_versions(2).into_iter().zip([32, 24]) {
        let log = each_line(&dump, |line| format!("[12:00:01.250] INFO (uart) {line}"));
        for width in narrowest..80 {
            for trim in [|piece| piece, str::trim] as [fn(&str) -> &str; 2] {
                let trace = recover(wrapped(&log, width, trim));
                assert!(trace == recover(&dump), "{width}: {:?}", trace.damage());
            }
        }
    }
}

#[test]
fn version_2_survives_quoting_doubling_and_text_within_its_lines() {
    let [_, dump] = both_versions(3);
    let changes: [fn(&str) -> String; 4] = [
        |line| serde_json::json!({"data": line, "level": "INFO"}).to_string(),
        |line| format!("{line}\n{line}"),
        |line| format!("{}IRQ 5 *fired*\n{}", &line[..11], &line[11..]),
        |line| {
            format!(
                "[1.5] {} (a.rs:1)\n[1.6] {} (a.rs:1)",
                &line[..9],
                &line[9..]
            )
        },
    ];
    for change in changes {
        let log = each_line(&dump, change);
        assert_eq!(Trace::parse(&log).unwrap(), recover(&dump), "{log}");
    }
    assert_eq!(recover(dump.replace('\n', "")), recover(&dump));
}

#[test]
fn doubled_lines_of_version_1_are_dropped_and_noted() {
    let [dump, _] = both_versions(4);
    let traces = Trace::recover(each_line(&dump, |line| format!("{line}\n{line}")));
    let [Ok(trace)] = &traces[..] else {
        panic!("{} dumps", traces.len())
    };
    assert_eq!(trace.to_svg(), recover(&dump).to_svg());
    assert!(trace.damage()[0].to_string().contains("lost or repeated"));
}

#[test]
fn each_dump_of_a_log_is_read() {
    let [a, b, c] = [5, 6, 7].map(|seed| version_2(seed, Instant::MIN));
    let dumps = [a, as_version_1(&b), c];
    let expected = dumps.each_ref().map(Trace::parse);
    assert_eq!(Trace::recover(dumps.join("reset\n")), expected);
    assert_eq!(Trace::parse(dumps.concat()), expected[2]);
}

#[test]
fn the_dumps_of_two_cores_may_be_interleaved() {
    let [a, b] = [5, 6].map(|seed| version_2(seed, Instant::MIN));
    let (mut log, mut others) = (String::new(), b.split_inclusive('\n'));
    for line in a.split_inclusive('\n') {
        log.extend([line, others.next().unwrap_or("")]);
    }
    log.extend(others);
    let traces = Trace::recover(log);
    assert!(traces.len() == 2 && [a, b].iter().all(|it| traces.contains(&Trace::parse(it))));
}

#[test]
fn two_copies_of_a_dump_make_up_for_each_others_losses() {
    let [_, dump] = both_versions(8);
    let half = |skip| String::from_iter(dump.split_inclusive('\n').skip(skip).step_by(2));
    assert_eq!(Trace::parse(half(0) + &half(1)), Trace::parse(&dump));
}

#[test]
fn the_lines_are_those_of_the_dump_and_recording_resumes_after_them() {
    static TASKS: TaskSet<0> = TaskSet::isolated([]);
    static RECORDER: Recorder<4> = Recorder::new();
    let mut sim = adm::testing::Sim::new(&TASKS);
    sim.block_on(adm::ms(1), async {});
    let event = sim.events()[0];
    let mut lines = RECORDER.lines(&TASKS);
    RECORDER.record(&event);
    assert!(lines.next().is_some() && RECORDER.dropped() == 1);
    drop(lines);
    RECORDER.record(&event);
    let text = String::from_iter(RECORDER.lines(&TASKS).map(|line| format!("{line}\n")));
    assert_eq!(text, RECORDER.dump(&TASKS).to_string());
    assert!(text.ends_with("@adm end 1\n"));
}
