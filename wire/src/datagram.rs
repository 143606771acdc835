//! The Ethernet and IPv4 headers around a message.

use std::fmt;
use std::net::Ipv4Addr;

use crate::object::words;
use crate::{Malformed, checksum};

pub const PROTOCOL_RSVP: u8 = 46;

const ETHERNET_HEADER: usize = 14;
const VLAN_TAG: usize = 4;
const IPV4_HEADER: usize = 20;
const ETHERTYPE_IPV4: [u8; 2] = [0x08, 0x00];
const ETHERTYPE_VLAN: [u8; 2] = [0x81, 0x00];
/// RFC 2113.
const ROUTER_ALERT: u32 = 0x9404_0000;
/// Class selector 6, network control.
const TYPE_OF_SERVICE: u32 = 0xc0;
const MORE_FRAGMENTS: u16 = 0x2000;
const FRAGMENT_OFFSET: u16 = 0x1fff;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub const UNKNOWN: Self = Self([0; 6]);
    pub const BROADCAST: Self = Self([0xff; 6]);

    #[inline]
    pub fn is_unicast(self) -> bool {
        self != Self::UNKNOWN && self.0[0] & 1 == 0
    }

    /// A locally administered address that spells out `address`, for links that exist only in memory.
    pub const fn derived_from(address: Ipv4Addr) -> Self {
        let [a, b, c, d] = address.octets();
        Self([0x02, 0, a, b, c, d])
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// An 802.1Q VLAN identifier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Vlan(pub u16);

impl Vlan {
    pub const UNTAGGED: Self = Self(0);
}

/// A received IPv4 packet of protocol 46.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub source_mac: Mac,
    pub vlan: Vlan,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
    pub has_options: bool,
    pub is_fragment: bool,
    pub identification: u16,
    /// In units of 8 bytes.
    pub fragment_offset: u16,
    pub more_fragments: bool,
    /// As long as the IP header says: frames may keep their padding or check sequence.
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    #[inline(always)]
    pub fn parse(frame: &'a [u8]) -> Result<Self, Malformed> {
        let (&[_, _, _, _, _, _, source_mac @ .., high, low], rest) =
            frame.split_first_chunk::<ETHERNET_HEADER>().ok_or(Malformed::NotRsvp)?;
        let (vlan, packet) = match ([high, low], rest) {
            (ETHERTYPE_IPV4, packet) => (Vlan::UNTAGGED, packet),
            (ETHERTYPE_VLAN, [high, low, 0x08, 0x00, packet @ ..]) => {
                (Vlan(u16::from_be_bytes([*high, *low]) & 0x0fff), packet)
            }
            _ => return Err(Malformed::NotRsvp),
        };
        if packet.get(9) != Some(&PROTOCOL_RSVP) {
            return Err(Malformed::NotRsvp);
        }
        let header_length = match packet[0] {
            first @ 0x45..=0x4f => usize::from(first & 0xf) * 4,
            _ => return Err(Malformed::IpHeader),
        };
        let header = packet.get(..header_length).ok_or(Malformed::IpHeader)?;
        let [first, second, third, source, destination] = words(header).ok_or(Malformed::IpHeader)?;
        if !checksum::verifies_ip_header(header) {
            return Err(Malformed::IpChecksum);
        }
        let (length, fragment) = (usize::from(first as u16), second as u16);
        let packet = packet.get(..length).ok_or_else(|| Malformed::truncated(length, packet.len()))?;
        Ok(Self {
            source_mac: Mac(source_mac),
            vlan,
            source: source.into(),
            destination: destination.into(),
            ttl: (third >> 24) as u8,
            has_options: header_length > 20,
            is_fragment: fragment & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0,
            identification: (second >> 16) as u16,
            fragment_offset: fragment & FRAGMENT_OFFSET,
            more_fragments: fragment & MORE_FRAGMENTS != 0,
            payload: packet.get(header_length..).ok_or(Malformed::IpHeader)?,
        })
    }
}

/// The headers of a frame to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub destination_mac: Mac,
    pub source_mac: Mac,
    pub vlan: Vlan,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
    pub router_alert: bool,
}

impl Envelope {
    pub const MAX_LENGTH: usize = ETHERNET_HEADER + VLAN_TAG + IPV4_HEADER + 4;
    /// The longest message that an IP packet with Router Alert can carry.
    pub const MAX_PAYLOAD: usize = (u16::MAX as usize - IPV4_HEADER - 4) & !3;

    #[inline]
    fn link_length(&self) -> usize {
        ETHERNET_HEADER + if self.vlan == Vlan::UNTAGGED { 0 } else { VLAN_TAG }
    }

    #[inline]
    pub fn ip_length(&self) -> usize {
        IPV4_HEADER + if self.router_alert { 4 } else { 0 }
    }

    /// Where the message starts in the frame.
    #[inline]
    pub fn length(&self) -> usize {
        self.link_length() + self.ip_length()
    }

    /// Fills in the first [`Self::length`] bytes of `frame`, which ends where its payload does.
    #[inline]
    pub fn write(&self, frame: &mut [u8], identification: u16) {
        self.write_headers(frame, identification, 0);
    }

    /// The same for the fragment that starts `offset` bytes, a multiple of 8, into a message.
    pub fn write_fragment(&self, frame: &mut [u8], identification: u16, offset: usize, more: bool) {
        self.write_headers(frame, identification, (offset / 8) as u16 | if more { MORE_FRAGMENTS } else { 0 });
    }

    #[inline(always)]
    fn write_headers(&self, frame: &mut [u8], identification: u16, fragment: u16) {
        let (link, packet) = frame.split_at_mut(self.link_length());
        link[..6].copy_from_slice(&self.destination_mac.0);
        link[6..12].copy_from_slice(&self.source_mac.0);
        if self.vlan == Vlan::UNTAGGED {
            link[12..].copy_from_slice(&ETHERTYPE_IPV4);
        } else {
            let network_control: u16 = 6 << 13;
            let tag = (network_control | self.vlan.0).to_be_bytes();
            link[12..].copy_from_slice([ETHERTYPE_VLAN, tag, ETHERTYPE_IPV4].as_flattened());
        }

        let option = if self.router_alert { ROUTER_ALERT } else { 0 };
        let mut words = [
            (0x40 | (self.ip_length() as u32 / 4)) << 24 | TYPE_OF_SERVICE << 16 | packet.len() as u32,
            u32::from(identification) << 16 | u32::from(fragment),
            u32::from(self.ttl) << 24 | u32::from(PROTOCOL_RSVP) << 16,
            self.source.into(),
            self.destination.into(),
        ];
        let total = words.iter().map(|&word| u64::from(word)).sum::<u64>() + u64::from(option);
        words[2] |= u32::from(!checksum::fold(total));
        packet[..IPV4_HEADER].copy_from_slice(words.map(u32::to_be_bytes).as_flattened());
        if self.router_alert {
            packet[IPV4_HEADER..IPV4_HEADER + 4].copy_from_slice(&option.to_be_bytes());
        }
    }
}
