//! A table of tasks, as people save one. Nothing that could be read in two ways is guessed.

mod cells;
pub(crate) mod column;
mod declarations;
#[cfg(test)]
mod fuzz;
mod grid;
pub(crate) mod number;
pub(crate) mod row;

use cells::{Cells, Heading, quoted};
use column::{Column, squeezed};
use grid::{Grid, Record};
use number::{Decimal, Unit};
use row::Row;

use crate::encoding::decode;

const MOST_ROWS: usize = 1000;
/// More would hide the first.
const MOST_ERRORS: usize = 8;

/// How to read what the table does not say itself.
#[derive(Default, clap::Args)]
pub(crate) struct Dialect {
    /// The decimal mark, if the table leaves open whether 2,500 is 2.5 or 2500
    #[arg(long, value_name = "MARK", help_heading = "Reading the table")]
    decimal: Option<Decimal>,
    /// Leave out a column. It can be repeated
    #[arg(long, value_name = "COLUMN", help_heading = "Reading the table")]
    ignore: Vec<String>,
}

/// The rows. An error has a line for each fault.
pub(crate) fn read(
    bytes: &[u8],
    dialect: &Dialect,
    warnings: &mut Vec<String>,
) -> Result<Vec<Row>, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("it is a workbook or an archive: save the sheet as CSV".into());
    }
    let (text, warning) = decode(bytes);
    warnings.extend(warning.map(Into::into));
    let mut grid = Grid::of(&text, MOST_ROWS)?;
    let mut headings = headings(&grid, dialect)?;
    take_units(&mut grid, &mut headings);
    let records = grid
        .records
        .iter()
        .filter(|record| !is_remark(record, &grid, &headings, warnings));
    let records = Vec::from_iter(records);
    let decimal = dialect
        .decimal
        .or_else(|| decimal_mark(&grid, &records, &headings));
    let usual_width = records
        .iter()
        .map(|record| record.cells.len())
        .min()
        .unwrap_or(0);
    let rows = records.iter().map(|&record| {
        check_width(record, &grid, usual_width, warnings)?;
        let headings = &headings;
        Cells {
            record,
            headings,
            decimal,
            warnings,
        }
        .row()
    });
    let rows = all(rows)?;
    match rows.is_empty() {
        true => Err(format!(
            "there are no tasks below the header in row {}",
            grid.header.row
        )),
        false => Ok(rows),
    }
}

/// Every item, or the first few errors.
fn all<T>(results: impl Iterator<Item = Result<T, String>>) -> Result<Vec<T>, String> {
    let mut errors = Vec::new();
    let items =
        Vec::from_iter(results.filter_map(|it| it.map_err(|error| errors.push(error)).ok()));
    if let more @ 1.. = errors.len().saturating_sub(MOST_ERRORS) {
        errors.truncate(MOST_ERRORS);
        errors[MOST_ERRORS - 1] += &format!(" (and {more} more errors follow)");
    }
    if errors.is_empty() {
        Ok(items)
    } else {
        Err(errors.join("\n"))
    }
}

fn headings(grid: &Grid, dialect: &Dialect) -> Result<Vec<Heading>, String> {
    let row = grid.header.row;
    let heading = |(index, text): (usize, &String)| {
        let mut cells = (grid.records.iter()).filter_map(|record| record.cells.get(index));
        let is_ignored = dialect
            .ignore
            .iter()
            .any(|name| squeezed(name) == squeezed(text));
        let (column, unit) = match Column::headed(text) {
            _ if is_ignored => return None,
            Some(known) => known,
            // The first may number the rows.
            None if squeezed(text).is_empty() => {
                let cell = cells.find(|it| {
                    !it.is_empty()
                        && (index > 0 || it.parse::<u32>().is_err() && !it.starts_with('#'))
                })?;
                let (place, cell) = (index + 1, quoted(cell));
                return Some(Err(format!(
                    "row {row}: column {place} has no heading, and holds {cell}"
                )));
            }
            None => {
                let (nearest, text) = (Column::nearest(text), quoted(text));
                return Some(Err(format!(
                    "row {row}: the column {text} is unknown, and the nearest known one is \
                     `{nearest}`; rename it, or leave it out with --ignore {text}"
                )));
            }
        };
        let text = text.clone();
        Some(Ok(Heading {
            index,
            text,
            column,
            unit,
        }))
    };
    const MOST_COLUMNS: usize = 1000;
    if grid
        .header
        .cells
        .iter()
        .skip(MOST_COLUMNS)
        .any(|cell| !cell.is_empty())
    {
        return Err(format!(
            "the table is over the limit of {MOST_COLUMNS} columns"
        ));
    }
    let headings = all(grid.header.cells.iter().enumerate().filter_map(heading))?;
    match headings
        .iter()
        .any(|heading| heading.column == Column::Name)
    {
        true => Ok(headings),
        false => Err(format!("row {row}: the header has no column `name`")),
    }
}

