//! Logs that have lost something: what is drawn is true, and the loss is told.

use adm::Instant;
use adm::trace::Trace;
use fastrand::Rng;

use super::samples::{as_version_1, assert_is_part, both_versions, recover, runs, version_2};

const VERSION_1: &str = include_str!("../../traces/version1.log");
const VERSION_2: &str = include_str!("../../traces/version2.log");

fn lines(dump: &str) -> Vec<&str> {
    dump.split_inclusive('\n').collect()
}

#[test]
fn a_dump_that_is_cut_short_is_drawn_as_far_as_it_goes() {
    for dump in both_versions(1) {
        let (whole, mut drawn) = (runs(&recover(&dump)), 0);
        for end in (300..dump.rfind("@adm at").unwrap()).step_by(37) {
            let part = recover(&dump[..end]);
            assert!(
                part.damage()
                    .last()
                    .unwrap()
                    .to_string()
                    .contains("stops here")
            );
            assert!(Trace::parse(&dump[..end]).is_err());
            assert!(!part.to_svg().contains("lost from the log"));
            drawn = assert_is_part(&part, &whole);
        }
        assert!(drawn + 2 >= whole.len());
    }
}

#[test]
fn version_2_keeps_its_names_and_tick_rate_when_its_start_is_cut() {
    let part = recover(&VERSION_2[VERSION_2.find("35328 runaway").unwrap()..]);
    assert_eq!(assert_is_part(&part, &runs(&recover(VERSION_2))), 3);
    let damage = Vec::from_iter(part.damage().iter().map(ToString::to_string));
    assert_eq!(damage, ["line 2: 14 events are missing before this line"]);
}

#[test]
fn a_dump_with_no_header_is_drawn_by_rank_and_in_ticks() {
    for log in [
        lines(VERSION_1)[5..].concat(),
        lines(VERSION_2)[4..28].concat(),
    ] {
        let part = recover(log);
        assert_eq!(runs(&part)[0].0, "rank 0");
        assert_eq!(runs(&part)[0].1, 32768.0);
        assert!(format!("{:?}", part.damage()).contains("as if a tick were 1 us"));
    }
}

#[test]
fn nothing_is_drawn_across_a_lost_line() {
    for dump in both_versions(2) {
        let (lines, whole) = (lines(&dump), runs(&recover(&dump)));
        for lost in (0..lines.len()).filter(|&index| lines[index].starts_with("@adm at")) {
            let part = recover(lines[..lost].concat() + &lines[lost + 1..].concat());
            assert!(!part.damage().is_empty() && part.to_string().contains("was lost"));
            assert!(assert_is_part(&part, &whole) + 3 >= whole.len());
            assert!(!part.to_svg().contains(">on time<"));
        }
    }
}

#[test]
fn a_job_or_an_overload_whose_end_was_lost_stops_at_the_gap() {
    let is_kept = |line: &&str| !line.contains("normal") && !line.contains("finished");
    let trace = recover(String::from_iter(
        lines(VERSION_2).into_iter().filter(is_kept),
    ));
    let text = trace.to_string();
    let strip = |name| {
        text.lines()
            .find(|line| line.starts_with(name))
            .unwrap()
            .split('|')
            .nth(1)
    };
    assert_eq!(strip("overload").unwrap().trim_end().len(), 38, "{text}");
    assert_eq!(strip("pump").unwrap().trim_end().len(), 38, "{text}");
    assert_eq!(strip("lost").unwrap().trim().len(), 16, "{text}");
}

