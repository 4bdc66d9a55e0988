//! An in-memory link for embassy-net, on which each packet takes CPU time, and the peer's packets.

use std::cell::RefCell;
use std::pin::pin;
use std::task::{Context, Poll};

use adm::{Duration, Instant, us};
use embassy_net::Ipv4Address;
use embassy_net::driver::{Capabilities, Driver, HardwareAddress, LinkState, RxToken, TxToken};
use embassy_sync::{blocking_mutex::raw::NoopRawMutex, channel::Channel};
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{IpProtocol, Ipv4Packet, Ipv4Repr, UdpPacket, UdpRepr};

pub const ADDRESS: Ipv4Address = Ipv4Address::new(192, 0, 2, 1);
const PEER: Ipv4Address = Ipv4Address::new(192, 0, 2, 2);
pub const PORT: u16 = 7;
/// The CPU time to receive or to send one packet.
pub const PER_PACKET: Duration = us(20);
/// How many packets each queue holds.
pub const BUFFERS: usize = 4;

pub type Queue = Channel<NoopRawMutex, Vec<u8>, BUFFERS>;
/// For each echo, when its request came and how long it took.
pub type Echoes = RefCell<Vec<(Instant, Duration)>>;

/// A UDP packet from the peer, which carries the time at which it comes.
pub fn request(at: Instant) -> Vec<u8> {
    let (stamp, checksums) = (at.as_ticks().to_be_bytes(), ChecksumCapabilities::default());
    let udp = UdpRepr {
        src_port: 4000,
        dst_port: PORT,
    };
    let ip = Ipv4Repr {
        src_addr: PEER,
        dst_addr: ADDRESS,
        next_header: IpProtocol::Udp,
        payload_len: udp.header_len() + stamp.len(),
        hop_limit: 64,
    };
    let mut packet = Ipv4Packet::new_unchecked(vec![0; ip.buffer_len() + ip.payload_len]);
    ip.emit(&mut packet, &checksums);
    udp.emit(
        &mut UdpPacket::new_unchecked(packet.payload_mut()),
        &PEER.into(),
        &ADDRESS.into(),
        stamp.len(),
        |payload| payload.copy_from_slice(&stamp),
        &checksums,
    );
    packet.into_inner()
}

pub struct Link {
    pub incoming: &'static Queue,
    pub echoes: &'static Echoes,
    /// Whether `receive` is a checkpoint.
    pub gives_way: bool,
}

pub struct Received(Vec<u8>);
pub struct Sender(&'static Echoes);

impl Driver for Link {
    type RxToken<'a> = Received;
    type TxToken<'a> = Sender;

    fn receive(&mut self, cx: &mut Context) -> Option<(Received, Sender)> {
        // A checkpoint that is pending has the task polled again.
        if self.gives_way && pin!(adm::checkpoint()).poll(cx).is_pending() {
            return None;
        }
        match self.incoming.poll_receive(cx) {
            Poll::Ready(packet) => Some((Received(packet), Sender(self.echoes))),
            Poll::Pending => None,
        }
    }

    fn transmit(&mut self, _: &mut Context) -> Option<Sender> {
        Some(Sender(self.echoes))
    }

    fn link_state(&mut self, _: &mut Context) -> LinkState {
        LinkState::Up
    }

    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.max_transmission_unit = 1500;
        capabilities
    }

    fn hardware_address(&self) -> HardwareAddress {
        HardwareAddress::Ip
    }
}

impl RxToken for Received {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(mut self, read: F) -> R {
        adm::busy(PER_PACKET);
        read(&mut self.0)
    }
}

impl TxToken for Sender {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        adm::busy(PER_PACKET);
        let mut bytes = vec![0; length];
        let result = write(&mut bytes);
        let ip = Ipv4Packet::new_checked(&bytes[..]).unwrap();
        assert_eq!((ip.dst_addr(), ip.next_header()), (PEER, IpProtocol::Udp));
        let stamp = UdpPacket::new_checked(ip.payload()).unwrap().payload();
        let asked = Instant::from_ticks(u64::from_be_bytes(stamp.try_into().unwrap()));
        self.0.borrow_mut().push((asked, adm::now() - asked));
        result
    }
}
