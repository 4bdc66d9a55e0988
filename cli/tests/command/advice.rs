//! Following any one piece of advice does what it says.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::adm;

const COLUMNS: [&str; 10] = [
    "name",
    "kind",
    "period",
    "wcet",
    "deadline",
    "stretch",
    "preemptible",
    "holds",
    "locks",
    "value",
];

type Table = Vec<[String; COLUMNS.len()]>;

fn random_table(rng: &mut Rng) -> Table {
    let (count, load) = (rng.u64(2..7), rng.u64(30..160));
    let names_mutexes = rng.bool();
    let row = |index| {
        let period = rng.choice([2000, 2500, 10_000, 15_000]).unwrap();
        let wcet = rng.u64(1..=period * load / 100 / count);
        let mut sometimes = |times| match rng.u8(..3) {
            0 => format!("{} us", rng.u64(times)),
            _ => String::new(),
        };
        [
            format!("t{index}"),
            "periodic".into(),
            format!("{period} us"),
            format!("{wcet} us"),
            sometimes(period / 4..=period),
            sometimes(1..=wcet),
            String::new(),
            if names_mutexes {
                String::new()
            } else {
                sometimes(1..=wcet)
            },
            match sometimes(1..=wcet) {
                hold if names_mutexes && !hold.is_empty() => format!("m{}:{hold}", index % 2),
                _ => String::new(),
            },
            rng.choice(["1", "1", "5", "9", "hard"]).unwrap().into(),
        ]
    };
    (0..count).map(row).collect()
}

fn text(table: &Table) -> String {
    let rows = table.iter().map(|row| row.join(",") + "\n");
    format!("{}\n{}", COLUMNS.join(","), String::from_iter(rows))
}

#[test]
fn advice_makes_a_refused_set_feasible_and_protects_an_exposed_task() {
    let (mut kinds, mut followed) = (BTreeSet::new(), [0; 2]);
    for seed in 0..80 {
        let table = random_table(&mut Rng::with_seed(seed));
        let report = adm("check --json", text(&table)).json();
        let (was_feasible, advice) = (
            report["feasible"] == true,
            report["advice"].as_array().unwrap(),
        );
        assert_eq!(
            advice.is_empty(),
            report["problems"][0].is_null(),
            "{}",
            text(&table)
        );
        for advice in advice {
            let (mut table, words) = (table.clone(), advice["text"].as_str().unwrap());
            for change in advice["changes"].as_array().unwrap() {
                let row = table
                    .iter_mut()
                    .find(|row| change["task"] == row[0])
                    .unwrap();
                let column = COLUMNS
                    .iter()
                    .position(|&it| change["column"] == it)
                    .unwrap();
                row[column] = change["value"].as_str().unwrap().into();
                // The words say what the changes are.
                assert!(
                    words.contains(&row[0]) || words.contains("every"),
                    "{words}"
                );
                let is_worded = words.contains(row[column].rsplit(':').next().unwrap())
                    || ["preemptible", "%", "period", "best-effort"]
                        .iter()
                        .any(|it| words.contains(it));
                assert!(is_worded, "{words}: {change}");
            }
            let after = adm("check --json", text(&table));
            assert_eq!(after.code, 0, "seed {seed}: {words}");
            assert!(
                !was_feasible || after.json()["problems"][0].is_null(),
                "seed {seed}: {words}"
            );
            kinds.insert(
                words
                    .split(['`', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9'])
                    .next()
                    .unwrap()
                    .to_owned(),
            );
            followed[usize::from(was_feasible)] += 1;
        }
    }
    assert!(
        kinds.len() >= 8 && followed[0] > 40 && followed[1] > 5,
        "{kinds:?} {followed:?}"
    );
}

#[test]
fn advice_is_as_mild_as_will_do() {
    let out = adm(
        "check",
        "name,period_ms,wcet_ms\npid,5,1\nlog,100,10\nled,100,0.5",
    )
    .out;
    let expected = "\
Any one of these makes the set feasible:
  - add checkpoints, to cut the stretch of `log` to 4 ms
  - make `log` preemptible
  - lengthen the period and the deadline of `pid` to 11 ms
  - cut the WCET of `log` to 4 ms
";
    assert!(out.contains(expected), "{out}");
}
