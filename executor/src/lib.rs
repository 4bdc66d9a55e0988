//! A single-core async executor for control software that keeps critical tasks on time through a
//! transient overload.
//!
//! Jobs run in deadline-monotonic order. Each task has a budget, and each job a sliding window. A job
//! that overruns gets only what others can spare, and when a window closes, value decides: Adaptive
//! Deadline-Monotonic scheduling, with faults isolated.
//!
//! ```
//! use adm::{Task, TaskSet, Value, ms};
//!
//! const STEER: Task = Task::periodic("steer", ms(20)).wcet(ms(4)).value(Value::firm(40));
//! static TASKS: TaskSet<1> = TaskSet::isolated([STEER]); // an infeasible set does not compile
//!
//! adm::run(&TASKS, async {
//!     let steer = adm::spawn(STEER, async {
//!         while adm::next_job().await.number() < 3 {
//!             // read the sensor, drive the servo
//!         }
//!     });
//!     steer.unwrap().await.unwrap();
//! });
//! ```
//!
//! | to | use |
//! |---|---|
//! | declare tasks | [`Task`], [`Value`], [`TaskSet`], [`Config`], [`Costs`] |
//! | start an executor | `run` on the host, [`Executor`] on a chip, `testing::Sim` in virtual time |
//! | start a task | `spawn`, [`spawn_static!`], `Preemption::spawn` |
//! | wait for a job | [`next_job`], [`job_on`], [`Trigger`] |
//! | share the CPU | [`checkpoint`], [`yield_now`], [`sleep`], [`timeout`], [`Mutex`] |
//! | change a rate | [`set_period`], [`set_rate`], [`pause`], [`resume`] |
//! | find the numbers to declare | `measurements`, `load`, `live_tasks`, `reset_stats` |
//! | observe | [`stats`], [`mode`], [`on_event`], [`Monitor`], [`Recorder`], `trace::Trace` |
//!
//! # Interrupts
//! Interrupts, other threads and the other core may use wakers, [`Trigger::fire`],
//! [`Monitor::stuck`] and all plain data. Anything else says so if they may. The other free
//! functions belong in a task, and elsewhere give an error or panic.
//!
//! # Features
//! | feature | what it adds |
//! |---|---|
//! | `std` (default) | `run`, `testing` and `trace`; implies `alloc`, `large-sets` and `measure` |
//! | `host-driver` (default) | an `embassy_time` driver that follows the calling thread's executor. A binary has one driver, so turn it off if you bring another |
//! | `alloc` | `spawn`, and background tasks without limit |
//! | `large-sets` | room for 128 tasks in a set, in place of 64 |
//! | `measure` | `measurements`, `load`, `live_tasks`, `reset_stats`, the longest job, hold and suspension in [`Stats`], and the statistics of background tasks |
//! | `single-core` | your promise that one core and one thread run this program. Memory safety rests on it. Off Cortex-M, it also promises that interrupt handlers keep to the uses listed above, which RISC-V checks if they do not nest. A second core is noticed on the RP2040, the RP2350 and RISC-V |
//! | `dual-core` | an executor on each of two cores, which the program tells apart with `port::Cores` |
//! | `rp2040` | tells the two cores apart, and saves the divider on preemption |
//! | `rp2040-alarm` | `port::Rp2040Alarm`, which takes `TIMER_IRQ_3`; implies `rp2040` |
//! | `timer-queue` | Embassy's integrated timer queue, for firmware without embassy-executor |
//! | `macros` | `#[adm::task]`, `#[adm::main]` and `adm::spawn!`, with which each task is declared once |
//! | `preempt` | `Preemption`, `spawn_preemptible` and `without_preemption`: on Cortex-M, where it takes `PendSV`, on 32-bit RISC-V, and with `std` |
//! | `stack-guard` | hardware stops a preemptible task that overflows its stack. It takes PSPLIM or the MPU's last region, with `UsageFault` and `MemoryManagement`, or a PMP entry for each stack; implies `preempt` |
//! | `defmt` | `defmt::Format` for the public data types |
//! | `tracing` | sends each [`Event`] to the `tracing` crate with target `adm`, beside any hook: alerts at `WARN`, arrivals and ends at `DEBUG`, switches at `TRACE`. The subscriber runs where a hook does; implies `std` |
//!
//! Without `std`, an [`Executor`] needs `single-core`, `dual-core` or `rp2040`.

#![no_std]
#![deny(unsafe_code)]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

// Each folder imports only from those before it in this list.
mod sync;

mod arch;

mod model;

mod events;

mod sched;

mod rules;

mod set;

mod task;

mod kernel;

mod api;

mod preempt;

mod start;

#[cfg(feature = "macros")]
mod attributes;

#[cfg(not(feature = "std"))]
mod trace;
#[cfg(feature = "std")]
pub mod trace;

#[cfg(feature = "std")]
pub mod testing;

pub use embassy_time::{Duration, Instant, TimeoutError};

