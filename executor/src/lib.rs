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
//! | `std` (default) | `run`, `testing` and `trace`; implies `alloc` |
//! | `host-driver` (default) | an `embassy_time` driver that follows the calling thread's executor. A binary has one driver, so turn it off if you bring another |
//! | `alloc` | `spawn`, and background tasks without limit |
//! | `single-core` | your promise that one core and one thread run this program. Memory safety rests on it. Off Cortex-M, it also promises that interrupt handlers keep to the uses listed above, which RISC-V checks if they do not nest. A second core is noticed on the RP2040, the RP2350 and RISC-V |
//! | `rp2040` | tells the two cores apart, and saves the divider on preemption |
//! | `rp2040-alarm` | `port::Rp2040Alarm`, which takes `TIMER_IRQ_3`; implies `rp2040` |
//! | `timer-queue` | Embassy's integrated timer queue, for firmware without embassy-executor |
//! | `preempt` | `spawn_preemptible` and `without_preemption`, on Cortex-M (where it takes `PendSV`) and with `std` |
//! | `defmt` | `defmt::Format` for the public data types |
//! | `tracing` | sends each [`Event`] to the `tracing` crate with target `adm`, beside any hook: alerts at `WARN`, arrivals and ends at `DEBUG`, switches at `TRACE`. The subscriber runs where a hook does; implies `std` |
//!
//! Without `std`, an [`Executor`] needs `single-core` or `rp2040`.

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

mod policy;

mod task;

mod kernel;

mod spawn;

mod jobs;

mod services;

mod preempt;

mod start;

#[cfg(not(feature = "std"))]
mod trace;
#[cfg(feature = "std")]
pub mod trace;

#[cfg(feature = "std")]
pub mod testing;

pub use embassy_time::{Duration, Instant, TimeoutError};

pub use jobs::event::job_on;
pub use jobs::job::{Job, JobError};
pub use jobs::release::{jobs, next_job};
pub use jobs::trigger::{BacklogFull, Trigger};
pub use model::config::{Config, Escalation, Policy, Window};
pub use model::costs::Costs;
pub use model::error::SetError;
pub use model::limit::MAX_TASKS;
pub use model::set::TaskSet;
pub use model::summary::Analysis;
pub use model::task::{OnBacklog, OnLate, Task};
pub use model::time::{ms, secs, us};
pub use model::value::Value;
pub use policy::event::{Detail, Event, EventKind, Mode, Surge};
pub use policy::stats::Stats;
pub use preempt::busy;
#[cfg(feature = "preempt")]
pub use preempt::stack::{Stack, spawn_preemptible, without_preemption};
#[cfg(feature = "preempt")]
pub use preempt::token::Preemption;
pub use services::checkpoint::{checkpoint, work, yield_now};
pub use services::monitor::Monitor;
pub use services::mutex::{Mutex, MutexGuard};
pub use services::sleep::{now, sleep, sleep_until, timeout};
pub use services::statistics::{Protection, is_protected, mode, on_event, set_value, stats};
pub use services::watchdog::feed_watchdog;
pub use spawn::exit::JoinError;
#[cfg(feature = "alloc")]
pub use spawn::heap::spawn;
pub use spawn::join::JoinHandle;
pub use spawn::request::{SpawnError, SpawnErrorKind};
pub use start::executor::Executor;
#[cfg(feature = "std")]
pub use start::host::run;
pub use trace::format::DumpLine;
pub use trace::recorder::Recorder;

/// The clocks on which an [`Executor`] can run.
pub mod port {
    #[cfg(all(feature = "rp2040-alarm", target_arch = "arm", target_os = "none"))]
    pub use adm_timer::Rp2040Alarm;
    pub use adm_timer::{Embassy, Port};
}

/// What the macros expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    #[cfg(feature = "std")]
    pub use {crate::spawn::pool::Pool, std::thread_local};

    pub use crate::spawn::statics::{TaskFn, size_for, spawn_static};
    pub use crate::spawn::storage::{Spare, Storage};
}
