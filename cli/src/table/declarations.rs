//! What the cells of one row declare together.

use adm::{OnBacklog, OnLate, Value, Window, us};

use super::cells::{Cell, Cells, Heading, Read, quoted, twice};
use super::column::Column;
use super::number::{Quantity, Round};
use super::row::{Kind, Row};

const LONGEST_NAME: usize = 200;

/// The names and the times in a cell such as `bus:80 us; log:20 us`, or `bus:80 log:20`.
fn split_locks(text: &str) -> Option<Vec<(&str, &str)>> {
    let (mut name, mut rest) = text.split_once(':')?;
    let mut locks = Vec::new();
    while let Some((between, after)) = rest.split_once(':') {
        let (time, next) = (between.rsplit_once([';', '|']))
            .or_else(|| between.trim_end().rsplit_once([',', ' ']))?;
        locks.push((name.trim(), time.trim().trim_end_matches(',')));
        (name, rest) = (next, after);
    }
    locks.push((name.trim(), rest.trim().trim_end_matches(';')));
    locks
        .iter()
        .all(|(name, _)| !name.is_empty())
        .then_some(locks)
}

impl Cells<'_> {
    /// The period, and for a kind that can keep one exactly, a rate in whole hertz.
    fn period(&mut self, kind: Kind) -> Read<(u64, Option<u32>)> {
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
        if let (Quantity::Hertz(hertz), Kind::Periodic | Kind::BestEffort) =
            (self.quantity(cell)?, kind)
            && (1.0..=1e6).contains(&hertz)
            && (hertz - hertz.round()).abs() < 1e-9
        {
            let hertz = hertz.round() as u32;
            return Ok(Some(((1_000_000 / hertz).into(), Some(hertz))));
        }
        Ok(Some((self.whole(cell, micros, Round::Down)?, None)))
    }

    /// With no unit of its own, a hold has that of the WCET, of which it is a part.
    fn locks(&mut self, longest_job: Option<u64>) -> Result<Vec<(&'static str, u64)>, String> {
        let Some(cell) = self.cell(Column::Locks)? else {
            return Ok(Vec::new());
        };
        let locks = split_locks(cell.text)
            .ok_or_else(|| cell.fault("is not of the form `bus:80 us; log:20 us`"))?;
        let wcet = self.headings.iter().find(|it| it.column == Column::Wcet);
        let heading = Heading {
            text: cell.heading.text.clone(),
            unit: cell.heading.unit.or(wcet.and_then(|it| it.unit)),
            ..*cell.heading
        };
        let lock = |(name, text): (&str, &str)| {
            let part = cell.part(&heading, text);
            let hold = self.micros(part, Round::Up)?;
            let is_bare = cell.heading.unit.is_none() && !text.ends_with(char::is_alphabetic);
            if is_bare && longest_job.is_some_and(|job| hold > job) {
                return Err(part.fault(
                    "would be longer than the job, in the WCET's unit: put its own unit after it",
                ));
            }
            match name.chars().count() {
                ..=LONGEST_NAME => Ok((&*String::from(name).leak(), hold)),
                _ => Err(cell.fault(format!("has too long a name, {}", quoted(name)))),
            }
        };
        locks.into_iter().map(lock).collect()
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
            Holds, Locks, Name, Notes, Period, Preemptible, Rate, Stretch, Suspended, Suspensions,
            Wcet,
        };
        for column in self.headings.iter().map(|heading| heading.column) {
            let applies = match kind {
                _ if matches!(column, Name | Column::Kind | Notes) => true,
                Kind::Interrupt => matches!(column, Period | Rate | Wcet),
                Kind::Background => matches!(
                    column,
                    Stretch | Preemptible | Holds | Locks | Suspensions | Suspended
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
        let ((period, hertz), wcet) =
            match (self.period(kind)?, self.time(Column::Wcet, Round::Up)?) {
                _ if kind == Kind::Background => ((0, None), 0),
                (Some(period), Some(wcet)) => (period, wcet),
                (None, _) => return Err(self.missing("`period` or `rate`")),
                (_, None) => return Err(self.missing("`wcet`")),
            };
        let (benefit, cost) = self.value()?;
        let suspends = self.suspends()?;
        let longest_job = (wcet > 0).then(|| wcet + suspends.map_or(0, |(_, total)| total));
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
            hertz,
            wcet,
            deadline: self
                .time(Column::Deadline, Round::Down)?
                .filter(|&it| it != period),
            offset: self.extra_time(Column::Offset)?,
            jitter: self.extra_time(Column::Jitter)?,
            after: self
                .cell(Column::After)?
                .map(|cell| &*String::from(cell.text).leak()),
            stretch: self.time(Column::Stretch, Round::Up)?,
            preemptible: self.choice(Column::Preemptible, &answers)?,
            suspends,
            locks: self.locks(longest_job)?,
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
