//! The thread that ends the process when a simulated task is in a loop that calls nothing.
//!
//! It never bears on a run that makes progress, so the real clock cannot change a result.

use alloc::sync::Arc;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::io::Write;
use std::thread::{self, JoinHandle};
use std::{env, io, process};

use adm_timer::{Port, Virtual};

use crate::api::monitor::Monitor;
use crate::trace::in_millis;

const SETTING: &str = "ADM_STUCK_SECS";
const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);

/// It counts looks rather than time, so that a stop in a debugger counts as one at most.
const LOOKS: u32 = 10;

/// The count of turns that tells the thread to end.
const ENDED: u64 = u64::MAX;

/// That of a failed test.
const EXIT_CODE: i32 = 101;

pub(super) struct Watchdog {
    turns: Arc<AtomicU64>,
    thread: Option<JoinHandle<()>>,
}

fn patience() -> Duration {
    let Some(setting) = env::var_os(SETTING) else {
        return DEFAULT_PATIENCE;
    };
    let seconds = setting.to_str().and_then(|text| text.trim().parse().ok());
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .unwrap_or_else(|| panic!("{SETTING} is {setting:?}: give seconds, or 0 for no limit"))
}

impl Watchdog {
    pub(super) fn start(monitor: Monitor, clock: Arc<Virtual>, seed: u64) -> Self {
        let (turns, patience) = (Arc::new(AtomicU64::new(0)), patience());
        let seen = turns.clone();
        let watch = move || {
            let Some(task) = find_stuck(&monitor, &clock, &seen, patience) else {
                return;
            };
            // The test harness captures `eprintln!`, and would lose it at the exit.
            let _ = writeln!(
                io::stderr(),
                "task `{task}` has run for {patience:?} of real time without awaiting: \
                 add an await to its loop, or raise {SETTING}\nat {} ms, with seed {seed}",
                in_millis(clock.now().as_ticks())
            );
            process::exit(EXIT_CODE);
        };
        // Where there are no threads, the simulation runs unwatched.
        let spawn = || thread::Builder::new().spawn(watch).ok();
        let thread = (!patience.is_zero()).then(spawn).flatten();
        Self { turns, thread }
    }

    #[inline]
    pub(super) fn feed(&self) {
        self.turns.store(self.turns.load(Relaxed) + 1, Relaxed);
    }
}

/// Waits until one poll has lasted for `patience` with the clock still, or the simulation ends.
fn find_stuck(
    monitor: &Monitor,
    clock: &Virtual,
    turns: &AtomicU64,
    patience: Duration,
) -> Option<&'static str> {
    let (mut last, mut looks) = (None, 0);
    while turns.load(Relaxed) != ENDED {
        let task = monitor.running();
        let progress = Some((turns.load(Relaxed), clock.now()));
        let is_still = task.is_some() && progress == last;
        (last, looks) = (progress, if is_still { looks + 1 } else { 0 });
        if looks == LOOKS {
            return task;
        }
        thread::park_timeout(patience / LOOKS);
    }
    None
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.turns.store(ENDED, Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            // It has nothing to report, and a panic of its own has been printed.
            let _ = thread.join();
        }
    }
}
