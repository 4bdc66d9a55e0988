//! How much of a stack is used, and what happens when it is too much.

use core::future::pending;
use core::hint::black_box;
use core::mem::MaybeUninit;

use adm::{Executor, Task, TaskSet, ms};
use preemption::{STACK_BYTES, STACKS, hang, once, one_job, run, start};

const DEEP: Task = once("deep", 0, 10, 50).preemptible();
const TICK: Task = once("tick", 2, 1, 5);
static TASKS: TaskSet<3> = TaskSet::new([DEEP, TICK, Task::background("idle").preemptible()]);

#[inline(never)]
fn fill<const BYTES: usize>() {
    black_box(&mut [1u8; BYTES]);
}

pub fn the_high_water_mark_follows_the_deepest_call() {
    run(&TASKS, async {
        assert_eq!(STACKS[0].high_water(), None);
        start(DEEP, 0, async { fill::<1200>() }).await.unwrap();
        let deep = STACKS[0].high_water().unwrap();
        start(DEEP, 0, async { fill::<400>() }).await.unwrap();
        let shallow = STACKS[0].high_water().unwrap();
        assert_eq!(deep - shallow, 800);
        assert!((400..700).contains(&shallow), "{shallow}");
    });
}

// These two overflow the second stack into the first, which is not in use.

pub fn an_overflow_that_has_returned_stops_the_program() {
    run(&TASKS, async {
        start(DEEP, 1, async { fill::<STACK_BYTES>() })
            .await
            .unwrap();
    });
}

pub fn an_overflow_past_the_guard_stops_the_program() {
    #[inline(never)]
    fn leap() {
        let mut untouched = MaybeUninit::<[u8; STACK_BYTES + 256]>::uninit();
        black_box(&mut untouched);
        hang()
    }
    run(&TASKS, async {
        start(DEEP, 1, async { leap() });
        let tick = adm::spawn_static!(TICK, one_job(ms(1))).unwrap();
        tick.await.unwrap();
    });
}

pub fn an_executor_on_a_task_stack_stops_the_program() {
    static INNER: Executor<3> = Executor::new();
    run(&TASKS, async {
        start(DEEP, 1, async {
            INNER.run(&TASKS, &adm::port::Embassy, pending::<()>());
        });
        let tick = adm::spawn_static!(TICK, one_job(ms(1))).unwrap();
        tick.await.unwrap();
    });
}
