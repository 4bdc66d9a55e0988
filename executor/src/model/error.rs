//! Why a task set is refused. One `const` text serves both the compiler's error and `Display`.

use core::fmt;

use embassy_time::Duration;

use super::config::MAX_INTERRUPTS;
use super::limit::{MAX_TASKS, MOST_TASKS};
use super::task::is_same;
use super::time::micros;

/// Why a [`TaskSet`](crate::TaskSet) cannot be built. Its text names the task and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SetError {
    /// The task can miss its deadline with no fault at all.
    #[non_exhaustive]
    Infeasible {
        /// The task's name.
        task: &'static str,
        /// Its response time is at least this.
        demand: Duration,
        /// Its deadline.
        deadline: Duration,
        /// Who blocks it longest, if it would be feasible without blocking.
        blocked_by: Option<&'static str>,
        /// In words, what makes that blocking more than one declared stretch or hold. It may be empty.
        how: &'static str,
    },
    /// A fault in a cheaper task can make this one late. An isolated set is refused for that if the
    /// task is [`hard`](crate::Value::hard).
    #[non_exhaustive]
    Unprotected {
        /// The task's name.
        task: &'static str,
        /// The task whose deadline is not safe: this one, or a costlier one that could then take
        /// its time.
        at_risk: &'static str,
        /// Beside faulty tasks, that one's response can be at least this.
        demand: Duration,
        /// That one's deadline.
        deadline: Duration,
        /// Who blocks that one longest.
        blocked_by: Option<&'static str>,
        /// In words, what to change.
        fix: &'static str,
    },
    /// A time that must be positive is zero, or was not declared.
    #[non_exhaustive]
    Zero {
        /// The task's name.
        task: &'static str,
        /// Which time.
        time: &'static str,
    },
    /// A time is too long to compute with.
    #[non_exhaustive]
    TooLong {
        /// The task's name.
        task: &'static str,
        /// Which time.
        time: &'static str,
        /// The longest allowed.
        limit: Duration,
    },
    /// The WCET, with suspension and overhead, is longer than the deadline.
    #[non_exhaustive]
    WcetOverDeadline {
        /// The task's name.
        task: &'static str,
    },
    /// The deadline is longer than the period or least gap.
    #[non_exhaustive]
    DeadlineOverPeriod {
        /// The task's name.
        task: &'static str,
    },
    /// Two tasks have one name.
    #[non_exhaustive]
    DuplicateName {
        /// That name.
        task: &'static str,
    },
    /// There is no room for a task, or for an interrupt.
    #[non_exhaustive]
    TooMany {
        /// The first that does not fit.
        task: &'static str,
        /// How many do.
        limit: usize,
    },
    /// The task is given something that does not go with its kind, or with the rest of the set.
    #[non_exhaustive]
    Conflict {
        /// The task's name.
        task: &'static str,
        /// In words, what is wrong and what to change.
        fix: &'static str,
    },
}

/// A message built at compile time. A part that does not fit is left out.
pub(crate) struct Text {
    bytes: [u8; 768],
    len: usize,
}

impl Text {
    const fn bytes(mut self, part: &[u8]) -> Self {
        let free = self.bytes.split_at_mut(self.len).1;
        if let Some((place, _)) = free.split_at_mut_checked(part.len()) {
            place.copy_from_slice(part);
            self.len += part.len();
        }
        self
    }

    const fn str(self, part: &str) -> Self {
        self.bytes(part.as_bytes())
    }

    /// Quotes a name, cut short if it would crowd out the cause.
    const fn name(self, name: &str) -> Self {
        self.str("`")
            .str(name.split_at(name.floor_char_boundary(120)).0)
            .str("`")
    }

    const fn number(self, number: u64) -> Self {
        let text = if number >= 10 {
            self.number(number / 10)
        } else {
            self
        };
        text.bytes(&[b'0' + (number % 10) as u8])
    }

    const fn time(self, time: Duration) -> Self {
        self.number(micros(time)).str(" us")
    }

    pub(crate) const fn as_str(&self) -> &str {
        match core::str::from_utf8(self.bytes.split_at(self.len).0) {
            Ok(text) => text,
            Err(_) => "the task set is not valid",
        }
    }
}

impl SetError {
    /// The name of the task at fault. It is `"interrupt"` or `"config"` for a fault in the
    /// [`Config`](crate::Config).
    pub const fn task(&self) -> &'static str {
        match *self {
            Self::Infeasible { task, .. }
            | Self::Unprotected { task, .. }
            | Self::Zero { task, .. }
            | Self::TooLong { task, .. }
            | Self::WcetOverDeadline { task }
            | Self::DeadlineOverPeriod { task }
            | Self::DuplicateName { task }
            | Self::TooMany { task, .. }
            | Self::Conflict { task, .. } => task,
        }
    }

    pub(crate) const fn text(&self) -> Text {
        let text = Text {
            bytes: [0; 768],
            len: 0,
        }
        .str("task ")
        .name(self.task());
        match *self {
            Self::Infeasible { demand, deadline, blocked_by, how, .. } => {
                let text = text.str(" can miss its deadline: its demand is at least ").time(demand);
                let text = text.str(" and its deadline is ").time(deadline);
                match blocked_by {
                    Some(blocker) => text.str(", because ").name(blocker).str(" blocks it").str(how).str(
                        "; declare a shorter stretch or hold time there, \
                         or make that task preemptible",
                    ),
                    None => text.str(
                        "; lengthen the deadline, or lighten this task or the more urgent ones",
                    ),
                }
            }
            Self::Unprotected { at_risk, demand, deadline, blocked_by, fix, .. } => {
                let mut text = text.str(" is not protected: beside faulty tasks, ").name(at_risk);
                text = text.str(" can need ").time(demand);
                text = text.str(" and its deadline is ").time(deadline);
                if let Some(blocker) = blocked_by {
                    text = text.str(", with ").name(blocker).str(" blocking it longest");
                }
                text.str("; ").str(fix)
            }
            Self::Zero { time, .. } => {
                text.str(" has no ").str(time).str("; declare one of at least a tick")
            }
            Self::TooLong { time, limit, .. } => {
                text.str(" has too long a ").str(time).str("; declare at most ").time(limit)
            }
            Self::WcetOverDeadline { .. } => text.str(
                " has a WCET (with suspension and overhead) longer than its deadline; \
                 shorten the work or lengthen the deadline",
            ),
            Self::DeadlineOverPeriod { .. } => text.str(
                " has a deadline longer than its period; shorten the deadline or lengthen the period",
            ),
            Self::DuplicateName { .. } => text.str(" is listed twice; give each task its own name"),
            Self::TooMany { task, limit } => {
                let text = text.str(" does not fit: there is room for ").number(limit as u64);
                text.str("; merge some").str(match limit {
                    MAX_INTERRUPTS if is_same(task, "interrupt") => {
                        ", or list them in `Config::interrupts`"
                    }
                    MAX_TASKS if MOST_TASKS == MAX_TASKS => ", or enable adm's `large-sets` feature",
                    _ => "",
                })
            }
            Self::Conflict { fix, .. } => text.str(" ").str(fix),
        }
    }
}

impl fmt::Display for SetError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text().as_str())
    }
}

impl core::error::Error for SetError {}

/// Stops the program for a mistake in how a task uses the executor.
#[cold]
pub(crate) fn misuse(task: &str, fix: &str) -> ! {
    panic!("task `{task}` {fix}")
}
