//! embassy-net's own runner as a service, beside a control loop and a busy background task.

mod link;

use adm::testing::Sim;
use adm::{Config, Duration, EventKind, Instant, Policy, Surge, Task, TaskSet, Value, ms, us};
use embassy_net::udp::{PacketMetadata, UdpSocket};
use embassy_net::{Ipv4Cidr, Stack, StackResources, StaticConfigV4};
use link::{ADDRESS, BUFFERS, Echoes, Link, PER_PACKET, PORT, Queue};

const PERIOD: Duration = ms(2);
const BUDGET: Duration = us(400);
/// One poll empties the device's queue, and then the socket's.
const STRETCH: Duration = Duration::from_ticks(2 * BUFFERS as u64 * PER_PACKET.as_ticks());

const NET: Task = Task::service("net", PERIOD).wcet(BUDGET).stretch(STRETCH);
const DRIVER: Task = Task::service("driver", PERIOD).wcet(us(50));
const ECHO: Task = Task::service("echo", PERIOD).wcet(us(50));
const LOOP: Task = Task::periodic("loop", ms(10))
    .wcet(ms(5))
    .stretch(us(100))
    .value(Value::firm(9));
const CHORE: Task = Task::background("chore").stretch(us(100));

/// How packets get from the interrupt to the runner.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Device {
    /// A driver's task passes them on through a channel, so none comes during a poll.
    BehindChannel,
    /// The runner reads the queue that the interrupt fills, with a checkpoint before each packet.
    WithCheckpoint,
    /// The same with no checkpoint, so a poll lasts as long as a flood.
    Bare,
}

const SOUND_DEVICES: [Device; 2] = [Device::BehindChannel, Device::WithCheckpoint];

fn leak<T>(value: T) -> &'static mut T {
    Box::leak(Box::new(value))
}

async fn echo(stack: Stack<'static>) {
    let headers = || leak([PacketMetadata::EMPTY; BUFFERS]);
    let mut socket = UdpSocket::new(stack, headers(), leak([0; 64]), headers(), leak([0; 64]));
    socket.bind(PORT).unwrap();
    let mut payload = [0; 8];
    loop {
        let (length, peer) = socket.recv_from(&mut payload).await.unwrap();
        socket.send_to(&payload[..length], peer).await.unwrap();
    }
}

struct Node {
    sim: Sim,
    /// The hardware's queue, which drops what it has no room for.
    wire: &'static Queue,
    echoes: &'static Echoes,
}

impl Node {
    fn new(policy: Policy, net: Task, device: Device) -> Self {
        let config = Config::new().policy(policy);
        let mut sim = Sim::new(&TaskSet::with_config(
            config,
            [net, DRIVER, ECHO, LOOP, CHORE],
        ));
        sim.record();
        let (wire, echoes) = (&*leak(Queue::new()), &*leak(Echoes::default()));
        let mut incoming = wire;
        if device == Device::BehindChannel {
            incoming = leak(Queue::new());
            sim.spawn(DRIVER, async move {
                loop {
                    incoming.send(wire.receive().await).await;
                }
            });
        }
        let link = Link {
            incoming,
            echoes,
            gives_way: device == Device::WithCheckpoint,
        };
        let address = embassy_net::Config::ipv4_static(StaticConfigV4 {
            address: Ipv4Cidr::new(ADDRESS, 24),
            gateway: None,
            dns_servers: Default::default(),
        });
        let resources = leak(StackResources::<1>::new());
        let (stack, mut runner) = sim.enter(|| embassy_net::new(link, address, resources, 0));
        sim.spawn(net, async move { runner.run().await });
        sim.spawn(ECHO, echo(stack));
        sim.spawn(LOOP, async {
            loop {
                adm::next_job().await;
            }
        });
        sim.charge_wcet([LOOP]);
        sim.spawn(CHORE, async {
            loop {
                adm::busy(us(100));
                adm::yield_now().await;
            }
        });
        Self { sim, wire, echoes }
    }

    /// Runs while `count` requests come, each after a `gap`.
    fn requests(&mut self, count: u32, gap: Duration) {
        let (start, wire) = (self.sim.now(), self.wire);
        for at in (1..=count).map(|number| start + gap * number) {
            self.sim
                .interrupt(at, move || drop(wire.try_send(link::request(at))));
        }
        self.sim.run_for(gap * count);
    }

