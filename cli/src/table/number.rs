//! Numbers and units as people write them. Times are whole microseconds from here on.

/// The longest time that the library takes.
const LONGEST_MICROS: f64 = (1u64 << 48) as f64;

/// What stands between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    /// The decimal mark, and the one that may then group thousands.
    fn marks(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }

    /// The mark with which alone `text` is a number.
    pub(super) fn shown_by(text: &str) -> Option<Self> {
        match [Self::Point, Self::Comma].map(|mark| mark.read(text)) {
            [Some(_), None] => Some(Self::Point),
            [None, Some(_)] => Some(Self::Comma),
            _ => None,
        }
    }

    fn read(self, text: &str) -> Option<f64> {
        let (point, grouping) = self.marks();
        let text = text.strip_prefix('+').unwrap_or(text);
        let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = digits.split_once(point).unwrap_or((digits, ""));
        let groups = Vec::from_iter(whole.split(|c| c == grouping || is_spacer(c)));
        let are_thousands = match &groups[..] {
            [first, between @ .., last] => {
                // In India the groups between are of two.
                let is_group = |group: &&str| matches!(group.len(), 2 | 3);
                let leads = matches!(first.len(), 1..=3) && !first.starts_with('0');
                leads && between.iter().all(is_group) && last.len() == 3
            }
            _ => true,
        };
        let whole = groups.concat();
        let are_digits = (whole.bytes().chain(fraction.bytes())).all(|it| it.is_ascii_digit());
        let number = format!("{whole}.{fraction}e{exponent}").parse().ok();
        number.filter(|_| are_thousands && are_digits)
    }
}

fn is_spacer(c: char) -> bool {
    c.is_whitespace() || matches!(c, '_' | '\'' | '’')
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    /// So many microseconds.
    Time(f64),
    /// So many hertz.
    Rate(f64),
}

impl Unit {
    pub(super) fn named(word: &str) -> Option<Self> {
        // In capitals, a micro sign becomes a Greek letter.
        let word = word.to_lowercase().replace(['µ', 'μ'], "u");
        let word = word.trim_end_matches('.');
        Some(match word.strip_suffix('s').unwrap_or(word) {
            "n" | "nsec" | "nanosecond" => Self::Time(1e-3),
            "u" | "usec" | "micro" | "microsecond" => Self::Time(1.0),
            "m" | "msec" | "milli" | "millisecond" => Self::Time(1e3),
            "" | "sec" | "second" => Self::Time(1e6),
            "min" | "minute" => Self::Time(60e6),
            "hz" | "hertz" => Self::Rate(1.0),
            "khz" => Self::Rate(1e3),
            _ => return None,
        })
        .filter(|_| !matches!(word, "" | "n" | "u" | "m"))
    }
}

/// The number, and the letters after it.
pub(super) fn split_unit(text: &str) -> (&str, &str) {
    let number = text.trim_end_matches(char::is_alphabetic);
    (number.trim(), &text[number.len()..])
}

/// A number that is not negative. `decimal` settles one that could be read in two ways.
pub(super) fn plain(text: &str, decimal: Option<Decimal>) -> Result<f64, String> {
    match [Decimal::Point, Decimal::Comma].map(|mark| mark.read(text)) {
        [Some(point), Some(comma)] if point != comma => match decimal {
            Some(Decimal::Point) => Ok(point),
            Some(Decimal::Comma) => Ok(comma),
            None => Err(format!(
                "could be {} or {}: write it without grouping, or give `--decimal point` or \
                 `--decimal comma`",
                point.min(comma),
                point.max(comma)
            )),
        },
        [Some(number), _] | [_, Some(number)] => Ok(number),
        _ if text.starts_with(['-', '−']) => Err("is negative".into()),
        _ => Err("is not a number".into()),
    }
}

/// A time or a rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quantity {
    Micros(f64),
    Hertz(f64),
}

/// Reads a number in its own unit, or else in that of its column.
pub(super) fn quantity(
    text: &str,
    unit: Option<Unit>,
    decimal: Option<Decimal>,
) -> Result<Quantity, String> {
    let (number, letters) = split_unit(text);
    let number = plain(number, decimal)?;
    match if letters.is_empty() {
        unit
    } else {
        Unit::named(letters)
    } {
        Some(Unit::Time(micros)) => Ok(Quantity::Micros(number * micros)),
        Some(Unit::Rate(hertz)) => Ok(Quantity::Hertz(number * hertz)),
        None if !letters.is_empty() => Err("has an unknown unit: use us, ms, s or Hz".into()),
        None if number == 0.0 => Ok(Quantity::Micros(0.0)),
        None => Err(NO_UNIT.into()),
    }
}

pub(super) const NO_UNIT: &str = "has no unit: put us, ms or s after it";

/// The way that is safe for the analysis.
#[derive(Clone, Copy)]
pub(super) enum Round {
    Up,
    Down,
}

/// Whole microseconds, and whether more was rounded off than a spreadsheet's noise.
pub(super) fn whole_micros(micros: f64, round: Round) -> Result<(u64, bool), String> {
    if micros > LONGEST_MICROS {
        return Err("is too long".into());
    }
    let is_rounded = (micros - micros.round()).abs() > micros * 1e-12;
    let whole = match round {
        _ if !is_rounded => micros.round(),
        Round::Up => micros.ceil(),
        Round::Down => micros.floor(),
    };
    Ok((whole as u64, is_rounded))
}

/// A time on the command line, rounded up to one of so many `parts` of a microsecond.
pub(crate) fn fine_time_flag(text: &str, parts: f64) -> Result<u64, String> {
    let time = match quantity(text.trim(), None, Some(Decimal::Point)) {
        _ if text.contains(',') => Err("has a comma: use a decimal point, and no grouping".into()),
        Ok(Quantity::Micros(micros)) => whole_micros(micros * parts, Round::Up),
        Ok(Quantity::Hertz(_)) => Err("is a rate, where a time is needed".into()),
        Err(cause) => Err(cause),
    };
    (time.map(|(time, _)| time)).map_err(|cause| format!("{text:?} {cause}"))
}

pub(crate) fn time_flag(text: &str) -> Result<u64, String> {
    fine_time_flag(text, 1.0)
}

/// A time in milliseconds, with no trailing zeros.
pub(crate) fn millis(micros: u64) -> String {
    let text = format!("{}.{:03}", micros / 1000, micros % 1000);
    text.trim_end_matches('0').trim_end_matches('.').into()
}

/// A time as a cell or a flag would have it.
pub(crate) fn with_unit(micros: u64) -> String {
    match micros.is_multiple_of(1000) {
        true => format!("{} ms", micros / 1000),
        false => format!("{micros} us"),
    }
}
