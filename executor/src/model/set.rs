//! A task set: checked, ranked and analysed, at compile time if it is a `const` or `static`.

use embassy_time::Duration;

use super::analysis::blocking::Blocking;
use super::analysis::order::{number_mutexes, put_in_order};
use super::analysis::response::Recurrence;
use super::check::{check, check_config, check_task};
use super::config::{Config, Policy, Window};
use super::error::SetError;
use super::limit::MOST_TASKS;
use super::plan::{Digest, Entry, Path, Plan};
use super::task::Task;
use super::time::{MAX_SPAN, Ticks, duration, min, span};
use super::value::Value;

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
    config: Config,
    len: u8,
    ranked: u8,
    guaranteed: u8,
    digest: Digest,
    entries: [Entry; N],
}

impl<const N: usize> TaskSet<N> {
    /// A set under [`Policy::Isolated`], in which a task's fault makes no protected task late that
    /// costs as much or more.
    ///
    /// # Panics
    /// With the text of the [`SetError`], which in a `const` or `static` is a compile error. A
    /// [`hard`](Value::hard) task must be protected.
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
        let limit = if N < MOST_TASKS { N } else { MOST_TASKS };
        if tasks.len() > limit {
            return Err(SetError::TooMany {
                task: tasks[limit].name,
                limit,
            });
        }
        check!(check_config(&config));
        let mut set = Self {
            config,
            len: 0,
            ranked: 0,
            guaranteed: 0,
            digest: Digest {
                background_stretch: 0,
                switch: [0; 2],
                drops_jobs: false,
                has_services: false,
                has_uneven_arrivals: false,
                names_mutexes: false,
                path: Path::Routine,
            },
            entries: [Entry::new(Task::background(""), 0, &config); N],
        };
        while let [task, ..] = tasks.split_at(set.len as usize).1 {
            let entry = Entry::new(*task, set.len as usize, &config);
            check!(check_task(&entry));
            set.entries[set.len as usize] = entry;
            set.len += 1;
            set.ranked += !task.is_background() as u8;
            set.guaranteed += !(task.is_background() || task.is_best_effort) as u8;
        }
        let entries = set.entries.split_at_mut(tasks.len()).0;
        check!(number_mutexes(entries));
        check!(put_in_order(entries));
        set.digest = set.plan().surveyed();
        check!(set.plan().check_pipelines());
        check!(set.find_demands(set.plan().fault_free_path()));
        check!(set.let_windows_slide());
        set.find_windows();
        check!(set.find_guards());
        set.digest.background_stretch = set.plan().background_stretch();
        set.digest.switch = set.plan().prices_of_switch();
        Ok(set)
    }

    pub(crate) const fn plan(&self) -> Plan<'_> {
        Plan {
            config: &self.config,
            entries: self.entries.split_at(self.len as usize).0,
            ranked: self.ranked as usize,
            guaranteed: self.guaranteed as usize,
            digest: self.digest,
        }
    }

    /// Fills in the demands and the limits, for an executor that takes this `path` with no fault.
    const fn find_demands(&mut self, path: Path) -> Result<(), SetError> {
        self.digest.path = path;
        let has_costs = !self.config.costs.are_zero();
        let mut rank = 0;
        while has_costs && rank < self.len as usize {
            let mut entry = Entry::new(self.entries[rank].task, 0, &self.config);
            if rank < self.ranked as usize {
                let own = self.plan().time_in_job(rank, &self.plan().prices(path));
                entry.execution = entry.execution.saturating_add(span(own));
            }
            self.entries[rank].execution = entry.execution;
            self.entries[rank].stretch_limit = self.plan().stretch_limit(rank);
            rank += 1;
        }
        rank = 0;
        while rank < self.ranked as usize {
            self.entries[rank].demand = self.entries[rank].task.deadline;
            if rank < self.guaranteed as usize {
                let of = self.plan().fault_free(rank);
                let demand = self.plan().response(&of);
                if demand > of.limit {
                    return Err(infeasible(self.plan(), rank, &of, demand));
                }
                let entry = &mut self.entries[rank];
                entry.blocking = span(of.own) - entry.execution;
                entry.demand = span(demand);
            }
            if has_costs {
                let (limit, wakes) = (self.plan().cpu_limit(rank), self.plan().wakes(rank));
                let entry = &mut self.entries[rank];
                (entry.cpu_limit, entry.wakes) = (limit, wakes);
                entry.fault_time = span(entry.charged().saturating_sub(entry.execution as Ticks));
            }
            rank += 1;
        }
        Ok(())
    }

    /// Under the paper's rule, counts the executor's time for sliding windows if the set can
    /// afford that, and more tasks are protected for it.
    const fn let_windows_slide(&mut self) -> Result<(), SetError> {
        if self.config.costs.are_zero() || !matches!(self.config.policy, Policy::Adm) {
            return Ok(());
        }
        let (path, protected) = (self.digest.path, self.plan().escalation_protects());
        self.digest.path = Path::Sliding;
        if self.plan().escalation_protects() <= protected {
            self.digest.path = path;
            return Ok(());
        }
        match self.find_demands(Path::Sliding) {
            Ok(()) if self.plan().escalation_protects() > protected => Ok(()),
            _ => self.find_demands(path),
        }
    }

    /// Fills in the spare capacities, the windows and under isolation the budgets.
    const fn find_windows(&mut self) {
        let (spare, isolated) = (self.plan().spare(), self.plan().is_isolated());
        let mut rank = 0;
        while rank < self.ranked as usize {
            let stretch = self.plan().longest_other_stretch(rank);
            let unnoticed = self.plan().unnoticed(rank);
            let interrupts = self.plan().interrupts_in_job(rank);
            let entry = &mut self.entries[rank];
            let window = match entry.task.window.or(self.config.window).unpack() {
                Window::Guarded if isolated => Window::Spare,
                window => window,
            };
            entry.task = entry.task.window(window);
            entry.spare = span(spare[rank]);
            entry.edge = edge(entry, window, stretch);
            entry.cpu_limit = entry.cpu_limit.saturating_add(interrupts);
            let budget = entry.charged() + unnoticed;
            entry.budget = span(min(budget, min(entry.task.period, MAX_SPAN as Ticks)));
            rank += 1;
        }
    }

    const fn find_guards(&mut self) -> Result<(), SetError> {
        let (costs, isolated) = (self.plan().declared_costs(), self.plan().is_isolated());
        let guards = if isolated {
            self.plan().isolation_guards(&costs)
        } else {
            self.plan().escalation_guards(&costs)
        };
        let mut rank = 0;
        while rank < self.guaranteed as usize {
            self.entries[rank].guard = guards[rank];
            if isolated
                && costs[rank] == Value::INFINITE
                && let Some(error) = self.plan().why_unprotected(rank)
            {
                return Err(error);
            }
            rank += 1;
        }
        Ok(())
    }
}

