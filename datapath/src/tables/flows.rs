//! A flow with a reservation: how its packets are known, and what it may send.

use std::net::Ipv4Addr;
use std::time::Duration;

use rsvpx_admission::{Bandwidth, Channel, Place, Size};
use rsvpx_ports::Receipt;
use rsvpx_wire::Label;

/// The incoming label of an LSP, or the addresses, protocol and ports of a plain flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    addresses: u64,
    rest: u64,
}

impl FlowKey {
    const PLAIN: u64 = 1 << 40;

    #[inline]
    pub fn lsp(incoming: Label) -> Self {
        Self { addresses: 0, rest: incoming.0.into() }
    }

    #[inline]
    pub fn plain(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, ports: [u16; 2]) -> Self {
        Self {
            addresses: u64::from(source.to_bits()) << 32 | u64::from(destination.to_bits()),
            rest: Self::PLAIN | u64::from(protocol) << 32 | u64::from(ports[0]) << 16 | u64::from(ports[1]),
        }
    }

    /// The keys of the reservations that would also cover this packet. RFC 2205, 3.2: a source port of zero, or
    /// both ports, stand for any.
    #[inline]
    pub fn wider(self) -> impl Iterator<Item = Self> {
        let masks = [0xffff_0000, 0xffff_ffff].into_iter().filter(move |_| self.rest & Self::PLAIN != 0);
        masks.map(move |ports| Self { rest: self.rest & !ports, ..self })
    }
}

/// A position in one link's table of flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowSlot(pub u32);

impl FlowSlot {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a flow has on its link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Booking {
    /// `depth` is the burst as it may arrive here.
    Queue { place: Place, rate: Bandwidth, depth: Size },
    /// A packet may be up to `jitter` ahead of its channel's pace.
    Channel { channel: Channel, jitter: Duration },
    /// What conforms waits with best effort.
    Policed { rate: Bandwidth, depth: Size },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Contract {
    pub booking: Booking,
    /// The promised delay, with the processing delay T0.
    pub promise: Duration,
    /// m and M of RFC 2212: a shorter packet counts as the first, and a longer one than the second is in excess.
    pub least_size: u32,
    pub most_size: u32,
    /// RFC 2211, section 7: what exceeds a Controlled-Load contract goes on as best effort.
    pub demotes_excess: bool,
}

/// What a scheduler needs to know of a frame.
#[derive(Clone, Copy, Debug)]
pub struct TrafficTag {
    pub key: FlowKey,
    /// Of the IP packet, which is the same at every hop.
    pub size: u32,
    pub receipt: Receipt,
}
