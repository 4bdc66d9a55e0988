//! The faults of a run, and the flags that give them. Times are in microseconds.

use std::ops::Range;

use crate::system::System;
use crate::table::number::{millis, time_flag, with_unit};
use crate::table::row::{Kind, Row};

/// What goes wrong with one task.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Trouble {
    /// A job takes from the first of these to the second longer than its WCET.
    pub(super) overrun: Option<(u64, u64)>,
    /// A job never ends.
    pub(super) is_stuck: bool,
    /// A job arrives this long after the last.
    pub(super) early: Option<u64>,
}

impl Trouble {
    pub(super) fn is_none(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Clone)]
pub(super) struct Faults {
    /// In the order of the rows.
    pub(super) of_tasks: Vec<Trouble>,
    /// They strike jobs that arrive in this time, each with this chance.
    pub(super) during: Range<u64>,
    pub(super) chance: f64,
}

const FAULTS: &str = "Faults, each of which can be repeated";

#[derive(clap::Args)]
pub(super) struct FaultFlags {
    /// A task's jobs take longer: by a time, as in pid=2ms, or to a share of the WCET, as in pid=300%
    #[arg(long, value_name = "TASK=AMOUNT", help_heading = FAULTS)]
    overrun: Vec<String>,
    /// A task's job never ends
    #[arg(long, value_name = "TASK", help_heading = FAULTS)]
    stuck: Vec<String>,
    /// A sporadic task's jobs arrive this close together, as in radio=1ms
    #[arg(long, value_name = "TASK=GAP", help_heading = FAULTS)]
    early: Vec<String>,
    /// Strike only jobs that arrive in this time, as in 100ms..400ms or 2s..
    #[arg(long, value_name = "FROM..TO", value_parser = range_flag, help_heading = "When faults strike")]
    during: Option<Range<u64>>,
    /// Strike each job with this chance, such as 10%
    #[arg(long, value_name = "PERCENT", value_parser = share_flag, help_heading = "When faults strike")]
    chance: Option<f64>,
}

fn percent(text: &str) -> Option<f64> {
    let number: f64 = text.strip_suffix('%')?.trim().parse().ok()?;
    number.is_finite().then_some(number / 100.0)
}

pub(super) fn share_flag(text: &str) -> Result<f64, String> {
    let share = percent(text).filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| "give a share from 0% to 100%, with its sign".into())
}

fn range_flag(text: &str) -> Result<Range<u64>, String> {
    let (from, to) = text.split_once("..").ok_or("give it as in 100ms..400ms")?;
    let end = |text: &str, open| {
        if text.is_empty() {
            Ok(open)
        } else {
            time_flag(text)
        }
    };
    let range = end(from, 0)?..end(to, u64::MAX)?;
    if range.is_empty() {
        Err("it must end after it begins".into())
    } else {
        Ok(range)
    }
}

/// The index of the task that a flag names.
fn find(system: &System, name: &str) -> Result<usize, String> {
    let index = system.tasks.iter().position(|row| row.name == name);
    index.ok_or_else(|| system.unknown(name))
}

fn extra_time(row: &Row, amount: &str) -> Result<u64, String> {
    let extra = match percent(amount) {
        _ if row.kind == Kind::Background => {
            return Err("a background task has no WCET to overrun".into());
        }
        Some(share) => ((share - 1.0) * row.wcet as f64).round().min(1e15) as u64,
        None => time_flag(amount)?,
    };
    if extra > 0 {
        Ok(extra)
    } else {
        Err("that is no overrun: give a time, or over 100%".into())
    }
}

fn early_gap(row: &Row, gap: &str) -> Result<u64, String> {
    match time_flag(gap)? {
        _ if row.kind != Kind::Sporadic => Err("only a sporadic task can arrive early".into()),
        gap if (1..row.period).contains(&gap) => Ok(gap),
        _ => Err(format!(
            "give a gap above zero and below {}",
            with_unit(row.period)
        )),
    }
}

impl FaultFlags {
    pub(super) fn resolve(&self, system: &System, length: u64) -> Result<Faults, String> {
        let mut of_tasks = vec![Trouble::default(); system.tasks.len()];
        let amount = |flag, text: &str, read: fn(&Row, &str) -> Result<u64, String>| {
            let amount = || {
                let (name, amount) = text.rsplit_once('=').ok_or("give it as in pid=2ms")?;
                let index = find(system, name)?;
                Ok((index, read(&system.tasks[index], amount)?))
            };
            amount().map_err(|cause: String| format!("--{flag} {text:?}: {cause}"))
        };
        for text in &self.overrun {
            let (index, extra) = amount("overrun", text, extra_time)?;
            let (before, _) = of_tasks[index].overrun.unwrap_or_default();
            of_tasks[index].overrun = Some((before + extra, before + extra));
        }
        for text in &self.early {
            let (index, gap) = amount("early", text, early_gap)?;
            of_tasks[index].early = Some(gap);
        }
        for name in &self.stuck {
            of_tasks[find(system, name).map_err(|cause| format!("--stuck: {cause}"))?].is_stuck =
                true;
        }
        let during = self.during.clone().unwrap_or(0..u64::MAX);
        if during.start >= length {
            let end = millis(length);
            return Err(format!(
                "the run ends at {end} ms, before `--during` begins: give a longer `--for`"
            ));
        }
        Ok(Faults {
            of_tasks,
            during,
            chance: self.chance.unwrap_or(1.0),
        })
    }
}
