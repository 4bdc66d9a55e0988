//! The run loop. There is one, whichever port tells the time.

use core::cell::{RefCell, RefMut};
use core::future::Future;
use core::marker::PhantomData;
use core::pin::{Pin, pin};
use core::sync::atomic::AtomicU32;
use core::task::{Context, Poll};

use adm_timer::Port;

use super::state::{Kernel, Memory};
use super::tasks::unbind;
use crate::sync::in_use::ENDINGS;
use crate::task::header::{Life, Step, TaskHeader};
use crate::task::shared::Shared;

/// One executor. It may move only while it is not entered.
#[repr(C)]
pub(crate) struct RunLoop {
    pub(crate) shared: &'static Shared,
    /// The interrupt level at which it runs.
    pub(super) level: AtomicU32,
    /// Never borrowed during a poll, so tasks can borrow it.
    pub(crate) kernel: RefCell<Kernel>,
    /// Its tasks need not be `Send`, so neither is a future that holds it.
    this_context: PhantomData<*const ()>,
}

/// Polls the main future, which lives with the caller of the loop.
pub(crate) type Main<'a> = &'a mut dyn FnMut(&mut Context<'_>);

#[cold]
#[inline(never)]
fn poll_main(task: &TaskHeader, main: Main<'_>) -> Life {
    task.with_waker(|waker| main(&mut Context::from_waker(waker)));
    Life::Alive
}

impl RunLoop {
    #[inline(always)]
    pub(crate) fn new(memory: Memory) -> Self {
        Self {
            shared: memory.shared,
            level: AtomicU32::new(0),
            kernel: RefCell::new(Kernel::new(memory)),
            this_context: PhantomData,
        }
    }

    /// Queues the main future for its first poll.
    pub(crate) fn start_main(&self) {
        let kernel = &mut *self.kernel.borrow_mut();
        kernel.background.push_back(kernel.root);
    }

    /// Runs the tasks until `main` ends. `port` is the executor's: being given it, the compiler can
    /// see which it is, and inline it.
    #[inline(always)]
    pub(crate) fn block_on<F: Future>(&self, port: &dyn Port, main: F) -> F::Output {
        self.kernel.borrow_mut().start_clock(port);
        self.block_on_from_zero(port, main)
    }

    /// The same with a clock that `main` starts, and that is therefore not read before it is polled.
    #[inline(always)]
    pub(crate) fn block_on_from_zero<F: Future>(&self, port: &dyn Port, main: F) -> F::Output {
        self.start_main();
        self.enter(
            #[inline(always)]
            || self.run(port, main),
        )
    }

    #[inline(never)]
    fn run<F: Future>(&self, port: &dyn Port, main: F) -> F::Output {
        let mut main = pin!(main);
        let mut output = Poll::Pending;
        let mut kernel = self.kernel.borrow_mut();
        loop {
            let due = loop {
                let Some(task) = kernel.decide(port) else {
                    break kernel.due_when_idle();
                };
                let has_finished;
                (kernel, has_finished) = self.poll(kernel, task, port, &mut |cx| {
                    output = main.as_mut().poll(cx)
                });
                if let Poll::Ready(output) = output {
                    return output;
                }
                if has_finished && let Some(due) = kernel.rest_routinely() {
                    break due;
                }
            };
            kernel.sleep(port, due);
        }
    }

    /// One round of that loop, for a caller that does its own waiting. Gives the task that it
    /// polled, if one was ready. The loop must be entered, and `port` be its own. The kernel is free
    /// during the call `before_poll`.
    #[inline(always)]
    pub(crate) fn turn(
        &self,
        port: &dyn Port,
        main: Main<'_>,
        before_poll: impl FnOnce(),
    ) -> Option<&'static TaskHeader> {
        let task = self.kernel.borrow_mut().decide(port)?;
        before_poll();
        self.poll(self.kernel.borrow_mut(), task, port, main);
        Some(task)
    }

    /// Polls the task that was chosen, which can borrow the kernel meanwhile, and retires the poll.
    /// True if the task has routinely gone to wait.
    #[inline(always)]
    fn poll<'a>(
        &'a self,
        kernel: RefMut<'a, Kernel>,
        task: &'static TaskHeader,
        port: &dyn Port,
        main: Main<'_>,
    ) -> (RefMut<'a, Kernel>, bool) {
        drop(kernel);
        // A future cannot be dropped while a poll of it is suspended.
        let is_mid_poll = || cfg!(feature = "preempt") && task.local.mid_poll.get();
        let is_cancelled = task.local.cancelled.get() && !is_mid_poll() && ENDINGS.get();
        let step = if is_cancelled { Step::Drop } else { Step::Poll };
        let life = task.step(step).unwrap_or_else(|| poll_main(task, main));
        let mut kernel = self.kernel.borrow_mut();
        if life == Life::Ended && ENDINGS.get() {
            kernel.retire_for_good();
            return (kernel, false);
        }
        let has_finished = kernel.retire(port.now().as_ticks());
        (kernel, has_finished)
    }

    /// Runs the tasks as one poll of a future in another executor.
    ///
    /// It keeps the CPU while guaranteed tasks want it, and gives way after any other poll.
    pub(crate) fn poll_nested<F: Future>(
        &self,
        mut main: Pin<&mut F>,
        cx: &mut Context<'_>,
    ) -> Poll<F::Output> {
        self.shared.pause_nesting();
        let port = self.kernel.borrow().port;
        self.kernel.borrow_mut().resume(port);
        let mut output = Poll::Pending;
        let is_idle = self.enter(|| {
            loop {
                match self.turn(port, &mut |cx| output = main.as_mut().poll(cx), || {}) {
                    Some(task) if !self.kernel.borrow().is_on_leftover_time(task) => {}
                    polled => break polled.is_none(),
                }
            }
        });
        self.shared.nest(Some(cx.waker().clone()));
        let can_sleep = |kernel: &mut Kernel| kernel.stand_by(port, kernel.due());
        if !is_idle || !can_sleep(&mut self.kernel.borrow_mut()) {
            cx.waker().wake_by_ref();
        }
        output
    }

    /// Drops every task, and lets no more be spawned.
    pub(crate) fn shut_down(&self) {
        ENDINGS.set();
        self.shared.nest(None);
        self.shared.set_running(None);
        self.kernel.borrow_mut().is_shutting_down = true;
        let tasks = self.kernel.borrow().headers();
        self.enter(|| {
            for task in tasks {
                self.kernel.borrow_mut().current = task;
                task.step(Step::Drop);
                unbind(task);
            }
        });
    }
}
