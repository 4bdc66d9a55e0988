//! What can be wrong with a log.

use alloc::string::String;
use core::fmt;

/// Why a log gave no [`Trace`](super::Trace), or what one [lost](super::Trace::damage).
/// `Display` gives the line and the cause.
#[derive(Clone, PartialEq, Eq)]
pub struct ParseError {
    pub(super) line: Option<usize>,
    pub(super) cause: String,
    /// It was inferred from what a version 1 dump says, and is no fault in its form.
    pub(super) is_inferred: bool,
}

impl ParseError {
    pub(super) fn at(line: usize, cause: impl Into<String>) -> Self {
        Self {
            line: Some(line),
            cause: cause.into(),
            is_inferred: false,
        }
    }

    pub(super) fn inferred(line: usize, cause: impl Into<String>) -> Self {
        Self {
            is_inferred: true,
            ..Self::at(line, cause)
        }
    }

    /// The line at fault, counted from 1. `None` if the log holds no dump.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.cause)
    }
}

/// The same text as `Display`, since `unwrap` and `?` in `main` show this one.
impl fmt::Debug for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for ParseError {}
