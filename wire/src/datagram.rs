//! The Ethernet and IPv4 headers around a message that has arrived.

use std::fmt;
use std::net::Ipv4Addr;

use crate::object::words;
use crate::{Malformed, checksum};

pub const PROTOCOL_RSVP: u8 = 46;

pub(crate) const ETHERNET_HEADER: usize = 14;
pub(crate) const IPV4_HEADER: usize = 20;
pub(crate) const ETHERTYPE_IPV4: [u8; 2] = [0x08, 0x00];
pub(crate) const ETHERTYPE_VLAN: [u8; 2] = [0x81, 0x00];
pub(crate) const MORE_FRAGMENTS: u16 = 0x2000;
const FRAGMENT_OFFSET: u16 = 0x1fff;
/// The types of IP options (RFC 791, RFC 2113).
const NO_OPERATION: u8 = 1;
const ROUTER_ALERT: u8 = 0x94;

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
    pub router_alert: bool,
    pub is_fragment: bool,
    pub identification: u16,
    /// In units of 8 bytes.
    pub fragment_offset: u16,
    pub more_fragments: bool,
    /// As long as the IP header says: frames may keep their padding or check sequence.
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    /// What [`Self::parse`] gives for the usual frame: a sound and whole packet without a VLAN tag, and with no option
    /// but Router Alert. `None` for any other frame. Router Alert costs no branch here.
    #[inline(always)]
    pub fn usual(frame: &'a [u8]) -> Option<Self> {
        let fixed = frame.first_chunk::<{ ETHERNET_HEADER + IPV4_HEADER + 4 }>()?;
        let bytes = |at: usize| [fixed[at], fixed[at + 1], fixed[at + 2], fixed[at + 3]];
        // The ethertype, the version and the length of the header.
        let options = (u32::from_be_bytes(bytes(12)) >> 8).wrapping_sub(0x08_0045);
        let fragment_and_protocol = u32::from_ne_bytes(bytes(20)) & u32::from_ne_bytes([0x3f, 0xff, 0, 0xff]);
        let fragment_or_other_protocol = fragment_and_protocol ^ u32::from_ne_bytes([0, 0, 0, PROTOCOL_RSVP]);
        let other_option = options.wrapping_mul((fixed[34] ^ ROUTER_ALERT).into());
        if options > 1 || fragment_or_other_protocol | other_option != 0 {
            return None;
        }
        let word = |number: usize| u64::from(u32::from_ne_bytes(fixed[ETHERNET_HEADER..].as_chunks().0[number]));
        let pair = |number: usize| u64::from_ne_bytes(fixed[ETHERNET_HEADER..].as_chunks().0[number]);
        // The one's complement sum is taken eight bytes at a time, so each carry goes back in at the bottom (RFC 1071).
        let add = |one: u64, other: u64| {
            let (sum, carry) = one.overflowing_add(other);
            sum + u64::from(carry)
        };
        if !add(add(pair(0), pair(1)), word(4) + word(5) * u64::from(options)).is_multiple_of(0xffff) {
            return None;
        }
        let end = ETHERNET_HEADER + (u32::from_be_bytes(bytes(14)) & 0xffff) as usize;
        Some(Self {
            source_mac: Mac(fixed.as_chunks().0[1]),
            vlan: Vlan::UNTAGGED,
            source: bytes(26).into(),
            destination: bytes(30).into(),
            ttl: fixed[22],
            router_alert: options == 1,
            is_fragment: false,
            identification: u16::from_be_bytes([fixed[18], fixed[19]]),
            fragment_offset: 0,
            more_fragments: false,
            payload: frame.get(ETHERNET_HEADER + IPV4_HEADER + 4 * options as usize..end)?,
        })
    }

    #[inline]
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
            router_alert: has_router_alert(&header[IPV4_HEADER..]),
            is_fragment: fragment & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0,
            identification: (second >> 16) as u16,
            fragment_offset: fragment & FRAGMENT_OFFSET,
            more_fragments: fragment & MORE_FRAGMENTS != 0,
            payload: packet.get(header_length..).ok_or(Malformed::IpHeader)?,
        })
    }
}

fn has_router_alert(mut options: &[u8]) -> bool {
    loop {
        options = match *options {
            [ROUTER_ALERT, ..] => return true,
            [NO_OPERATION, ref rest @ ..] => rest,
            [2..=u8::MAX, length @ 2..=u8::MAX, ..] => options.get(length.into()..).unwrap_or_default(),
            _ => return false,
        };
    }
}
