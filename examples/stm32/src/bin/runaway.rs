//! The most urgent task enters an endless loop with no await, which under fixed priorities would
//! starve the others. Here none of their jobs is late. After two seconds the program exits with
//! its verdict.
#![no_std]
#![no_main]

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use adm::{Detail, Event, EventKind, Preemption, Value, ms, secs, us};
use {defmt_rtt as _, panic_probe as _};

const CYCLES_PER_MICRO: u32 = 16;

// SAFETY: the critical section is cortex-m's, nothing uses `ThreadModeRawMutex`, and the report
// shows that the stacks have room to spare.
const PREEMPTION: Preemption = unsafe { Preemption::new() };

static IS_CULPRIT_NAMED: AtomicBool = AtomicBool::new(false);

/// A plain loop, which knows nothing of any executor.
fn compute(micros: u32) {
    cortex_m::asm::delay(micros * CYCLES_PER_MICRO);
}

#[adm::task(periodic = ms(10), wcet = ms(1), value = Value::firm(1), preemptible, stack = 2048)]
async fn sensor() {
    while adm::next_job().await.number() < 50 {
        compute(300);
    }
    defmt::info!("sensor enters an endless loop");
    loop {
        compute(1000);
    }
}

#[adm::task(periodic = ms(20), wcet = ms(1), value = Value::hard(100))]
async fn brake() {
    loop {
        adm::next_job().await;
        compute(300);
    }
}

#[adm::task(periodic = ms(50), wcet = ms(12), value = Value::firm(40), preemptible, stack = 2048)]
async fn steer() {
    loop {
        adm::next_job().await;
        compute(6000);
    }
}

/// It has a deadline, since an endless loop leaves no time for background tasks.
#[adm::task(periodic = ms(100), offset = secs(2), wcet = ms(4), value = Value::firm(50))]
async fn judge() {
    adm::next_job().await;
    let mut has_passed = IS_CULPRIT_NAMED.load(Relaxed);
    for (task, least_jobs) in [(brake::TASK, 99), (steer::TASK, 39)] {
        let stats = adm::stats(task);
        let (jobs, late, worst) = (
            stats.jobs(),
            stats.late(),
            stats.worst_response().as_micros(),
        );
        defmt::info!(
            "{}: {} jobs, {} late, worst {} us",
            task.name(),
            jobs,
            late,
            worst
        );
        has_passed &= jobs >= least_jobs && late == 0;
    }
    let used = [sensor::STACKS, steer::STACKS].map(|[stack]| stack.high_water().unwrap_or(0));
    defmt::info!("stacks: {} of 2048 bytes", used);
    defmt::info!("{}", if has_passed { "passed" } else { "FAILED" });
    semihosting::process::exit(if has_passed { 0 } else { 1 });
}

fn note_alert(event: &Event) {
    if event.kind == EventKind::Runaway {
        defmt::warn!("{} has run away, and is contained", event.task);
        IS_CULPRIT_NAMED.store(event.task == sensor::TASK.name(), Relaxed);
    }
}

#[adm::main(overhead = us(500))]
async fn main() {
    embassy_stm32::init(Default::default());
    adm::on_event(Detail::Alerts, note_alert);
    adm::spawn!(sensor(), PREEMPTION).unwrap();
    adm::spawn!(brake()).unwrap();
    adm::spawn!(steer(), PREEMPTION).unwrap();
    adm::spawn!(judge()).unwrap();
}
