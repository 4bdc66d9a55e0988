//! Random damage to a table. `ADM_FUZZ=n` makes the run `n` times as long.

use fastrand::Rng;

use super::{Dialect, read};
use crate::system::System;

const TABLE: &str = include_str!("../../tests/everything.csv");
const PARTS: &str =
    ", ; \t | \" \n \r # . - + e 0 000 9999999999 1e308 NaN µs ms Hz é : \u{feff} \0 hard ,,,";

#[test]
fn a_damaged_table_is_read_or_refused_in_words() {
    let times = std::env::var("ADM_FUZZ").map_or(1, |times| times.parse().unwrap());
    let (parts, mut analysed) = (Vec::from_iter(PARTS.split(' ')), 0);
    for seed in 0..300 * times {
        let (mut rng, mut table) = (Rng::with_seed(seed), Vec::from(TABLE));
        for _ in 0..rng.usize(1..4) {
            let [at, from] = [0; 2].map(|_| rng.usize(..=table.len()));
            let part = match rng.u8(..8) {
                0 => table[from..table.len().min(from + rng.usize(..60))].to_vec(),
                1 => vec![rng.u8(..)],
                2..5 => rng.choice(&parts).unwrap().as_bytes().into(),
                _ => rng.u16(..).to_string()[..1].into(),
            };
            table.splice(at..table.len().min(at + rng.usize(..2)), part);
        }
        match read(&table, &Dialect::default(), &mut Vec::new()) {
            Ok(rows) => analysed += u64::from(System::of(rows).analyse().is_ok()),
            Err(cause) => assert!(cause.contains("row"), "seed {seed}: {cause}"),
        }
    }
    assert!(analysed > 30 * times, "{analysed}");
}