/// The refusal of a task whose `demand` is past its deadline.
const fn infeasible(plan: Plan<'_>, rank: usize, of: &Recurrence, demand: Ticks) -> SetError {
    let task = &plan.entries[rank].task;
    let unblocked = plan.response(&plan.fault_free_with(rank, Blocking::NONE));
    let how = if of.blocking.holder_gaps > 0 {
        ", and blocking recurs whenever a holder of a mutex suspends"
    } else if plan.stretches(of, rank, of.limit) > 1 {
        ", again after each suspension of this task or a more urgent one"
    } else if !plan.config.costs.are_zero() {
        ", with the executor's own time added to each stretch"
    } else if plan.config.overhead > 0 {
        ", with the overhead added to each stretch"
    } else {
        ""
    };
    let is_blocked = unblocked <= of.limit;
    SetError::Infeasible {
        task: task.name,
        demand: Duration::from_ticks(demand),
        deadline: duration(task.deadline),
        blocked_by: if is_blocked {
            Some(of.blocking.worst)
        } else {
            None
        },
        how: if is_blocked { how } else { "" },
    }
}

/// The window's edge, unless it is guarded. `stretch` is the longest of any other task.
const fn edge(entry: &Entry, window: Window, stretch: Ticks) -> isize {
    let (floor, deadline) = (entry.demand, entry.task.deadline);
    let width = match window {
        // It rests on its floor, however far it slides.
        Window::Minimum => return -(MAX_SPAN as isize),
        Window::Maximum => deadline as Ticks,
        Window::Spare | Window::Guarded => entry.spare as Ticks,
        Window::Fixed(width) => min(width.as_ticks(), deadline as Ticks),
    };
    let latest = deadline as i64 - entry.charged() as i64 - stretch as i64;
    let wanted = floor as i64 + width as i64;
    let start = if wanted < latest { wanted } else { latest };
    let earliest = -(MAX_SPAN as i64);
    (if start < earliest { earliest } else { start }) as isize
}
