//! The public task set: an analysis, and the scheduling rules that it calls for.

pub(crate) mod summary;

use crate::model::config::{Config, Policy};
use crate::model::error::SetError;
use crate::model::plan::Plan;
use crate::model::set::Analysed;
use crate::model::task::Task;
use crate::rules;
use crate::sched::Rules;

/// Up to `N` tasks that are known to meet their deadlines. `Display` prints the analysis.
///
/// ```
/// use adm::{Task, TaskSet, ms};
///
/// const PID: Task = Task::periodic("pid", ms(5)).wcet(ms(1));
/// const LOG: Task = Task::periodic("log", ms(100)).wcet(ms(10)).stretch(ms(2));
/// static TASKS: TaskSet<2> = TaskSet::isolated([PID, LOG]);
///
/// assert_eq!(TASKS.analysis(PID).unwrap().demand(), ms(3));
/// ```
///
/// Without its stretch, `log` would block `pid` for 10 ms, and the compiler says so:
///
/// ```compile_fail,E0080
/// # use adm::{Task, TaskSet, ms};
/// # const PID: Task = Task::periodic("pid", ms(5)).wcet(ms(1));
/// const LOG: Task = Task::periodic("log", ms(100)).wcet(ms(10));
/// static TASKS: TaskSet<2> = TaskSet::isolated([PID, LOG]);
/// ```
#[derive(Clone, Debug)]
pub struct TaskSet<const N: usize> {
    #[cfg_attr(feature = "std", expect(dead_code, reason = "a host links every rule"))]
    rules: Rules,
    analysed: Analysed<N>,
}

impl<const N: usize> TaskSet<N> {
    /// A set under [`Policy::Isolated`], in which a task's fault makes no protected task late that
    /// costs as much or more.
    ///
    /// # Panics
    /// With the text of the [`SetError`], which in a `const` or `static` is a compile error. A
    /// [`hard`](crate::Value::hard) task must be protected.
    #[track_caller]
    pub const fn isolated(tasks: [Task; N]) -> Self {
        Self::with_config(Config::new().policy(Policy::Isolated), tasks)
    }

    /// A set with the default [`Config`], which has the paper's rule, [`Policy::Adm`].
    ///
    /// # Panics
    /// With the text of the [`SetError`], which in a `const` or `static` is a compile error.
    #[track_caller]
    pub const fn new(tasks: [Task; N]) -> Self {
        Self::with_config(Config::new(), tasks)
    }

    /// A set with this [`Config`].
    ///
    /// # Panics
    /// As [`new`](Self::new) does.
    #[track_caller]
    pub const fn with_config(config: Config, tasks: [Task; N]) -> Self {
        match Self::from_slice(config, &tasks) {
            Ok(set) => set,
            Err(error) => panic!("{}", error.text().as_str()),
        }
    }

    /// A set of at most `N` tasks that are known only at run time, as in
    /// `TaskSet::<16>::from_slice(Config::new(), &tasks)`.
    pub const fn from_slice(config: Config, tasks: &[Task]) -> Result<Self, SetError> {
        match Analysed::new(config, tasks) {
            Ok(analysed) => Ok(Self {
                rules: rules::for_plan(analysed.plan()),
                analysed,
            }),
            Err(error) => Err(error),
        }
    }

    #[inline(always)]
    pub(crate) const fn plan(&self) -> Plan<'_> {
        self.analysed.plan()
    }

    #[cfg(not(feature = "std"))]
    pub(crate) const fn rules(&self) -> &Rules {
        &self.rules
    }
}
