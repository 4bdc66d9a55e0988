//! A periodic task preempts an endless loop on an ESP32-C3.
#![no_std]
#![no_main]

mod time_driver;

use adm::{Executor, Preemption, Stack, Task, TaskSet, ms};
use esp_hal::gpio::{Level, Output, OutputConfig};
use esp_hal::interrupt::software::SoftwareInterrupt;
use esp_hal::interrupt::{self, DirectBindableCpuInterrupt, Priority};
use esp_hal::peripherals::{FROM_CPU_INTR0, Interrupt};

const BLINK: Task = Task::periodic("blink", ms(500)).wcet(ms(1));
const SEARCH: Task = Task::background("search").preemptible();
static TASKS: TaskSet<2> = TaskSet::isolated([BLINK, SEARCH]);
static EXECUTOR: Executor<2> = Executor::new();
static STACK: Stack<8192> = Stack::new();

// SAFETY: the software interrupt has the lowest priority, the tasks share nothing, and the stack
// has room for the timer's handler.
const PREEMPTION: Preemption = unsafe { Preemption::new() };

fn lend_software_interrupt(_: FROM_CPU_INTR0<'static>) {
    adm::port::set_software_interrupt(|_core, pending| {
        // SAFETY: this function has been given the peripheral for good.
        let interrupt = SoftwareInterrupt::new(unsafe { FROM_CPU_INTR0::steal() });
        if pending {
            interrupt.raise();
        } else {
            interrupt.reset();
        }
    });
    interrupt::enable_direct(
        Interrupt::FROM_CPU_INTR0,
        Priority::min(),
        DirectBindableCpuInterrupt::Interrupt0,
        adm::port::software_trap,
    );
}

async fn blink(mut led: Output<'static>) {
    loop {
        adm::next_job().await;
        led.toggle();
    }
}

async fn search() {
    loop {
        core::hint::spin_loop();
    }
}

#[esp_hal::main]
fn main() -> ! {
    let chip = esp_hal::init(esp_hal::Config::default());
    time_driver::start(chip.SYSTIMER);
    lend_software_interrupt(chip.FROM_CPU_INTR0);
    let led = Output::new(chip.GPIO8, Level::Low, OutputConfig::default());
    EXECUTOR.run(&TASKS, &adm::port::Embassy, async {
        adm::spawn_static!(BLINK, blink(led)).unwrap();
        PREEMPTION.spawn(SEARCH, &STACK, search()).unwrap();
        core::future::pending().await
    })
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    esp_hal::system::software_reset()
}
