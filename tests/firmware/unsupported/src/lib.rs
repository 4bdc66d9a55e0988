//! The feature alone must build anywhere. Only a spawn is refused.
#![no_std]

/// As a library would write it, for any target.
pub fn hold_off() {
    adm::without_preemption(|| {});
}

/// Spawns in both ways.
#[cfg(feature = "spawn")]
#[inline(never)]
pub fn spawn(preemption: adm::Preemption) {
    const TASK: adm::Task = adm::Task::background("task").preemptible();
    static STACK: adm::Stack<1024> = adm::Stack::new();
    let _ = preemption.spawn(TASK, &STACK, async {});
    // SAFETY: it is never built.
    let _ = unsafe { adm::spawn_preemptible(TASK, &STACK, async {}) };
}
