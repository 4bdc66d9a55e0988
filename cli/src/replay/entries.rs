//! Splitting the input into JSON values, so that a bad one spoils no other.
//!
//! A value is one line, or goes on while its brackets are open. It is given as soon as it is whole,
//! so another program can hold a conversation through pipes.

use std::io::{self, BufRead, Cursor, Read};
use std::iter;

use crate::encoding::{decode, utf16_order};

/// The limit of one value, and of a whole file of UTF-16.
const LARGEST_MIB: usize = 256;

pub(super) struct Entry {
    /// Where it begins, from 1.
    pub(super) line: usize,
    pub(super) text: String,
    pub(super) warning: Option<&'static str>,
}

fn within_limit(length: usize) -> io::Result<()> {
    match length > LARGEST_MIB << 20 {
        true => Err(io::Error::other(format!(
            "a scenario is over the limit of {LARGEST_MIB} MiB"
        ))),
        false => Ok(()),
    }
}

/// The lines that are not blank, whether they end in CR, LF or both.
fn lines(input: impl BufRead) -> impl Iterator<Item = io::Result<Entry>> {
    let (mut bytes, mut line, mut last) = (input.bytes(), 0, 0);
    let mut next = move || {
        let mut text = Vec::new();
        while let Some(byte) = bytes.next().transpose()? {
            match (std::mem::replace(&mut last, byte), byte) {
                (b'\r', b'\n') => {}
                (_, b'\r' | b'\n') if text.is_empty() => line += 1,
                (_, b'\r' | b'\n') => break,
                _ => text.push(byte),
            }
            within_limit(text.len())?;
        }
        line += 1;
        Ok((!text.is_empty()).then(|| {
            let (text, warning) = decode(&text);
            Entry {
                line,
                text,
                warning,
            }
        }))
    };
    iter::from_fn(move || next().transpose())
}

/// How many more brackets the line opens than it closes.
fn depth(line: &str) -> isize {
    let (mut depth, mut is_quoted, mut bytes) = (0, false, line.bytes());
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => is_quoted = !is_quoted,
            b'{' | b'[' if !is_quoted => depth += 1,
            b'}' | b']' if !is_quoted => depth -= 1,
            _ => {}
        }
    }
    depth
}

pub(super) fn entries<'a>(
    mut input: impl BufRead + 'a,
) -> io::Result<impl Iterator<Item = io::Result<Entry>> + 'a> {
    let input: Box<dyn BufRead> = if utf16_order(input.fill_buf()?).is_some() {
        let mut bytes = Vec::new();
        within_limit((input.take((LARGEST_MIB as u64 + 1) << 20)).read_to_end(&mut bytes)?)?;
        Box::new(Cursor::new(decode(&bytes).0))
    } else {
        Box::new(input)
    };
    // DOS ends a file with this character.
    let is_blank = |line: &Entry| line.text.trim_matches([' ', '\t', '\x1a']).is_empty();
    let mut lines = lines(input)
        .filter(move |line| !line.as_ref().is_ok_and(is_blank))
        .peekable();
    let mut next = move || {
        let Some(mut entry) = lines.next().transpose()? else {
            return Ok(None);
        };
        let (mut open, mut last) = (depth(&entry.text), entry.line);
        // An object at the margin is the next scenario, unless these are in a list.
        let is_list = entry.text.starts_with('[');
        let goes_on = |next: &io::Result<Entry>| {
            is_list || !next.as_ref().is_ok_and(|next| next.text.starts_with('{'))
        };
        while open > 0
            && let Some(next) = lines.next_if(goes_on).transpose()?
        {
            entry.text.extend(iter::repeat_n('\n', next.line - last));
            entry.text.push_str(&next.text);
            entry.warning = entry.warning.or(next.warning);
            (open, last) = (open + depth(&next.text), next.line);
            within_limit(entry.text.len())?;
        }
        Ok(Some(entry))
    };
    Ok(iter::from_fn(move || next().transpose()))
}
