//! Reading the cells of one row. Each message names the row, the column and the cause.

use adm::{OnBacklog, OnLate, Value, Window, us};

use super::column::{Column, squeezed};
use super::grid::Record;
use super::number::{self, Decimal, NO_UNIT, Quantity, Round, Unit};
use super::row::{Kind, Row};

const LONGEST_NAME: usize = 200;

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
struct Cell<'a> {
    row: usize,
    heading: &'a Heading,
    text: &'a str,
}

impl Cell<'_> {
    fn fault(self, cause: impl AsRef<str>) -> String {
        let (column, text) = (quoted(&self.heading.text), quoted(self.text));
        format!(
            "row {}, column {column}: {text} {}",
            self.row,
            cause.as_ref()
        )
    }

    fn choice<T: Copy>(self, words: &[(&str, T)]) -> Result<T, String> {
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

type Read<T> = Result<Option<T>, String>;

impl<'a> Cells<'a> {
    /// `None` if it is empty, or says so.
    fn cell(&self, column: Column) -> Read<Cell<'a>> {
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

    fn choice<T: Copy>(&self, column: Column, words: &[(&str, T)]) -> Read<T> {
        self.cell(column)?
            .map(|cell| cell.choice(words))
            .transpose()
    }

    fn count<T: TryFrom<u64>>(&self, cell: Cell<'_>) -> Result<T, String> {
        match number::plain(cell.text, self.decimal).map_err(|cause| cell.fault(cause))? {
            number if number.fract() > 0.0 => Err(cell.fault("is not a whole number")),
            number => T::try_from(number as u64).map_err(|_| cell.fault("is too large")),
        }
    }

    fn quantity(&self, cell: Cell<'_>) -> Result<Quantity, String> {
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

    fn whole(&mut self, cell: Cell<'_>, micros: f64, round: Round) -> Result<u64, String> {
        let (micros, is_rounded) =
            number::whole_micros(micros, round).map_err(|it| cell.fault(it))?;
        if is_rounded {
            self.warnings
                .push(cell.fault(format!("is rounded to {micros} us")));
        }
        Ok(micros)
    }

    fn micros(&mut self, cell: Cell<'_>, round: Round) -> Result<u64, String> {
        match self.quantity(cell)? {
            Quantity::Micros(micros) => self.whole(cell, micros, round),
            Quantity::Hertz(_) => Err(cell.fault("is a rate, where a time is needed")),
        }
    }

    fn time(&mut self, column: Column, round: Round) -> Read<u64> {
        self.cell(column)?
            .map(|cell| self.micros(cell, round))
            .transpose()
    }

    /// A time for which zero is the same as none.
    fn extra_time(&mut self, column: Column) -> Read<u64> {
        Ok(self.time(column, Round::Up)?.filter(|&time| time > 0))
    }

    fn period(&mut self) -> Read<u64> {
        let in_micros = |cell| match self.quantity(cell)? {
            Quantity::Hertz(0.0) => Err(cell.fault("is no rate: it must be above zero")),
            Quantity::Hertz(hertz) => Ok(1e6 / hertz),
            Quantity::Micros(micros) => Ok::<_, String>(micros),
        };
        let cell = match (self.cell(Column::Period)?, self.cell(Column::Rate)?) {
            // One may be worked out from the other, and shown rounded.
            (Some(period), Some(rate))
                if (in_micros(period)? / in_micros(rate)? - 1.0).abs() > 0.01 =>
            {
                return Err(twice(period, rate));
            }
            (Some(cell), _) | (_, Some(cell)) => cell,
            (None, None) => return Ok(None),
        };
        let micros = in_micros(cell)?;
        self.whole(cell, micros, Round::Down).map(Some)
    }

    fn suspends(&mut self) -> Read<(u8, u64)> {
        let total = self.extra_time(Column::Suspended)?;
        let cell = self.cell(Column::Suspensions)?;
        match (cell.map(|cell| self.count(cell)).transpose()?, total) {
            (None | Some(0), None) => Ok(None),
            (Some(times @ 1..), Some(total)) => Ok(Some((times, total))),
            _ => Err(format!(
                "row {}: give both how often a job suspends, in `suspensions`, \
                 and for how long in all, in `suspended`",
                self.record.row
            )),
        }
    }

    /// The benefit and the cost.
    fn value(&self) -> Result<(Option<u32>, Option<u32>), String> {
        let read = |cell: Cell<'_>| match cell.text.eq_ignore_ascii_case("hard") {
            true => Ok(Value::INFINITE),
            false => self.count(cell),
        };
        let [benefit, cost] =
            [Column::Value, Column::Cost].map(|it| self.cell(it)?.map(read).transpose());
        Ok(match (benefit?, cost?) {
            (Some(Value::INFINITE), None) => (None, Some(Value::INFINITE)),
            value => value,
        })
    }

    fn window(&mut self) -> Read<Window> {
        let words = [
            ("minimum", Window::Minimum),
            ("maximum", Window::Maximum),
            ("spare", Window::Spare),
            ("guarded", Window::Guarded),
        ];
        let cell = self.cell(Column::Window)?;
        let read = |cell: Cell<'_>| match cell.text.starts_with(char::is_alphabetic) {
            true => cell.choice(&words),
            false => Ok(Window::Fixed(us(self.micros(cell, Round::Down)?))),
        };
        cell.map(read).transpose()
    }

    fn missing(&self, what: &str) -> String {
        format!("row {}: there is no {what}", self.record.row)
    }

    /// Refuses what this kind of row cannot declare, since that would be ignored in silence.
    fn check_columns(&self, kind: Kind) -> Result<(), String> {
        use Column::{
            Holds, Name, Notes, Period, Preemptible, Rate, Stretch, Suspended, Suspensions, Wcet,
        };
        for column in self.headings.iter().map(|heading| heading.column) {
            let applies = match kind {
                _ if matches!(column, Name | Column::Kind | Notes) => true,
                Kind::Interrupt => matches!(column, Period | Rate | Wcet),
                Kind::Background => matches!(
                    column,
                    Stretch | Preemptible | Holds | Suspensions | Suspended
                ),
                _ => true,
            };
            if !applies && let Some(cell) = self.cell(column)? {
                let kind = kind.word();
                return Err(cell.fault(format!(
                    "means nothing in a row of kind {kind}: leave it empty"
                )));
            }
        }
        Ok(())
    }

    pub(super) fn row(mut self) -> Result<Row, String> {
        let name = self
            .cell(Column::Name)?
            .ok_or_else(|| self.missing("name"))?;
        if name.text.chars().count() > LONGEST_NAME {
            return Err(name.fault(format!("is over the limit of {LONGEST_NAME} characters")));
        }
        let kind = self.choice(Column::Kind, Kind::WORDS)?.unwrap_or_default();
        self.check_columns(kind)?;
        let (period, wcet) = match (self.period()?, self.time(Column::Wcet, Round::Up)?) {
            _ if kind == Kind::Background => (0, 0),
            (Some(period), Some(wcet)) => (period, wcet),
            (None, _) => return Err(self.missing("`period` or `rate`")),
            (_, None) => return Err(self.missing("`wcet`")),
        };
        let (benefit, cost) = self.value()?;
        let answers = [
            ("yes", true),
            ("no", false),
            ("true", true),
            ("false", false),
            ("1", true),
            ("0", false),
        ];
        Ok(Row {
            number: self.record.row,
            name: String::from(name.text).leak(),
            kind,
            period,
            wcet,
            deadline: self
                .time(Column::Deadline, Round::Down)?
                .filter(|&it| it != period),
            offset: self.extra_time(Column::Offset)?,
            stretch: self.time(Column::Stretch, Round::Up)?,
            preemptible: self.choice(Column::Preemptible, &answers)?,
            suspends: self.suspends()?,
            holds: self.extra_time(Column::Holds)?,
            allowance: self.time(Column::Allowance, Round::Down)?,
            benefit,
            cost,
            tardiness: self.extra_time(Column::Tardiness)?,
            window: self.window()?,
            on_late: self.choice(
                Column::OnLate,
                &[("finish", OnLate::Finish), ("shed", OnLate::Shed)],
            )?,
            on_backlog: self.choice(
                Column::OnBacklog,
                &[("catch-up", OnBacklog::CatchUp), ("skip", OnBacklog::Skip)],
            )?,
        })
    }
}

fn twice(first: Cell<'_>, second: Cell<'_>) -> String {
    let (column, text) = (quoted(&first.heading.text), quoted(first.text));
    second.fault(format!(
        "stands beside {text} in column {column}: give only one of them"
    ))
}
