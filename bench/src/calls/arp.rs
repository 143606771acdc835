//! ARP (RFC 826), which the generator speaks itself because Linux need not have its addresses.

use std::net::Ipv4Addr;

use etherparse::{ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header};
use rsvpx_wire::Mac;

use super::Station;

/// The shortest Ethernet frame, without its check sequence.
pub(super) const MIN_FRAME: usize = 60;

pub(super) struct Arp(ArpEthIpv4Packet);

impl Arp {
    pub(super) fn parse(frame: &[u8]) -> Option<Self> {
        let (ethernet, payload) = Ethernet2Header::from_slice(frame).ok()?;
        if ethernet.ether_type != EtherType::ARP {
            return None;
        }
        ArpPacket::from_slice(payload).ok()?.try_eth_ipv4().ok().map(Self)
    }

    pub(super) fn request(station: &Station, wanted: Ipv4Addr) -> [u8; MIN_FRAME] {
        frame(station, ArpOperation::REQUEST, Mac::UNKNOWN, wanted)
    }

    /// The reply, if this asks for the station's address.
    pub(super) fn reply(&self, station: &Station) -> Option<[u8; MIN_FRAME]> {
        let asks_for_us = self.0.operation == ArpOperation::REQUEST && self.0.target_ipv4_addr() == station.address;
        asks_for_us.then(|| frame(station, ArpOperation::REPLY, Mac(self.0.sender_mac), self.0.sender_ipv4_addr()))
    }

    /// The MAC of `address`, if this comes from there.
    pub(super) fn mac_of(&self, address: Ipv4Addr) -> Option<Mac> {
        (self.0.sender_ipv4_addr() == address).then_some(Mac(self.0.sender_mac))
    }
}

fn frame(station: &Station, operation: ArpOperation, target_mac: Mac, target: Ipv4Addr) -> [u8; MIN_FRAME] {
    let destination = if operation == ArpOperation::REQUEST { Mac::BROADCAST } else { target_mac };
    let ethernet = Ethernet2Header { source: station.mac.0, destination: destination.0, ether_type: EtherType::ARP };
    let packet = ArpEthIpv4Packet {
        operation,
        sender_mac: station.mac.0,
        sender_ipv4: station.address.octets(),
        target_mac: target_mac.0,
        target_ipv4: target.octets(),
    };
    let mut frame = [0; MIN_FRAME];
    frame[..Ethernet2Header::LEN].copy_from_slice(&ethernet.to_bytes());
    frame[Ethernet2Header::LEN..][..ArpEthIpv4Packet::LEN].copy_from_slice(&packet.to_bytes());
    frame
}
