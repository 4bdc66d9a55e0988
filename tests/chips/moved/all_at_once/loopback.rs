//! A network interface that receives each packet that it sends.

use core::cell::Cell;
use core::task::Context;

use embassy_net::driver::{Capabilities, Driver, HardwareAddress, LinkState, RxToken, TxToken};

const MTU: usize = 128;

pub struct Packet([u8; MTU], usize);

#[derive(Default)]
pub struct Loopback(Cell<Option<Packet>>);

pub struct Sender<'a>(&'a Loopback);

impl Driver for Loopback {
    type RxToken<'a> = Packet;
    type TxToken<'a> = Sender<'a>;

    fn receive(&mut self, _: &mut Context) -> Option<(Packet, Sender<'_>)> {
        Some((self.0.take()?, Sender(self)))
    }

    fn transmit(&mut self, cx: &mut Context) -> Option<Sender<'_>> {
        // The packet comes back at once.
        cx.waker().wake_by_ref();
        self.0.get_mut().is_none().then_some(Sender(self))
    }

    fn link_state(&mut self, _: &mut Context) -> LinkState {
        LinkState::Up
    }

    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.max_transmission_unit = MTU;
        capabilities
    }

    fn hardware_address(&self) -> HardwareAddress {
        HardwareAddress::Ip
    }
}

impl RxToken for Packet {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(mut self, read: F) -> R {
        read(&mut self.0[..self.1])
    }
}

impl TxToken for Sender<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        let mut packet = Packet([0; MTU], length);
        let result = write(&mut packet.0[..length]);
        self.0.0.set(Some(packet));
        result
    }
}
