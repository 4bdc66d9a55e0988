//! The rows of the table in docs/embassy.md, in one program that exits with its verdict.
#![no_std]
#![no_main]

mod loopback;

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use adm::{Preemption, Task, Trigger, ms, secs, us};
use embassy_net::udp::{PacketMetadata, UdpSocket};
use embassy_net::{Ipv4Address, Ipv4Cidr, Runner, Stack, StackResources, StaticConfigV4};
use embassy_nrf::interrupt;
use embassy_nrf::interrupt::InterruptExt;
use embassy_time::Timer;
use loopback::Loopback;
use static_cell::StaticCell;
use {defmt_rtt as _, panic_probe as _};

// SAFETY: the preemptible tasks share nothing, and call only a delay loop.
const PREEMPTION: Preemption = unsafe { Preemption::new() };
const ADDRESS: Ipv4Address = Ipv4Address::new(192, 0, 2, 1);

static ECHOES: AtomicU32 = AtomicU32::new(0);
static REQUEST: Trigger<2> = Trigger::new();

// Priority levels: the high one's deadline is far shorter than the low one's computation.
#[adm::task(periodic_hz = 100, deadline = ms(4), wcet = us(200))]
async fn high() {
    loop {
        adm::next_job().await;
    }
}

#[adm::task(periodic = ms(500), wcet = ms(60), preemptible, stack = 2048)]
async fn low() {
    loop {
        adm::next_job().await;
        cortex_m::asm::delay(64 * 30_000);
    }
}

// What had a `Spawner` argument, and a pool.
#[adm::task(background, stretch = us(500))]
async fn launcher() {
    for _ in worker::TASKS {
        adm::spawn!(worker()).unwrap();
    }
    assert!(adm::spawn!(worker()).is_err());

    // The first has ended, but its handle keeps its stack, so the second must take the other.
    let first = adm::spawn!(double(1), PREEMPTION).unwrap();
    while !first.is_finished() {
        adm::yield_now().await;
    }
    let second = adm::spawn!(double(2), PREEMPTION).unwrap();
    assert_eq!((first.await.unwrap(), second.await.unwrap()), (2, 4));
}

#[adm::task(background, preemptible, stack = 1024, pool_size = 2)]
async fn double(number: u8) -> u8 {
    2 * number
}

#[adm::task(periodic = ms([125, 250][instance]), wcet = us(200), pool_size = 2)]
async fn worker() {
    loop {
        adm::next_job().await;
    }
}

// What had a `SendSpawner`.
#[interrupt]
fn EGU0_SWI0() {
    assert!(adm::spawn!(launcher()).is_err());
    REQUEST.fire().unwrap();
}

#[adm::task(sporadic = ms(100), wcet = us(200))]
async fn on_request() {
    loop {
        REQUEST.next_job().await;
    }
}

// A rate that is set at run time.
#[adm::task(periodic_hz = 200, wcet = us(200))]
async fn telemetry(hertz: u32) {
    adm::set_rate(telemetry::TASK, hertz).unwrap();
    loop {
        adm::next_job().await;
    }
}

// A driver's task, and one that uses the driver.
#[adm::task(service = ms(20), wcet = ms(2), stretch = us(500))]
async fn net(mut runner: Runner<'static, Loopback>) -> ! {
    runner.run().await
}

#[adm::task(periodic = ms(125), wcet = us(500), suspends(2, ms(40)))]
async fn ping(stack: Stack<'static>) {
    let [mut received, mut sent] = [[PacketMetadata::EMPTY; 2]; 2];
    let [mut incoming, mut outgoing, mut echo] = [[0; 64]; 3];
    let mut socket = UdpSocket::new(
        stack,
        &mut received,
        &mut incoming,
        &mut sent,
        &mut outgoing,
    );
    socket.bind(7).unwrap();
    loop {
        adm::next_job().await;
        socket.send_to(b"ping", (ADDRESS, 7)).await.unwrap();
        let (length, _) = socket.recv_from(&mut echo).await.unwrap();
        assert_eq!(&echo[..length], b"ping");
        ECHOES.fetch_add(1, Relaxed);
    }
}

fn has_run(task: Task, jobs: u64) -> bool {
    let stats = adm::stats(task);
    defmt::info!(
        "{}: {} jobs, {} late",
        task.name(),
        stats.jobs(),
        stats.late()
    );
    stats.jobs() == jobs && stats.late() == 0
}

#[adm::main(
    init = embassy_nrf::init(Default::default()),
    port = &adm::port::Embassy,
    entry = cortex_m_rt::entry,
    tasks = [worker::TASKS, double::TASKS],
    overhead = us(100),
    stretch = ms(1),
)]
async fn main(_: embassy_nrf::Peripherals) -> Result<(), adm::SpawnError> {
    static RESOURCES: StaticCell<StackResources<2>> = StaticCell::new();
    let config = embassy_net::Config::ipv4_static(StaticConfigV4 {
        address: Ipv4Cidr::new(ADDRESS, 24),
        gateway: None,
        dns_servers: Default::default(),
    });
    let resources = RESOURCES.init(StackResources::new());
    let (stack, runner) = embassy_net::new(Loopback::default(), config, resources, 1);

    adm::spawn!(high())?;
    adm::spawn!(low(), PREEMPTION)?;
    adm::spawn!(on_request())?;
    adm::spawn!(telemetry(20))?;
    adm::spawn!(net(runner))?;
    adm::spawn!(ping(stack))?;
    adm::spawn!(launcher())?.await.unwrap();

    // SAFETY: the handler uses no critical section of its own making.
    unsafe { interrupt::EGU0_SWI0.enable() };
    interrupt::EGU0_SWI0.pend();
    Timer::at(adm::Instant::MIN + secs(1) - ms(5)).await;

    let [fast, slow] = worker::TASKS;
    let expected = [
        (high::TASK, 100),
        (low::TASK, 2),
        (fast, 8),
        (slow, 4),
        (on_request::TASK, 1),
        (telemetry::TASK, 20),
        (ping::TASK, 8),
    ];
    let verdicts = expected.map(|(task, jobs)| has_run(task, jobs));
    let has_passed = !verdicts.contains(&false) && ECHOES.load(Relaxed) == 8;
    semihosting::process::exit(i32::from(!has_passed));
}
