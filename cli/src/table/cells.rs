//! Reading one cell as a word, a count or a time. Each message names the row, the column and the cause.

use super::column::{Column, squeezed};
use super::grid::Record;
use super::number::{self, Decimal, NO_UNIT, Quantity, Round, Unit};

/// A column of this table.
pub(super) struct Heading {
    pub(super) index: usize,
    pub(super) text: String,
    pub(super) column: Column,
    pub(super) unit: Option<Unit>,
}

/// User's text in a message.
pub(super) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    format!(
        "{start:?}{}",
        if start.len() < text.len() { "..." } else { "" }
    )
}

#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    row: usize,
    pub(super) heading: &'a Heading,
    pub(super) text: &'a str,
}

impl Cell<'_> {
    /// Some of its text, to be read under `heading`.
    pub(super) fn part<'a>(self, heading: &'a Heading, text: &'a str) -> Cell<'a> {
        Cell {
            row: self.row,
            heading,
            text,
        }
    }
    pub(super) fn fault(self, cause: impl AsRef<str>) -> String {
        let (column, text) = (quoted(&self.heading.text), quoted(self.text));
        format!(
            "row {}, column {column}: {text} {}",
            self.row,
            cause.as_ref()
        )
    }

    pub(super) fn choice<T: Copy>(self, words: &[(&str, T)]) -> Result<T, String> {
        let text = squeezed(self.text);
        let chosen = words.iter().find(|(word, _)| squeezed(word) == text);
        chosen.map(|&(_, choice)| choice).ok_or_else(|| {
            let words = Vec::from_iter(words.iter().map(|(word, _)| *word));
            self.fault(format!("is not one of {}", words.join(", ")))
        })
    }
}

pub(super) struct Cells<'a> {
    pub(super) record: &'a Record,
    pub(super) headings: &'a [Heading],
    pub(super) decimal: Option<Decimal>,
    pub(super) warnings: &'a mut Vec<String>,
}

pub(super) type Read<T> = Result<Option<T>, String>;

impl<'a> Cells<'a> {
    /// `None` if it is empty, or says so.
    pub(super) fn cell(&self, column: Column) -> Read<Cell<'a>> {
        let (record, headings) = (self.record, self.headings.iter());
        let mut cells = headings
            .filter(|it| it.column == column)
            .filter_map(|heading| {
                let (row, text) = (record.row, record.cells.get(heading.index)?.as_str());
                let is_none =
                    ["-", "–", "—", "n/a", "na", "none", "null"].contains(&&*text.to_lowercase());
                let is_empty = text.is_empty() || is_none && column != Column::Name;
                (!is_empty).then_some(Cell { row, heading, text })
            });
        match (cells.next(), cells.next()) {
            (Some(first), Some(second)) => Err(twice(first, second)),
            (first, _) => Ok(first),
        }
    }

    pub(super) fn choice<T: Copy>(&self, column: Column, words: &[(&str, T)]) -> Read<T> {
        self.cell(column)?
            .map(|cell| cell.choice(words))
            .transpose()
    }

    pub(super) fn count<T: TryFrom<u64>>(&self, cell: Cell<'_>) -> Result<T, String> {
        match number::plain(cell.text, self.decimal).map_err(|cause| cell.fault(cause))? {
            number if number.fract() > 0.0 => Err(cell.fault("is not a whole number")),
            number => T::try_from(number as u64).map_err(|_| cell.fault("is too large")),
        }
    }

    pub(super) fn quantity(&self, cell: Cell<'_>) -> Result<Quantity, String> {
        number::quantity(cell.text, cell.heading.unit, self.decimal).map_err(|cause| {
            let name = cell.heading.column.name();
            cell.fault(match &*cause {
                NO_UNIT if cell.heading.column == Column::Rate => {
                    "has no unit: put Hz after it, or name the column `rate_hz`".into()
                }
                NO_UNIT => format!("{cause}, or name the column `{name}_us` or `{name}_ms`"),
                _ => cause,
            })
        })
    }

    pub(super) fn whole(
        &mut self,
        cell: Cell<'_>,
        micros: f64,
        round: Round,
    ) -> Result<u64, String> {
        let (micros, is_rounded) =
            number::whole_micros(micros, round).map_err(|it| cell.fault(it))?;
        if is_rounded {
            self.warnings
                .push(cell.fault(format!("is rounded to {micros} us")));
        }
        Ok(micros)
    }

    pub(super) fn micros(&mut self, cell: Cell<'_>, round: Round) -> Result<u64, String> {
        match self.quantity(cell)? {
            Quantity::Micros(micros) => self.whole(cell, micros, round),
            Quantity::Hertz(_) => Err(cell.fault("is a rate, where a time is needed")),
        }
    }

    pub(super) fn time(&mut self, column: Column, round: Round) -> Read<u64> {
        self.cell(column)?
            .map(|cell| self.micros(cell, round))
            .transpose()
    }

    /// A time for which zero is the same as none.
    pub(super) fn extra_time(&mut self, column: Column) -> Read<u64> {
        Ok(self.time(column, Round::Up)?.filter(|&time| time > 0))
    }
}

pub(super) fn twice(first: Cell<'_>, second: Cell<'_>) -> String {
    let (column, text) = (quoted(&first.heading.text), quoted(first.text));
    second.fault(format!(
        "stands beside {text} in column {column}: give only one of them"
    ))
}
