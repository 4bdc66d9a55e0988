//! Every test of preemption for one of QEMU's boards. The command line picks one, and has its numbers.
//!
//! The rules, the two tasks and the stress are the RP2040's own source files. This crate stands in
//! for the two that they import.
#![no_std]
#![no_main]

extern crate self as board;
extern crate self as preemption;

#[cfg_attr(target_arch = "arm", path = "arm/mod.rs")]
#[cfg_attr(target_arch = "riscv32", path = "riscv/mod.rs")]
mod chip;
mod clock;
#[cfg(feature = "dual-core")]
mod dual_core;
mod overflow;
mod registers;
#[path = "../../../../preemption/src/rules/mod.rs"]
mod rules;
#[path = "../../../../stress.rs"]
mod stress;
mod sweep;
#[path = "../../../../preemption/src/tasks.rs"]
mod tasks;
#[path = "../../../../preemption/src/two_tasks.rs"]
mod two_tasks;

use core::cell::RefCell;

use adm::{Duration, Executor, TaskSet, secs};
use critical_section::Mutex;
use semihosting::experimental::env;
use semihosting::println;

use chip::interrupts_are_enabled;
use clock::start_ticking;
use tasks::*;

/// With `-icount shift=3`.
const INSTRUCTIONS_PER_MICRO: u32 = 125;

struct Exchange {
    /// The command line's numbers, and how many have been taken.
    numbers: ([u32; 24], usize),
    /// Printed at the exit, since printing takes time.
    marks: [(u32, u32); 24],
}

static EXCHANGE: Mutex<RefCell<Exchange>> = Mutex::new(RefCell::new(Exchange {
    numbers: ([0; 24], 0),
    marks: [(0, 0); 24],
}));

/// Notes the pair for the driver, and gives the command line's next number.
fn mark(id: u32, value: u32) -> u32 {
    critical_section::with(|cs| {
        let Exchange {
            numbers: (numbers, taken),
            marks,
        } = &mut *EXCHANGE.borrow_ref_mut(cs);
        marks[*taken] = (id, value);
        *taken += 1;
        numbers[*taken - 1]
    })
}

fn number() -> u32 {
    mark(0, 0)
}

fn exit(code: u8) -> ! {
    critical_section::with(|cs| {
        let exchange = EXCHANGE.borrow_ref(cs);
        for (id, value) in &exchange.marks[..exchange.numbers.1] {
            println!("mark {id} {value}");
        }
        semihosting::process::exit(code.into())
    })
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    chip::set_interrupts(false);
    println!("{info}");
    overflow::describe_neighbour();
    semihosting::process::exit(101)
}

/// Counts down for `time` of CPU time. It reads no clock.
fn spin(time: Duration) {
    chip::count_down((time.as_micros() as u32 * INSTRUCTIONS_PER_MICRO / 2).max(1));
}

fn hang() -> ! {
    loop {
        spin(secs(10));
    }
}

/// Runs an executor until `main` ends.
fn run(tasks: &'static TaskSet<3>, main: impl Future<Output = ()>) {
    static EXECUTOR: Executor<3> = Executor::new();
    // Behind `dyn`, so that the executor is compiled once.
    let main: core::pin::Pin<&mut dyn Future<Output = ()>> = core::pin::pin!(main);
    EXECUTOR.run(tasks, &clock::Watched, main);
}

fn rule() {
    let (name, rule) = rules::RULES[mark(0, rules::RULES.len() as u32) as usize];
    println!("{name}");
    rule();
}

fn list_rules() {
    for (name, _) in rules::RULES {
        println!("{name}");
    }
}

/// The command line is the chip's set-up, the test, and its numbers.
fn start_up() -> ! {
    let arguments = env::args::<512>().unwrap();
    let mut words = (&arguments).map(Result::unwrap);
    let (set_up, test) = (words.next().unwrap(), words.next().unwrap());
    critical_section::with(|cs| {
        for (place, word) in (EXCHANGE.borrow_ref_mut(cs).numbers.0.iter_mut()).zip(words) {
            *place = word.parse().unwrap();
        }
    });
    chip::set_up(set_up);
    match test {
        "rule" => rule(),
        "list_rules" => list_rules(),
        "two_tasks" => two_tasks::play(),
        "sweep_past_a_loop" => sweep::past_a_loop(),
        "registers" => registers::stress(),
        #[cfg(feature = "dual-core")]
        _ if dual_core::play(test) => {}
        _ => overflow::play(test),
    }
    exit(0)
}