pub use api::checkpoint::{checkpoint, work, yield_now};
pub use api::jobs::event::job_on;
pub use api::jobs::job::{Job, JobError};
pub use api::jobs::release::{jobs, next_job};
pub use api::jobs::trigger::{BacklogFull, Trigger};
#[cfg(feature = "measure")]
pub use api::measure::{Load, live_tasks, load, reset_stats};
pub use api::monitor::Monitor;
pub use api::mutex::{Mutex, MutexGuard};
pub use api::observing::{Protection, is_protected, mode, on_event, set_value, stats};
pub use api::rates::{pause, resume, set_period, set_rate};
pub use api::sleep::{now, sleep, sleep_until, timeout};
pub use api::spawn::exit::JoinError;
#[cfg(feature = "alloc")]
pub use api::spawn::heap::spawn;
pub use api::spawn::join::JoinHandle;
pub use api::spawn::request::{SpawnError, SpawnErrorKind};
#[cfg(feature = "measure")]
pub use api::table::measurements;
pub use api::watchdog::feed_watchdog;
pub use events::{Detail, Event, EventKind, Mode, Surge};
pub use model::config::{Config, Escalation, Policy, Window};
pub use model::costs::Costs;
pub use model::error::SetError;
pub use model::limit::MAX_TASKS;
pub use model::task::{OnBacklog, OnLate, Task};
pub use model::time::{ms, secs, us};
pub use model::value::Value;
pub use preempt::busy;
#[cfg(feature = "stack-guard")]
pub use preempt::stack::report_stack_overflow;
#[cfg(feature = "preempt")]
pub use preempt::stack::{Stack, spawn_preemptible, without_preemption};
#[cfg(feature = "preempt")]
pub use preempt::token::Preemption;
pub use sched::stats::Stats;
pub use set::TaskSet;
pub use set::summary::Analysis;
pub use start::executor::Executor;
#[cfg(feature = "std")]
pub use start::host::run;
pub use trace::format::DumpLine;
pub use trace::recorder::Recorder;

/// Declares a task's timing on its `async fn`. Start it with [`spawn!`].
///
/// ```
/// use adm::{Value, ms};
///
/// #[adm::task(periodic = ms(20), wcet = ms(4), value = Value::firm(40))]
/// async fn steer(jobs: u64) {
///     while adm::next_job().await.number() < jobs {}
/// }
///
/// #[adm::main]
/// async fn main() {
///     adm::spawn!(steer(3)).unwrap().await.unwrap();
///     assert_eq!(adm::stats(steer::TASK).jobs(), 4);
/// }
/// ```
///
/// | key | meaning |
/// |---|---|
/// | `periodic = T`, `sporadic = T`, `background`, ... | the [`Task`] constructor of that name |
/// | `key`, `key = x`, `key(x, y)` | the [`Task`] method of that name |
/// | `pool_size = N` | `N` instances, named from `steer[0]` up. Other keys may use the number `instance` |
/// | `preemptible, stack = BYTES` | each instance has a `Stack` |
/// | `name = "..."` | a name other than the function's |
///
/// The function stays as it is. A type of the same name has the constants `TASKS`, an array with each
/// instance's `Task`; `TASK`, if it is not a pool; and `STACKS`, if it is preemptible.
#[cfg(feature = "macros")]
pub use adm_macros::task;

/// Makes an `async fn` the program's entry point, and runs it on an executor.
///
/// The set, `main::TASKS`, is [isolated](TaskSet::isolated) and analysed by the compiler. It has each
/// task that the function's own body gives to [`spawn!`]. When the function returns, a host's program
/// ends, and a chip's tasks run on.
///
/// | key | meaning |
/// |---|---|
/// | `tasks = [a::TASK, b::TASKS]` | tasks, or arrays of them, that are spawned elsewhere |
/// | `stretch = s` | lists the function itself as a background task, if it goes on working |
/// | `key = x`, `key(x, y)` | the [`Config`] method of that name |
/// | `init = x` | runs before the executor starts, and is the function's argument |
/// | `port = p` | a chip's port, in place of `&port::Embassy`. It is evaluated after `init` |
/// | `entry = path` | a chip's entry attribute, in place of `cortex_m_rt::entry` or `riscv_rt::entry` |
#[cfg(feature = "macros")]
pub use adm_macros::main;

/// Starts a call of a function that has [`#[adm::task]`](macro@task): `spawn!(blink(led))`.
///
/// It is [`spawn_static!`] with the function's own declaration, and for a pool, with that of its first
/// free instance. A preemptible task needs the program's `Preemption`: `spawn!(plan(map), PREEMPTION)`.
#[cfg(feature = "macros")]
pub use adm_macros::spawn;

/// The clocks on which an [`Executor`] can run, and what it needs to know of a chip.
pub mod port {
    #[cfg(all(feature = "rp2040-alarm", target_arch = "arm", target_os = "none"))]
    pub use adm_timer::Rp2040Alarm;
    pub use adm_timer::{Embassy, Port};

    #[cfg(feature = "dual-core")]
    pub use crate::arch::cores::Cores;
    pub use crate::arch::cores::{on_software_interrupt, set_software_interrupt};
    #[allow(unused_imports, unreachable_pub, reason = "only RISC-V has any")]
    pub use crate::arch::exported::*;
}

/// What the macros expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    #[cfg(feature = "std")]
    pub use {crate::api::spawn::pool::Pool, std::thread_local};

    #[cfg(feature = "macros")]
    pub use crate::{attributes::*, start::executor::run_before_clock};

    pub use crate::api::spawn::statics::{TaskFn, size_for, spawn_static};
    pub use crate::api::spawn::storage::{Spare, Storage};
}
