//! Finding the header and the cells in delimited text.

use super::column::Column;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is looked for in so many lines that are not blank.
const MOST_TITLE_LINES: usize = 100;
const LONGEST_HEADER: usize = 1 << 16;

pub(super) struct Record {
    /// The line on which it begins, from 1.
    pub(super) row: usize,
    pub(super) cells: Vec<String>,
    pub(super) follows_blank: bool,
}

pub(super) struct Grid {
    pub(super) delimiter: char,
    pub(super) header: Record,
    /// The rows below the header that are not blank.
    pub(super) records: Vec<Record>,
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true);
    builder.from_reader(text.as_bytes())
}

fn cells(record: &csv::StringRecord) -> Vec<String> {
    let clean = |cell: &str| {
        let text =
            cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\x1a'));
        // After a space, quotes are not CSV's, but mean the same.
        let unquoted = text.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
        unquoted
            .filter(|_| cell.starts_with(' '))
            .unwrap_or(text)
            .into()
    };
    record.iter().map(clean).collect()
}

/// Where the line with the most known headings begins, and its delimiter.
fn find_header(text: &str) -> Option<(usize, u8)> {
    let starts = text.split_inclusive('\n').scan(0, |end, line| {
        Some((std::mem::replace(end, *end + line.len()), line))
    });
    let starts = starts.filter(|(_, line)| line.contains(char::is_alphabetic));
    let (mut best, mut most) = (None, 1);
    for (start, _) in starts.take(MOST_TITLE_LINES) {
        let rest = &text[start..text.floor_char_boundary(start + LONGEST_HEADER)];
        for delimiter in DELIMITERS {
            let Some(Ok(first)) = reader(rest, delimiter).records().next() else {
                continue;
            };
            let known = first.iter().take(200).filter_map(Column::headed).count();
            if known > most {
                (best, most) = (Some((start, delimiter)), known);
            }
        }
    }
    best
}

impl Grid {
    pub(super) fn of(text: &str, most_rows: usize) -> Result<Self, String> {
        let text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let (start, delimiter) = find_header(&text).ok_or(
            "no row is a header such as `name,period_ms,wcet_ms`, \
             with commas, semicolons or tabs between the columns",
        )?;
        let (mut row, text) = (1 + text[..start].matches('\n').count(), &text[start..]);
        let (mut reader, mut record) = (reader(text, delimiter), csv::StringRecord::new());
        let (mut records, mut from, mut follows_blank) = (Vec::new(), 0, false);
        while reader
            .read_record(&mut record)
            .map_err(|it| it.to_string())?
        {
            let to = reader.position().byte() as usize;
            let blank_lines = text[from..to].len() - text[from..to].trim_start_matches('\n').len();
            let next = Record {
                row: row + blank_lines,
                cells: cells(&record),
                follows_blank: follows_blank || blank_lines > 0,
            };
            (row, from) = (row + text[from..to].matches('\n').count(), to);
            // Markdown rules a line under the header, and fences its blocks.
            follows_blank =
                (next.cells.iter()).all(|cell| cell.trim_matches(['-', ':', '`']).is_empty());
            records.extend((!follows_blank).then_some(next));
            if records.len() > most_rows {
                return Err(format!("the table is over the limit of {most_rows} rows"));
            }
        }
        let mut records = records.into_iter();
        let grid = Self {
            delimiter: delimiter.into(),
            header: records.next().ok_or("the table has no header")?,
            records: records.collect(),
        };
        grid.check_quotes().map(|()| grid)
    }

    /// A quote that is left open takes the next rows into its cell, where they would go unseen.
    fn check_quotes(&self) -> Result<(), String> {
        let headings = self.header.cells.iter().filter(|cell| !cell.is_empty());
        let delimiters = headings.count().min(4) - 1;
        let is_row = |line: &str| {
            let cells = || line.split(self.delimiter).map(str::trim);
            let has_number = cells().any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
            cells().count() > delimiters && has_number
        };
        let has_rows = |cell: &String| cell.lines().skip(1).any(is_row);
        let mut records = [&self.header].into_iter().chain(&self.records);
        match records.find(|record| record.cells.iter().any(has_rows)) {
            Some(Record { row, .. }) => Err(format!(
                "row {row}: a quote is opened and not closed, so its cell takes in the next rows"
            )),
            None => Ok(()),
        }
    }
}
