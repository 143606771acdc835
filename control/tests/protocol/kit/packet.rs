//! Ethernet and IPv4.

use super::Ipv4Addr;

pub(crate) const ETHERNET_HEADER: usize = 14;
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
const MORE_FRAGMENTS: u16 = 0x2000;

pub(crate) fn u16_at(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// The one's complement sum.
pub(crate) fn sum(bytes: &[u8]) -> u16 {
    bytes.chunks(2).fold(0, |total: u16, pair| {
        let (total, carry) = total.overflowing_add(u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)]));
        total + u16::from(carry)
    })
}

pub(crate) fn set_checksum(bytes: &mut [u8], at: usize) {
    bytes[at..at + 2].fill(0);
    let checksum = !sum(bytes);
    bytes[at..at + 2].copy_from_slice(&checksum.to_be_bytes());
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Packet {
    pub(crate) destination_mac: [u8; 6],
    pub(crate) source_mac: [u8; 6],
    /// Zero for none.
    pub(crate) vlan: u16,
    pub(crate) source: Ipv4Addr,
    pub(crate) destination: Ipv4Addr,
    pub(crate) ttl: u8,
    pub(crate) router_alert: bool,
    pub(crate) identification: u16,
    /// In bytes.
    pub(crate) offset: usize,
    pub(crate) more_fragments: bool,
    pub(crate) payload: Vec<u8>,
}

impl Packet {
    pub(crate) fn ip_length(&self) -> usize {
        self.payload.len() + if self.router_alert { 24 } else { 20 }
    }

    pub(crate) fn frame(&self) -> Vec<u8> {
        let options: &[u8] = if self.router_alert { &ROUTER_ALERT } else { &[] };
        let fragment = (self.offset / 8) as u16 | if self.more_fragments { MORE_FRAGMENTS } else { 0 };
        let mut header = [
            &[0x45 + u8::from(self.router_alert), 0xc0],
            [self.ip_length() as u16, self.identification, fragment].map(u16::to_be_bytes).as_flattened(),
            &[self.ttl, 46, 0, 0],
            &self.source.octets(),
            &self.destination.octets(),
            options,
        ]
        .concat();
        set_checksum(&mut header, 10);
        let tag = if self.vlan == 0 { vec![] } else { [[0x81, 0], self.vlan.to_be_bytes()].concat() };
        [&self.destination_mac[..], &self.source_mac, &tag, &[8, 0], &header, &self.payload].concat()
    }

    /// `size` is a multiple of 8.
    pub(crate) fn fragments(&self, size: usize) -> Vec<Self> {
        let pieces = (0..).step_by(size).zip(self.payload.chunks(size));
        let fragment = |(offset, piece): (usize, &[u8])| Self {
            offset,
            more_fragments: offset + size < self.payload.len(),
            payload: piece.to_vec(),
            ..self.clone()
        };
        pieces.map(fragment).collect()
    }

    /// The labels of a frame without a VLAN tag, the outermost first, and that frame without them.
    pub(crate) fn unlabelled(frame: &[u8]) -> (Vec<u32>, Vec<u8>) {
        if u16_at(frame, 12) != 0x8847 {
            return (Vec::new(), frame.to_vec());
        }
        let entries = frame[ETHERNET_HEADER..].as_chunks().0.iter().map(|&entry| u32::from_be_bytes(entry));
        let depth = entries.clone().position(|entry| entry & 0x100 != 0).unwrap() + 1;
        let plain = [&frame[..12], &[8, 0], &frame[ETHERNET_HEADER + 4 * depth..]].concat();
        (entries.take(depth).map(|entry| entry >> 12).collect(), plain)
    }

    /// Anything wrong fails the test.
    pub(crate) fn parse(frame: &[u8]) -> Self {
        let (vlan, start) = if u16_at(frame, 12) == 0x8100 { (u16_at(frame, 14) & 0xfff, 18) } else { (0, 14) };
        let packet = &frame[start..];
        assert_eq!((u16_at(frame, start - 2), packet[0] >> 4, packet[9]), (0x0800, 4, 46), "RSVP in IPv4");
        let (header, payload) = packet.split_at(usize::from(packet[0] & 0xf) * 4);
        assert_eq!(sum(header), 0xffff, "IP checksum");
        assert_eq!(usize::from(u16_at(header, 2)), packet.len(), "IP length");
        assert!(header.len() == 20 || header[20..] == ROUTER_ALERT, "IP options");
        let address = |at: usize| Ipv4Addr::new(header[at], header[at + 1], header[at + 2], header[at + 3]);
        Self {
            destination_mac: frame[..6].try_into().unwrap(),
            source_mac: frame[6..12].try_into().unwrap(),
            vlan,
            source: address(12),
            destination: address(16),
            ttl: header[8],
            router_alert: header.len() > 20,
            identification: u16_at(header, 4),
            offset: usize::from(u16_at(header, 6) & 0x1fff) * 8,
            more_fragments: u16_at(header, 6) & MORE_FRAGMENTS != 0,
            payload: payload.to_vec(),
        }
    }
}
