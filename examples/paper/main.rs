//! The paper's evaluation, on the real executor in virtual time. docs/evaluation.md discusses it.
//!
//! `cargo run --release --example paper` writes its figures and numbers to `target/paper`, and
//! `-- FOLDER` to another folder.

mod faults;
mod figures;
mod results;
mod run;
#[allow(dead_code, reason = "its code and its overload are not used here")]
#[path = "../rp2040/src/vehicle.rs"]
mod vehicle;

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::ExitCode;

use results::{LATE, Results, VALUE_BY_JOB, VALUE_BY_TASK};

const LIGHTEST: u32 = 70;
const HEAVIEST: u32 = 200;
const PRINTED_LOADS: [u32; 5] = [100, 125, 150, 175, 200];

fn print_summary(results: &Results) {
    for (measure, title) in [
        (LATE, "late jobs, %"),
        (VALUE_BY_TASK, "value by task, %"),
        (VALUE_BY_JOB, "value by job, %"),
    ] {
        let loads = PRINTED_LOADS.map(|load| format!("{load:7}%"));
        println!("{title:18}{}", loads.concat());
        for who in run::CONTENDERS {
            let means = PRINTED_LOADS.map(|load| results.measure(measure, who, load, None).0);
            println!(
                "  {:16}{}",
                who.name,
                means.map(|mean| format!("{mean:8.2}")).concat()
            );
        }
    }
}

fn evaluate(folder: &Path) -> Result<(), Box<dyn Error>> {
    fs::create_dir_all(folder)?;
    let publish = |results: &Results, prefix: &str| {
        print_summary(results);
        fs::write(
            folder.join(format!("{prefix}totals.csv")),
            results.totals_csv(),
        )?;
        fs::write(
            folder.join(format!("{prefix}tasks.csv")),
            results.tasks_csv(),
        )
    };
    println!("Faults strike every task.");
    let results = Results::gather(0, &Vec::from_iter((LIGHTEST..=HEAVIEST).step_by(5)));
    publish(&results, "")?;
    figures::draw(&results, folder)?;
    println!("\nFaults strike tasks 4 to 11 only.");
    Ok(publish(
        &Results::gather(vehicle::CRITICAL, &PRINTED_LOADS),
        "sound-",
    )?)
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let folder = match &arguments[..] {
        [] => Path::new("target/paper"),
        [folder] if !folder.as_encoded_bytes().starts_with(b"-") => Path::new(folder),
        _ => {
            eprintln!("usage: paper [FOLDER]");
            return ExitCode::from(2);
        }
    };
    if let Err(error) = evaluate(folder) {
        eprintln!("cannot write to {}: {error}", folder.display());
        return ExitCode::FAILURE;
    }
    println!("The figures and the CSV files are in {}.", folder.display());
    ExitCode::SUCCESS
}
