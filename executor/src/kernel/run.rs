//! The loops around the step: on a core or thread of its own, and inside another executor.

use core::future::Future;
use core::pin::{Pin, pin};
use core::task::{Context, Poll};

use adm_timer::Port;

use super::current::{self, InUse};
use super::step::{Step, step};
use super::{Kernel, alarm, clock, tasks};
use crate::rules::services::has_outlasted_budget;
use crate::sched::pick;
use crate::task::header::Order;

/// Queues the main future for its first poll.
pub(crate) fn start_main(kernel: &Kernel) {
    kernel.background.push_back(kernel.root);
}

/// Runs the tasks until `main` ends. `port` is the executor's. If the clock has not been started, it is
/// not read before `main` is polled.
#[inline(always)]
pub(crate) fn block_on<F: Future>(kernel: &Kernel, port: &dyn Port, main: F) -> F::Output {
    start_main(kernel);
    current::enter(
        kernel,
        #[inline(always)]
        || run(kernel, port, main),
    )
}

#[inline(never)]
fn run<F: Future>(kernel: &Kernel, port: &dyn Port, main: F) -> F::Output {
    let (mut main, mut output) = (pin!(main), Poll::Pending);
    let kernel = InUse::new(kernel);
    loop {
        if step(
            &kernel,
            port,
            &mut |cx| output = main.as_mut().poll(cx),
            || 0,
        ) == Step::Idle
        {
            alarm::sleep(&kernel, port);
        } else if let Poll::Ready(output) = output {
            return output;
        }
    }
}

/// Runs the tasks as one poll of a future in another executor.
///
/// It keeps the CPU while guaranteed tasks want it, and gives way after any other poll.
pub(crate) fn poll_nested<F: Future>(
    kernel: &Kernel,
    mut main: Pin<&mut F>,
    cx: &mut Context<'_>,
) -> Poll<F::Output> {
    kernel.shared.pause_nesting();
    let (port, mut output) = (kernel.port, Poll::Pending);
    clock::resume(kernel, port);
    let is_on_leftover_time = || {
        let slot = kernel.running_slot();
        slot.is_none_or(|slot| slot.is_best_effort() || has_outlasted_budget(slot))
    };
    let is_idle = current::enter(kernel, || {
        let kernel = InUse::new(kernel);
        loop {
            match step(
                &kernel,
                port,
                &mut |cx| output = main.as_mut().poll(cx),
                || 0,
            ) {
                Step::Idle => break true,
                Step::Ran if is_on_leftover_time() => break false,
                Step::Ran | Step::Served => {}
            }
        }
    });
    kernel.shared.nest(Some(cx.waker().clone()));
    if !is_idle || !alarm::stand_by(kernel, port, pick::next_timer(&kernel.scheduler)) {
        cx.waker().wake_by_ref();
    }
    output
}

/// Drops every task, and lets no more be spawned.
pub(crate) fn shut_down(kernel: &Kernel) {
    kernel.shared.set_running(None);
    kernel.is_shutting_down.set(true);
    current::enter(kernel, || {
        for task in kernel.headers() {
            kernel.current.set(task);
            kernel.slot.set(kernel.slot_of(task));
            task.step(Order::Drop);
            kernel
                .running_slot()
                .inspect(|slot| tasks::unbind(task, slot));
        }
    });
}
