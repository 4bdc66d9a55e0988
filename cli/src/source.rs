//! Reading a system from a table and the command's flags.

use crate::files::Input;
use crate::message::warn;
use crate::system::{COST_FIELDS, ExecutorCosts, RP2040_MHZ, System};
use crate::table::number::{fine_time_flag, time_flag};
use crate::table::row::Kind;
use crate::table::{self, Dialect};

const LARGEST_TABLE_MIB: u64 = 4;

/// What `check` and `simulate` both take.
#[derive(clap::Args)]
pub(crate) struct Source {
    #[command(flatten)]
    pub(crate) input: Input,
    /// Make every task preemptible, unless its `preemptible` cell says no
    #[arg(long, help_heading = SYSTEM)]
    preemptible: bool,
    /// Give every task that declares no stretch a checkpoint this often, such as 500us
    #[arg(long, value_name = "TIME", value_parser = time_flag, help_heading = SYSTEM)]
    stretch: Option<u64>,
    /// The executor's own times: `rp2040`, those scaled as in `rp2040@48MHz`, or the seven fields
    /// of `adm::Costs` with commas between them
    #[arg(long, value_parser = costs_flag, help_heading = SYSTEM)]
    costs: Option<ExecutorCosts>,
    /// A time to add to every WCET and stretch
    #[arg(long, value_name = "TIME", value_parser = time_flag, help_heading = SYSTEM)]
    overhead: Option<u64>,
    /// The longest that anything else keeps the executor out
    #[arg(long, value_name = "TIME", value_parser = time_flag, help_heading = SYSTEM)]
    critical_section: Option<u64>,
    #[command(flatten)]
    dialect: Dialect,
}

const SYSTEM: &str = "The system";

fn costs_flag(text: &str) -> Result<ExecutorCosts, String> {
    let costs = match text.to_lowercase().strip_prefix("rp2040") {
        Some("") => Some(ExecutorCosts::Rp2040(RP2040_MHZ)),
        Some(clock) => (clock
            .strip_prefix('@')
            .and_then(|it| it.strip_suffix("mhz")))
        .and_then(|megahertz| megahertz.parse().ok().filter(|&it| it > 0))
        .map(ExecutorCosts::Rp2040),
        None => (text
            .split(',')
            .map(|time| fine_time_flag(time, 1000.0).ok())
            .collect::<Option<Vec<_>>>())
        .and_then(|times| times.try_into().ok())
        .map(ExecutorCosts::Measured),
    };
    let fields = COST_FIELDS.join(",");
    costs.ok_or_else(|| format!("give `rp2040`, `rp2040@48MHz`, or a time for each of {fields}"))
}

impl Source {
    pub(crate) fn read(&self) -> Result<System, String> {
        let mut warnings = Vec::new();
        let rows = table::read(
            &self.input.read(LARGEST_TABLE_MIB)?,
            &self.dialect,
            &mut warnings,
        );
        warnings
            .iter()
            .for_each(|warning| warn(self.input.blame(warning)));
        let mut system = System::of(rows.map_err(|cause| self.input.blame(cause))?);
        for row in &mut system.tasks {
            row.preemptible = row.preemptible.or(self.preemptible.then_some(true));
            let is_shorter = |&stretch: &u64| stretch < row.wcet || row.kind == Kind::Background;
            row.stretch = row.stretch.or(self.stretch.filter(is_shorter));
        }
        (system.costs, system.overhead) = (self.costs, self.overhead);
        system.critical_section = self.critical_section;
        system.check().map_err(|cause| self.input.blame(cause))?;
        Ok(system)
    }
}
