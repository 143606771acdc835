//! Frames from their fields, by RFC 3032, RFC 791, RFC 8200 and IEEE 802.1Q. Checksums are summed afresh.

use super::{Hop, OWN_MAC, Outcome};

pub(super) const IPV4: &[u8] = &[0x08, 0x00];
pub(super) const IPV6: &[u8] = &[0x86, 0xdd];
pub(super) const MPLS: &[u8] = &[0x88, 0x47];

const SENDER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

pub(super) fn addressed_to(mac: [u8; 6], parts: &[&[u8]]) -> Vec<u8> {
    [&mac[..], &SENDER_MAC, &parts.concat()].concat()
}

pub(super) fn arriving(parts: &[&[u8]]) -> Vec<u8> {
    addressed_to(OWN_MAC, parts)
}

pub(super) fn delivered(parts: &[&[u8]]) -> Outcome {
    Outcome::Delivered(arriving(parts))
}

pub(super) fn sent(hop: Hop, parts: &[&[u8]]) -> Outcome {
    Outcome::Sent { link: hop.link, frame: [&hop.destination_mac[..], &hop.source_mac, &parts.concat()].concat() }
}

pub(super) fn tag(priority: u8, vlan: u16) -> [u8; 4] {
    [0x81, 0x00, priority * 32 + (vlan / 256) as u8, vlan as u8]
}

/// A label stack entry with more below it.
pub(super) fn upper(label: u32, class: u8, ttl: u8) -> [u8; 4] {
    [(label / 4096) as u8, (label / 16) as u8, (label % 16) as u8 * 16 + class * 2, ttl]
}

pub(super) fn bottom(label: u32, class: u8, ttl: u8) -> [u8; 4] {
    let mut entry = upper(label, class, ttl);
    entry[2] += 1;
    entry
}

pub(super) fn checksum(bytes: &[u8]) -> [u8; 2] {
    let sum: u32 = bytes.chunks(2).map(|pair| u32::from(pair[0]) * 256 + u32::from(*pair.get(1).unwrap_or(&0))).sum();
    (((0xffff - sum % 0xffff) % 0xffff) as u16).to_be_bytes()
}

#[derive(Clone, Copy)]
pub(super) struct Ipv4 {
    pub(super) version: u8,
    pub(super) tos: u8,
    pub(super) length: u16,
    pub(super) identification: u16,
    pub(super) fragment: u16,
    pub(super) protocol: u8,
    pub(super) source: [u8; 4],
    pub(super) destination: [u8; 4],
    pub(super) options: &'static [u8],
}

/// Its precedence is 5.
pub(super) const UDP: Ipv4 = Ipv4 {
    version: 4,
    tos: 0xb8,
    length: 64,
    identification: 7,
    fragment: 0,
    protocol: 17,
    source: [198, 18, 0, 2],
    destination: [198, 19, 0, 9],
    options: &[],
};

impl Ipv4 {
    pub(super) fn with_ttl(self, ttl: u8) -> Vec<u8> {
        let header_length = 20 + self.options.len();
        let mut packet = vec![self.version * 16 + header_length as u8 / 4, self.tos];
        packet.extend([self.length, self.identification, self.fragment].into_iter().flat_map(u16::to_be_bytes));
        packet.extend([[ttl, self.protocol, 0, 0], self.source].as_flattened());
        packet.extend(self.destination.iter().chain(self.options));
        let sum = checksum(&packet);
        packet[10..12].copy_from_slice(&sum);
        packet.extend((header_length..self.length.into()).map(|offset| offset as u8));
        packet
    }

    pub(super) fn carrying(self, ttl: u8, payload: &[u8]) -> Vec<u8> {
        let header_length = 20 + self.options.len();
        let packet = Self { length: (header_length + payload.len()) as u16, ..self }.with_ttl(ttl);
        [&packet[..header_length], payload].concat()
    }

    /// With the identification that gives it this checksum at this TTL.
    pub(super) fn summing_to(self, checksum: u16, ttl: u8) -> Self {
        let mut candidates = (0..=u16::MAX).map(|identification| Self { identification, ..self });
        candidates.find(|packet| packet.with_ttl(ttl)[10..12] == checksum.to_be_bytes()).unwrap()
    }
}

pub(super) fn ipv4(ttl: u8) -> Vec<u8> {
    UDP.with_ttl(ttl)
}

pub(super) fn ipv4_of(length: u16, ttl: u8) -> Vec<u8> {
    Ipv4 { length, ..UDP }.with_ttl(ttl)
}

/// Its traffic class is 0x68, of which the precedence is 3.
pub(super) fn ipv6(hop_limit: u8) -> Vec<u8> {
    let address = |host| [0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, host];
    [&[0x66, 0x80, 0, 0, 0, 8, 59, hop_limit][..], &address(1), &address(2), &[9; 8]].concat()
}

pub(super) const NOT_IP: &[u8] = &[0x12; 64];
