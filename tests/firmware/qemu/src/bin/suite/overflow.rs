//! Ways to overflow a stack that has other memory just below it, and faults that are no overflow.

use core::hint::black_box;
use core::mem::MaybeUninit;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};

use adm::{Stack, Task, TaskSet, ms, us};
use semihosting::println;

use crate::chip::registers::churn;
use crate::{PREEMPTION, chip, number, run, spin, start};

const DEEP: Task = Task::background("deep").preemptible();
const SOUND: Task = Task::periodic("sound", us(200)).wcet(us(50)).preemptible();
static TASKS: TaskSet<3> = TaskSet::new([SOUND, DEEP, Task::background("idle").preemptible()]);

const PATTERN: u32 = 0x600d_f00d;

#[repr(C)]
struct Memory {
    neighbour: [AtomicU32; 2048],
    stack: Stack<2048>,
}

static MEMORY: Memory = Memory {
    neighbour: [const { AtomicU32::new(PATTERN) }; 2048],
    stack: Stack::new(),
};
static IS_WATCHED: AtomicBool = AtomicBool::new(false);

pub fn describe_neighbour() {
    if IS_WATCHED.load(Relaxed) {
        let is_intact = (MEMORY.neighbour.iter()).all(|word| word.load(Relaxed) == PATTERN);
        let state = if is_intact { "intact" } else { "overwritten" };
        println!("the memory below is {state}");
    }
}

/// Calls itself `depth` times, and `step` in each, with a buffer that it leaves untouched.
#[inline(never)]
fn recurse<const BYTES: usize>(depth: u32, step: fn()) {
    let mut buffer = MaybeUninit::<[u8; BYTES]>::uninit();
    black_box(&mut buffer);
    step();
    if depth > 0 {
        recurse::<BYTES>(depth - 1, step);
    }
    black_box(&mut buffer);
}

#[inline(never)]
fn fill<const BYTES: usize>() {
    black_box(&mut [1_u8; BYTES]);
}

/// Runs `call` with `steps` more small frames on the stack.
#[inline(never)]
fn lower(steps: u32, call: &dyn Fn()) {
    match steps {
        0 => call(),
        _ => lower(steps - 1, call),
    }
    black_box(());
}

pub fn play(name: &str) {
    const ENDLESS: u32 = u32::MAX;
    let code: fn() = match name {
        "recursion" => || recurse::<0>(ENDLESS, || {}),
        "wide_recursion" => || recurse::<80>(ENDLESS, || {}),
        "masked_recursion" => || critical_section::with(|_| recurse::<0>(ENDLESS, || {})),
        // It is suspended at every depth, so it is an interrupt or a switch that overflows.
        "slow_recursion" => || {
            assert!(churn(0, &mut 1, 1));
            recurse::<0>(ENDLESS, || spin(us(300)));
        },
        "leap" => || recurse::<3000>(1, || {}),
        "large_array" => fill::<4000>,
        "shallow_recursion" => || recurse::<80>(30, || {}),
        "other_fault" => chip::fault,
        "nothing" => || recurse::<80>(5, || spin(us(300))),
        _ => panic!("no test is named {name}"),
    };
    let steps = number();
    IS_WATCHED.store(true, Relaxed);
    run(&TASKS, async {
        start(SOUND, 0, async {
            loop {
                adm::next_job().await;
            }
        });
        adm::sleep(ms(1)).await;
        // A stack's guard is set up again for each task that it is given to.
        let idle = Task::background("idle").preemptible();
        let before = PREEMPTION.spawn(idle, &MEMORY.stack, async {});
        before.unwrap().await.unwrap();
        let deep = PREEMPTION.spawn(DEEP, &MEMORY.stack, async move { lower(steps, &code) });
        deep.unwrap().await.unwrap();
    });
    chip::assert_protection_is_as_it_was();
}
