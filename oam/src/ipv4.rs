//! Checking, writing and fragmenting IPv4 packets.

use std::net::{Ipv4Addr, SocketAddrV4};

use etherparse::{IpDscp, IpEcn, IpFragOffset, IpNumber, Ipv4Header, Ipv4HeaderSlice, UdpHeader};
use rsvpx_wire::checksum;

/// Class selector 6, which routers give to their own protocols.
pub(crate) const NETWORK_CONTROL: u8 = 0xc0;
const ROUTER_ALERT_OPTION: [u8; 4] = [0x94, 4, 0, 0];
/// Fragment offsets count in this many bytes.
const FRAGMENT_UNIT: usize = 8;

/// A packet with a sound header, and without the padding of its frame.
#[derive(Clone, Debug)]
pub struct Ipv4Packet<'a> {
    pub(crate) header: Ipv4Header,
    pub(crate) payload: &'a [u8],
    bytes: &'a [u8],
}

impl<'a> Ipv4Packet<'a> {
    pub fn parse(padded: &'a [u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(padded).ok().filter(|it| checksum::verifies_ip_header(it.slice()))?;
        let bytes = padded.get(..header.total_len().into())?;
        Some(Self { header: header.to_header(), payload: bytes.get(header.slice().len()..)?, bytes })
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn source(&self) -> Ipv4Addr {
        self.header.source.into()
    }

    pub fn destination(&self) -> Ipv4Addr {
        self.header.destination.into()
    }

    pub fn ttl(&self) -> u8 {
        self.header.time_to_live
    }

    fn may_be_fragmented(&self) -> bool {
        !self.header.dont_fragment
    }

    /// The source port and the payload of a whole UDP datagram whose checksum is right or absent.
    pub(crate) fn udp(&self) -> Option<(u16, &'a [u8])> {
        let (udp, rest) = UdpHeader::from_slice(self.payload).ok()?;
        let payload = rest.get(..usize::from(udp.length).checked_sub(UdpHeader::LEN)?)?;
        let is_sound = udp.checksum == 0 || udp.calc_checksum_ipv4(&self.header, payload) == Ok(udp.checksum);
        let is_whole_udp = self.header.protocol == IpNumber::UDP && !self.header.is_fragmenting_payload();
        (is_whole_udp && is_sound).then_some((udp.source_port, payload))
    }

    /// The packet in pieces of at most `mtu` bytes (RFC 791, 3.2). `None` if it may not or cannot be cut that small.
    pub fn fragments(&self, mtu: usize) -> Option<Vec<Vec<u8>>> {
        if self.bytes.len() <= mtu {
            return Some(vec![self.bytes.to_vec()]);
        }
        let size = mtu.checked_sub(self.header.header_len())? / FRAGMENT_UNIT * FRAGMENT_UNIT;
        if size == 0 || !self.may_be_fragmented() {
            return None;
        }
        let later_options = copied_options(&self.header.options)?;
        let fragment = |(start, piece): (usize, &[u8])| {
            let mut header = self.header.clone();
            if start > 0 {
                header.options = later_options.as_slice().try_into().ok()?;
            }
            let offset = header.fragment_offset.value() + (start / FRAGMENT_UNIT) as u16;
            header.fragment_offset = IpFragOffset::try_new(offset).ok()?;
            header.more_fragments |= start + piece.len() < self.payload.len();
            seal(header, piece)
        };
        (0..).step_by(size).zip(self.payload.chunks(size)).map(fragment).collect()
    }
}

/// The options that every fragment must have, padded to whole words. `None` if the options are damaged.
fn copied_options(mut options: &[u8]) -> Option<Vec<u8>> {
    const END: u8 = 0;
    const NO_OPERATION: u8 = 1;
    const COPIED: u8 = 0x80;
    let mut copied = Vec::new();
    loop {
        let length = match *options {
            [] | [END, ..] => break,
            [NO_OPERATION, ..] => 1,
            [_, length @ 2..=u8::MAX, ..] => length.into(),
            _ => return None,
        };
        let option = options.split_off(..length)?;
        if option[0] & COPIED != 0 {
            copied.extend(option);
        }
    }
    copied.resize(copied.len().next_multiple_of(4), END);
    Some(copied)
}

/// Whether an address names one host, so that it may be answered (RFC 1812, 4.3.2.7 and 5.3.7).
pub(crate) fn is_one_host(address: Ipv4Addr) -> bool {
    !matches!(address.octets()[0], 0 | 127 | 224..)
}

/// What varies in the header of a packet that the switch originates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origination {
    pub(crate) tos: u8,
    pub(crate) ttl: u8,
    pub(crate) router_alert: bool,
    /// A packet without an identification may not be fragmented.
    pub(crate) identification: Option<u16>,
}

impl Origination {
    pub(crate) fn header(self, protocol: IpNumber, source: Ipv4Addr, destination: Ipv4Addr) -> Ipv4Header {
        Ipv4Header {
            dscp: IpDscp::try_new(self.tos >> 2).unwrap_or_default(),
            ecn: IpEcn::try_new(self.tos & 3).unwrap_or_default(),
            identification: self.identification.unwrap_or(0),
            dont_fragment: self.identification.is_none(),
            time_to_live: self.ttl,
            protocol,
            source: source.octets(),
            destination: destination.octets(),
            options: if self.router_alert { ROUTER_ALERT_OPTION.into() } else { Default::default() },
            ..Ipv4Header::default()
        }
    }

    /// `None` if no IP packet can hold the payload.
    pub(crate) fn udp(self, from: SocketAddrV4, to: SocketAddrV4, payload: &[u8]) -> Option<Vec<u8>> {
        let header = self.header(IpNumber::UDP, *from.ip(), *to.ip());
        let udp = UdpHeader::with_ipv4_checksum(from.port(), to.port(), &header, payload).ok()?;
        seal(header, &[&udp.to_bytes(), payload].concat())
    }
}

/// The whole packet, with its length and its checksum. `None` if the payload is too long.
pub(crate) fn seal(mut header: Ipv4Header, payload: &[u8]) -> Option<Vec<u8>> {
    header.set_payload_len(payload.len()).ok()?;
    header.header_checksum = header.calc_header_checksum();
    Some([&header.to_bytes()[..], payload].concat())
}
