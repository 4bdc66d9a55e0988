//! Standard error, and users' text on a terminal.

use std::fmt::Display;
use std::io::{self, Write};

/// The text with an escape for each character that could move the cursor or reorder a line.
pub(crate) fn printable(text: &str) -> String {
    let mut printable = String::new();
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            printable.extend(c.escape_default());
        } else {
            printable.push(c);
        }
    }
    printable
}

/// Writes one line to standard error. If that is closed, there is no one left to tell.
pub(crate) fn tell(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

pub(crate) fn warn(line: impl Display) {
    tell(format_args!("warning: {line}"));
}