#[test]
fn damage_is_reported_at_its_line() {
    let lines = lines(VERSION_2);
    let without = |from: usize, to: usize| lines[..from].concat() + &lines[to..].concat();
    for (log, line, cause) in [
        (
            VERSION_2.replace("35328 runa", "3528 runa"),
            19,
            "match its check: 1 event is lost",
        ),
        (without(11, 14), 12, "3 events are missing"),
        (without(27, 32), 27, "its last event is lost, of 23"),
        (
            VERSION_2.replace("task 1", "task 2"),
            2,
            "has 2 tasks, and the log names 1",
        ),
        (
            "@adm trace 3 1 0 0 0 #0000-0*26236378".into(),
            1,
            "versions 1 to 2",
        ),
        (
            VERSION_1.replace("trace 1", "trace 3"),
            3,
            "versions 1 to 2",
        ),
        (
            VERSION_1.replace("missed", "runaway"),
            11,
            "a kind of event",
        ),
    ] {
        let error = Trace::parse(log).unwrap_err();
        assert_eq!(error.line(), Some(line), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn no_lost_or_changed_byte_of_version_2_goes_unnoticed() {
    let (sound, mut refused) = (Trace::parse(VERSION_2).unwrap(), 0);
    for (index, byte) in VERSION_2.bytes().enumerate() {
        for stand_in in [&[][..], &[byte ^ 1], b"1", b"*", &[byte, byte]] {
            let (before, after) = VERSION_2.as_bytes().split_at(index);
            match Trace::parse([before, stand_in, &after[1..]].concat()) {
                Ok(trace) => assert_eq!(trace, sound, "byte {index}"),
                Err(_) => refused += 1,
            }
        }
    }
    assert!(refused > VERSION_2.len(), "{refused}");
}

#[test]
fn a_time_of_version_1_that_has_lost_or_gained_a_digit_is_left_out() {
    for seed in 0..3 {
        let [dump, _] = both_versions(seed);
        let (sound, mut rng) = (recover(&dump), Rng::with_seed(seed));
        // An alert of a job from before the dump can be of any age, and the last run of any length.
        let is_judged = |&(at, _): &(usize, &str)| {
            let kind = dump[at..].split(' ').nth(3).unwrap();
            let is_early = dump[..at].lines().count() < 60;
            (!is_early || ["arrived", "running", "paused", "finished"].contains(&kind))
                && dump[at..].contains("running")
        };
        for (at, _) in dump.match_indices("@adm at ").filter(is_judged) {
            let (mut log, digit) = (dump.clone(), at + 8 + rng.usize(..7));
            let copies = dump[digit..=digit].repeat(2 * rng.usize(..2));
            log.replace_range(digit..=digit, &copies);
            let (trace, line) = (Trace::parse(log).unwrap(), dump[..at].lines().count() + 1);
            let lines = Vec::from_iter(trace.damage().iter().map(|damage| damage.line()));
            assert_eq!(
                lines,
                [Some(line)],
                "seed {seed}, {copies:?} at {}",
                &dump[at..at + 30]
            );
            assert!(
                trace.span().start >= sound.span().start && trace.span().end <= sound.span().end
            );
        }
    }
}

#[test]
fn no_time_of_a_sound_version_1_dump_is_doubted() {
    for seed in 0..150 {
        let dump = as_version_1(&version_2(seed, Instant::MIN));
        assert_eq!(recover(dump).damage(), [], "seed {seed}");
    }
}

/// The log with each check made to match, so that damage reaches what lies behind the checks.
fn resealed(log: &[u8]) -> Vec<u8> {
    let shift = |bits: u32, _| (bits >> 1) ^ ((bits & 1) * 0xedb8_8320);
    let reseal = |line: &str| {
        let (text, _) = line.split_once("@adm ")?.1.split_once('*')?;
        let crc = (text.bytes()).fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(byte), shift));
        Some(format!("@adm {text}*{:08X}", !crc))
    };
    let log = String::from_utf8_lossy(log);
    let lines = log
        .lines()
        .map(|line| reseal(line).unwrap_or(line.into()) + "\n");
    String::from_iter(lines).into()
}

/// `ADM_FUZZ=n` makes it `n` times as long.
#[test]
fn no_log_makes_the_reader_or_a_view_panic() {
    let times = std::env::var("ADM_FUZZ").map_or(1, |times| times.parse().unwrap());
    let parts = [
        "@adm ",
        "\n",
        "\r",
        "\x1b[",
        "\"",
        "%",
        "*",
        " #",
        "0",
        " ",
        "é",
        "18446744073709551615",
    ];
    assert_eq!(recover(resealed(VERSION_2.as_bytes())), recover(VERSION_2));
    let mut drawn = 0;
    for seed in 0..400 * times {
        let mut rng = Rng::with_seed(seed);
        let mut log = Vec::from([VERSION_1, VERSION_2][..].concat());
        for _ in 0..rng.usize(1..12) {
            let [at, from] = [0; 2].map(|_| rng.usize(..=log.len()));
            let part = match rng.u8(..4) {
                0 => log[from..log.len().min(from + rng.usize(..200))].to_vec(),
                1 => vec![rng.u8(..)],
                2 => rng.choice(parts).unwrap().into(),
                _ => Vec::new(),
            };
            let length = rng.choice([0, 1, 1, 60]).unwrap();
            log.splice(at..log.len().min(at + length), part);
        }
        let log = if rng.bool() { resealed(&log) } else { log };
        for trace in Trace::recover(&log).into_iter().flatten() {
            roxmltree::Document::parse(&trace.to_svg()).unwrap();
            serde_json::from_str::<serde_json::Value>(&trace.to_json()).unwrap();
            assert!(
                !trace
                    .to_string()
                    .contains(|c: char| c.is_control() && c != '\n')
            );
            drawn += 1;
        }
    }
    assert!(drawn > 600 * times, "{drawn}");
}
