//! Results in rows and columns, for a terminal, a spreadsheet or a program. Names stay text in each.

use serde_json::{Map, Value as Json, json};
use unicode_width::UnicodeWidthStr;

use crate::message::printable;

#[derive(Clone)]
pub(crate) enum Datum {
    Text(&'static str),
    Count(u64),
    Micros(u64),
    Answer(bool),
    None,
}

impl From<adm::Duration> for Datum {
    fn from(time: adm::Duration) -> Self {
        Self::Micros(time.as_micros())
    }
}

impl Datum {
    /// Times are in milliseconds.
    pub(crate) fn for_people(&self) -> String {
        match *self {
            Self::Text(text) => printable(text),
            Self::Count(count) => count.to_string(),
            Self::Micros(time) => format!("{}.{:03}", time / 1000, time % 1000),
            Self::Answer(answer) => if answer { "yes" } else { "no" }.into(),
            Self::None => "-".into(),
        }
    }

    fn for_spreadsheets(&self) -> String {
        match *self {
            // A spreadsheet would take it for a formula.
            Self::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
                format!("'{text}")
            }
            Self::Text(text) => text.into(),
            Self::Micros(time) => time.to_string(),
            Self::None => String::new(),
            Self::Count(_) | Self::Answer(_) => self.for_people(),
        }
    }

    fn for_programs(&self) -> Json {
        match *self {
            Self::Text(text) => json!(text),
            Self::Count(number) | Self::Micros(number) => json!(number),
            Self::Answer(answer) => json!(answer),
            Self::None => Json::Null,
        }
    }
}

pub(crate) struct Sheet {
    pub(crate) keys: &'static [&'static str],
    pub(crate) rows: Vec<Vec<Datum>>,
}

impl Sheet {
    pub(crate) fn to_json(&self) -> Json {
        let object = |row: &Vec<Datum>| {
            let cells = self.keys.iter().zip(row);
            Map::from_iter(cells.map(|(&key, datum)| (key.into(), datum.for_programs())))
        };
        self.rows.iter().map(object).collect()
    }

    pub(crate) fn to_csv(&self) -> Result<String, String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let mut rows = (self.rows.iter()).map(|row| row.iter().map(Datum::for_spreadsheets));
        (writer.write_record(self.keys))
            .and_then(|()| rows.try_for_each(|row| writer.write_record(row)))
            .map_err(|error| error.to_string())?;
        let bytes = writer.into_inner().map_err(|error| error.to_string())?;
        Ok(String::from_utf8_lossy(&bytes).into())
    }
}

/// Lines up cells: those of the first column on the left, and the others on the right.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column| {
        (rows.iter().filter_map(|row| row.get(column)))
            .map(|cell: &String| cell.width())
            .max()
    };
    let widths = Vec::from_iter((0..).map_while(width));
    let mut text = String::new();
    for row in rows {
        let mut line = String::new();
        for (column, cell) in row.iter().enumerate() {
            let padding = " ".repeat(widths[column] - cell.width());
            line.extend(if column == 0 {
                [cell, &padding, ""]
            } else {
                ["  ", &padding, cell]
            });
        }
        text.extend([line.trim_end(), "\n"]);
    }
    text
}

/// A sentence with more names is hard to read.
pub(crate) const MOST_NAMES: usize = 12;

/// Names in a sentence.
pub(crate) fn listed(names: impl IntoIterator<Item = &'static str>) -> String {
    let names = Vec::from_iter(
        names
            .into_iter()
            .map(|name| format!("`{}`", printable(name))),
    );
    match &names[..] {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}
