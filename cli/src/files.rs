//! A command's input and output.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use crate::message::printable;

#[derive(clap::Args)]
pub(crate) struct Input {
    /// The file to read. With none, or `-`, standard input is read
    file: Option<PathBuf>,
}

impl Input {
    fn path(&self) -> Option<&Path> {
        self.file.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// Each line of a message, after the name of the input.
    pub(crate) fn blame(&self, message: impl Display) -> String {
        let name = self.path().map(Path::to_string_lossy);
        let name = printable(name.as_deref().unwrap_or("standard input"));
        let message = message.to_string();
        Vec::from_iter(message.lines().map(|line| format!("{name}: {line}"))).join("\n")
    }

    pub(crate) fn open(&self) -> Result<Box<dyn Read>, String> {
        match self.path() {
            Some(path) => Ok(Box::new(File::open(path).map_err(|it| self.blame(it))?)),
            None if self.file.is_none() && io::stdin().is_terminal() => {
                Err("give a file, or pipe one in; `--help` has an example".into())
            }
            None => Ok(Box::new(io::stdin())),
        }
    }

    /// All of it, if that is at most `mebibytes`.
    pub(crate) fn read(&self, mebibytes: u64) -> Result<Vec<u8>, String> {
        let limit = mebibytes << 20;
        let too_large = || self.blame(format!("it is over the limit of {mebibytes} MiB"));
        if (self.path()).is_some_and(|path| fs::metadata(path).is_ok_and(|it| it.len() > limit)) {
            return Err(too_large());
        }
        let mut bytes = Vec::new();
        match self.open()?.take(limit + 1).read_to_end(&mut bytes) {
            Ok(length) if length as u64 > limit => Err(too_large()),
            Ok(_) => Ok(bytes),
            Err(error) => Err(self.blame(error)),
        }
    }

    /// Writes a file, unless that is the input.
    pub(crate) fn save_other(&self, path: &Path, text: &str) -> Result<(), String> {
        let resolved = |path: &Path| path.canonicalize().ok();
        if resolved(path).is_some_and(|path| Some(path) == self.path().and_then(resolved)) {
            return Err(self.blame("it would be overwritten: give the output another name"));
        }
        fs::write(path, text).map_err(|error| format!("{}: {error}", path.display()))
    }
}

/// Writes to standard output. A reader that has had enough is no error.
pub(crate) fn print(text: &str) -> Result<(), String> {
    let mut output = io::stdout().lock();
    match output
        .write_all(text.as_bytes())
        .and_then(|()| output.flush())
    {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("standard output: {error}"))
        }
        _ => Ok(()),
    }
}