    /// Packets come twice as fast as the CPU could take them, for 100 periods.
    fn flood(&mut self) {
        self.requests(20_000, PER_PACKET / 2);
    }

    /// The slowest echo of 100 requests at all phases of the loop, none of which may be lost.
    fn slowest_echo(&mut self) -> Duration {
        let start = self.sim.now();
        self.requests(100, us(3_137));
        self.sim.run_for(ms(10));
        let echoes = self.echoes.take().into_iter();
        let times: Vec<_> = echoes.filter(|it| it.0 > start).map(|it| it.1).collect();
        assert_eq!(times.len(), 100);
        times.into_iter().max().unwrap()
    }

    fn alerts_since(&self, start: Instant) -> Vec<(&'static str, EventKind)> {
        let events = self.sim.events().into_iter();
        let alerts = events.filter(|it| it.kind.is_alert() && it.at >= start);
        alerts.map(|it| (it.task, it.kind)).collect()
    }
}

/// What is left of another task's stretch, one packet in and one out.
const PROMPT: Duration = us(100 + 20 + 20);

#[test]
fn a_service_echoes_promptly_and_a_background_task_waits_for_the_loop() {
    for device in SOUND_DEVICES {
        let mut node = Node::new(Policy::Isolated, NET, device);
        let slowest = node.slowest_echo();
        assert!(slowest <= PROMPT, "{device:?}: {slowest}");
        assert_eq!(node.alerts_since(Instant::MIN), [], "{device:?}");

        let background = Task::background("net").stretch(STRETCH);
        let slowest = Node::new(Policy::Isolated, background, device).slowest_echo();
        assert!(slowest > us(4_900), "{device:?}: {slowest}");
    }
}

#[test]
fn a_flood_is_held_to_its_budget_and_blamed_and_the_loop_is_on_time() {
    for device in SOUND_DEVICES {
        let mut node = Node::new(Policy::Isolated, NET, device);
        assert!(node.sim.enter(|| adm::is_protected(LOOP)));
        node.flood();
        node.sim.report().assert_on_time(LOOP);

        // A budget can be overdrawn by one stretch, which the next one repays.
        let net = node.sim.stats(NET);
        let budgets = BUDGET * 99..=BUDGET * 100 + STRETCH;
        assert!(budgets.contains(&net.cpu_time()), "{device:?}: {net}");
        assert!(net.longest_stretch() <= STRETCH, "{device:?}: {net}");
        assert!((99..=100).contains(&net.over_budget()), "{device:?}: {net}");
        assert!(node.sim.stats(CHORE).cpu_time() > ms(59), "{device:?}");
        assert!(node.echoes.borrow().len() >= 100, "{device:?}");
        for (task, kind) in node.alerts_since(Instant::MIN) {
            let is_blame = matches!(
                kind,
                EventKind::OverBudget | EventKind::Surge(Surge::Overrun)
            );
            assert!(task == "net" && is_blame, "{device:?}: {task}, {kind:?}");
        }
    }
}

#[test]
fn after_a_flood_echoes_are_prompt_again() {
    for device in SOUND_DEVICES {
        let mut node = Node::new(Policy::Isolated, NET, device);
        node.flood();
        node.sim.run_for(PERIOD * 3);
        let recovered = node.sim.now();
        let slowest = node.slowest_echo();
        assert!(slowest <= PROMPT, "{device:?}: {slowest}");
        assert_eq!(node.alerts_since(recovered), [], "{device:?}");
        node.sim.report().assert_on_time(LOOP);
    }
}

#[test]
fn without_isolation_the_flood_makes_the_loop_late() {
    for device in SOUND_DEVICES {
        let mut node = Node::new(Policy::Dms, NET, device);
        node.flood();
        assert!(node.sim.stats(LOOP).late() >= 19, "{device:?}");
    }
}

#[test]
fn a_poll_that_the_flood_keeps_going_makes_the_loop_late_and_is_reported() {
    let mut node = Node::new(Policy::Isolated, NET, Device::Bare);
    node.flood();
    node.sim.run_for(PERIOD);
    assert!(node.sim.stats(LOOP).late() >= 19);
    let long_stretch = ("net", EventKind::Surge(Surge::LongStretch));
    assert!(node.alerts_since(Instant::MIN).contains(&long_stretch));
}
