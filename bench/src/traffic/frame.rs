//! The test frame: the shortest that Ethernet allows, with one label over a UDP datagram. carousel.c reads it too.

use std::net::Ipv4Addr;

use etherparse::{Ethernet2Header, IpNumber, Ipv4Header, UdpHeader};
use rsvpx_wire::{Label, Mac};

pub(super) const LENGTH: usize = 60;
const ETHERTYPE_MPLS: [u8; 2] = [0x88, 0x47];
const SHIM: usize = 4;
const NUMBER_AT: usize = Ethernet2Header::LEN + SHIM + Ipv4Header::MIN_LEN + UdpHeader::LEN + 2 * SHIM;
const TTL_AT: usize = Ethernet2Header::LEN + SHIM - 1;
const BOTTOM_OF_STACK: u32 = 1 << 8;
const TTL: u8 = 64;
const DISCARD_PORT: u16 = 9;

/// One LSP's labels on either side of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lsp {
    pub incoming: Label,
    pub outgoing: Label,
}

/// One direction of a link whose MACs are [`Mac::derived_from`] its addresses, as in a lab.
#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
}

/// The way into a switch or a network of switches, and the way out.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    pub entry: Hop,
    pub exit: Hop,
    /// The switches on the longest route between the two. Each may take one from the label's TTL.
    pub most_switches: u8,
}

impl Lsp {
    /// The label stack entries before the switch and after it.
    pub(super) fn shims(self) -> [[u8; SHIM]; 2] {
        [(self.incoming, TTL), (self.outgoing, TTL - 1)]
            .map(|(label, ttl)| (label.0 << 12 | BOTTOM_OF_STACK | u32::from(ttl)).to_be_bytes())
    }
}

impl Hop {
    pub(super) fn macs(self) -> [[u8; 6]; 2] {
        [self.to, self.from].map(|address| Mac::derived_from(address).0)
    }
}

impl Crossing {
    pub(super) fn entering(self, lsp: Lsp, number: u32) -> [u8; LENGTH] {
        self.frame(self.entry, lsp.shims()[0], lsp, number)
    }

    pub(super) fn leaving(self, lsp: Lsp, number: u32) -> [u8; LENGTH] {
        self.frame(self.exit, lsp.shims()[1], lsp, number)
    }

    /// Whether `frame` is the frame with this number as it must leave, by any of the routes.
    pub(super) fn has_left(self, frame: &[u8], lsp: Lsp, number: u32) -> bool {
        let mut expected = self.leaving(lsp, number);
        (1..=self.most_switches).any(|switches| {
            expected[TTL_AT] = TTL.saturating_sub(switches);
            frame == expected
        })
    }

    fn frame(self, hop: Hop, shim: [u8; SHIM], lsp: Lsp, number: u32) -> [u8; LENGTH] {
        let length = (LENGTH - Ethernet2Header::LEN - SHIM - Ipv4Header::MIN_LEN) as u16;
        let mut ip = Ipv4Header::new(length, TTL, IpNumber::UDP, self.entry.from.octets(), self.exit.to.octets())
            .expect("the datagram is short");
        ip.header_checksum = ip.calc_header_checksum();
        let udp = UdpHeader { source_port: DISCARD_PORT, destination_port: DISCARD_PORT, length, checksum: 0 };
        let (macs, shims, ip, udp) = (hop.macs(), lsp.shims(), ip.to_bytes(), udp.to_bytes());
        let parts: [&[u8]; _] =
            [macs.as_flattened(), &ETHERTYPE_MPLS, &shim, &ip, &udp, shims.as_flattened(), &number.to_be_bytes()];
        let mut frame = [0; LENGTH];
        frame.iter_mut().zip(parts.into_iter().flatten()).for_each(|(byte, &value)| *byte = value);
        frame
    }
}

pub(super) fn is_labelled(frame: &[u8]) -> bool {
    frame.get(12..Ethernet2Header::LEN) == Some(&ETHERTYPE_MPLS)
}

pub(super) fn number_of(frame: &[u8]) -> Option<u32> {
    frame.get(NUMBER_AT..)?.first_chunk().copied().map(u32::from_be_bytes)
}

/// Always in the same order for as many LSPs.
pub(super) fn shuffled(lsps: &[Lsp]) -> anyhow::Result<Vec<Lsp>> {
    anyhow::ensure!(!lsps.is_empty(), "traffic needs at least one LSP");
    let mut lsps = lsps.to_vec();
    fastrand::Rng::with_seed(1).shuffle(&mut lsps);
    Ok(lsps)
}