/// Takes a row of units from under the header.
fn take_units(grid: &mut Grid, headings: &mut [Heading]) {
    let unit = |cell: &String| Unit::named(&squeezed(cell));
    let are_units = |record: &&Record| {
        (record.cells.iter()).all(|it| squeezed(it).is_empty() || unit(it).is_some())
    };
    if let Some(units) = grid.records.first().filter(are_units) {
        for heading in headings {
            heading.unit = heading
                .unit
                .or_else(|| unit(units.cells.get(heading.index)?));
        }
        grid.records.remove(0);
    }
}

/// Whether the row is a comment, a footer, a total or the header again.
fn is_remark(
    record: &Record,
    grid: &Grid,
    headings: &[Heading],
    warnings: &mut Vec<String>,
) -> bool {
    let cell = |columns: &[Column]| {
        let own = headings.iter().filter(|it| columns.contains(&it.column));
        own.filter_map(|it| record.cells.get(it.index))
            .find(|cell| !cell.is_empty())
    };
    let mut filled = record.cells.iter().filter(|cell| !cell.is_empty());
    let (row, first) = (record.row, filled.next().map_or("", String::as_str));
    let is_timed = cell(&[Column::Wcet, Column::Stretch])
        .is_some_and(|it| it.contains(|c: char| c.is_ascii_digit()));
    if record.cells == grid.header.cells || first.starts_with('#') && !is_timed {
        return true;
    }
    let is_total =
        ["total", "totals", "sum"].contains(&&*squeezed(first)) && cell(&[Column::Kind]).is_none();
    let is_last = grid.records.last().is_some_and(|last| last.row == row);
    let is_alone = filled.next().is_none();
    let is_remark =
        is_total && is_last || is_alone && (record.follows_blank || first.contains(' '));
    if is_remark {
        warnings.push(format!(
            "row {row}: {} is no task, and is left out",
            quoted(first)
        ));
    } else if first.starts_with('#') {
        warnings.push(format!(
            "row {row}: {} has figures, so it is read as a task",
            quoted(first)
        ));
    }
    is_remark
}

/// The mark that the table's own numbers show, if they agree.
fn decimal_mark(grid: &Grid, records: &[&Record], headings: &[Heading]) -> Option<Decimal> {
    let numeric = headings.iter().filter(|it| it.column.has_unit());
    let cells = numeric.flat_map(|it| {
        records
            .iter()
            .filter_map(|record| record.cells.get(it.index))
    });
    let numbers = Vec::from_iter(cells.map(|cell| number::split_unit(cell).0));
    let mut shown = numbers
        .iter()
        .filter_map(|number| Decimal::shown_by(number));
    match shown.next() {
        Some(first) => shown.all(|mark| mark == first).then_some(first),
        // Where the decimal mark is a comma, spreadsheets put something else between the columns.
        None => (grid.delimiter == ',' && !numbers.iter().any(|it| it.contains(',')))
            .then_some(Decimal::Point),
    }
}

/// A cell too many or too few moves the others into the wrong columns.
fn check_width(
    record: &Record,
    grid: &Grid,
    usual: usize,
    warnings: &mut Vec<String>,
) -> Result<(), String> {
    let (row, cells, columns) = (record.row, record.cells.len(), grid.header.cells.len());
    let fault = format!("row {row}: there are {cells} cells, and the header has {columns}");
    if cells > usual.max(columns) || record.cells.iter().skip(columns).any(|it| !it.is_empty()) {
        return Err(format!(
            "{fault}: put a cell that contains {:?} in quotes",
            grid.delimiter
        ));
    }
    if grid
        .header
        .cells
        .iter()
        .skip(cells)
        .any(|heading| !heading.is_empty())
    {
        warnings.push(format!("{fault}, so the last are taken as empty"));
    }
    Ok(())
}
