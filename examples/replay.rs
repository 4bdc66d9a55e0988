//! `adm replay`, for those who have this checkout and have not installed the command.
//!
//! `cargo run --release --example replay < tests/vectors/two_tasks.jsonl`

#[path = "../cli/src/encoding.rs"]
mod encoding;
#[path = "../cli/src/message.rs"]
mod message;
#[path = "../cli/src/replay/mod.rs"]
mod replay;

use std::io;
use std::process::ExitCode;

fn main() -> ExitCode {
    if std::env::args_os().len() > 1 {
        eprintln!("usage: replay < scenarios.jsonl");
        return ExitCode::from(2);
    }
    match replay::replay(io::stdin().lock(), io::stdout().lock()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("replay: {error}");
            ExitCode::FAILURE
        }
    }
}
