//! One row of a table: what it declares. Times are in microseconds.

use adm::{OnBacklog, OnLate, Window};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Periodic,
    Sporadic,
    Service,
    BestEffort,
    Background,
    Interrupt,
}

impl Kind {
    pub(crate) const WORDS: &[(&str, Self)] = &[
        ("periodic", Self::Periodic),
        ("sporadic", Self::Sporadic),
        ("service", Self::Service),
        ("best-effort", Self::BestEffort),
        ("background", Self::Background),
        ("interrupt", Self::Interrupt),
    ];

    pub(crate) fn word(self) -> &'static str {
        let own = Self::WORDS.iter().find(|(_, kind)| *kind == self);
        own.map_or("", |(word, _)| word)
    }
}

/// What is `None` is left to the library's default.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Row {
    pub(crate) number: usize,
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    /// Zero in the background.
    pub(crate) period: u64,
    /// The rate of a periodic task, if it is given as a whole number of hertz.
    pub(crate) hertz: Option<u32>,
    pub(crate) wcet: u64,
    pub(crate) deadline: Option<u64>,
    pub(crate) offset: Option<u64>,
    pub(crate) jitter: Option<u64>,
    pub(crate) after: Option<&'static str>,
    pub(crate) stretch: Option<u64>,
    pub(crate) preemptible: Option<bool>,
    /// How often, and for how long in all.
    pub(crate) suspends: Option<(u8, u64)>,
    pub(crate) holds: Option<u64>,
    /// Each named mutex, and its longest hold.
    pub(crate) locks: Vec<(&'static str, u64)>,
    pub(crate) allowance: Option<u64>,
    pub(crate) benefit: Option<u32>,
    pub(crate) cost: Option<u32>,
    pub(crate) tardiness: Option<u64>,
    pub(crate) window: Option<Window>,
    pub(crate) on_late: Option<OnLate>,
    pub(crate) on_backlog: Option<OnBacklog>,
}

impl Row {
    pub(crate) fn is_preemptible(&self) -> bool {
        self.preemptible == Some(true)
    }

    /// The longest that it keeps more urgent tasks waiting.
    pub(crate) fn longest_stretch(&self) -> u64 {
        match self.is_preemptible() {
            true => 0,
            false => self.stretch.unwrap_or(self.wcet),
        }
    }

    pub(crate) fn longest_hold(&self) -> u64 {
        let named = self.locks.iter().map(|&(_, hold)| hold);
        named.chain(self.holds).max().unwrap_or(0)
    }

    pub(crate) fn change_holds(&mut self, change: impl Fn(u64) -> u64) {
        let named = self.locks.iter_mut().map(|(_, hold)| hold);
        named
            .chain(&mut self.holds)
            .for_each(|hold| *hold = change(*hold));
    }

    /// Whether it is promised to be on time.
    pub(crate) fn is_guaranteed(&self) -> bool {
        !matches!(self.kind, Kind::BestEffort | Kind::Background)
    }

    /// Its share of the CPU.
    pub(crate) fn load(&self) -> f64 {
        self.wcet as f64 / self.period.max(1) as f64
    }
}
