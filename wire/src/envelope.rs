//! The Ethernet and IPv4 headers around a message that is to be sent.

use std::net::Ipv4Addr;

use crate::datagram::{ETHERNET_HEADER, ETHERTYPE_IPV4, ETHERTYPE_VLAN, IPV4_HEADER, MORE_FRAGMENTS};
use crate::{Mac, PROTOCOL_RSVP, Vlan, checksum};

const TAGGED_HEADER: usize = ETHERNET_HEADER + 4;
/// RFC 2113.
const ROUTER_ALERT: u32 = 0x9404_0000;
/// Class selector 6, network control. A VLAN tag has the same priority.
const TYPE_OF_SERVICE: u32 = 0xc0;
const TAG_PRIORITY: u16 = 6 << 13;

/// The bytes of an Ethernet header, worked out once for all the frames to a neighbour.
#[derive(Clone, Copy, Debug)]
pub struct EthernetHeader {
    /// An untagged header lies at the end.
    bytes: [u8; TAGGED_HEADER],
    length: u8,
}

impl EthernetHeader {
    #[inline]
    pub fn new(destination: Mac, source: Mac, vlan: Vlan) -> Self {
        let length = if vlan == Vlan::UNTAGGED { ETHERNET_HEADER } else { TAGGED_HEADER };
        let mut bytes = [0; TAGGED_HEADER];
        bytes[12..]
            .copy_from_slice([ETHERTYPE_VLAN, (TAG_PRIORITY | vlan.0).to_be_bytes(), ETHERTYPE_IPV4].as_flattened());
        bytes[TAGGED_HEADER - length..][..12].copy_from_slice([destination.0, source.0].as_flattened());
        Self { bytes, length: length as u8 }
    }
}

/// What the IPv4 header of a packet says of its way.
#[derive(Clone, Copy, Debug)]
pub struct IpHeader {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
    pub router_alert: bool,
}

impl IpHeader {
    #[inline(always)]
    pub fn length(self) -> usize {
        IPV4_HEADER + 4 * usize::from(self.router_alert)
    }

    /// Writes both headers at the end of `headroom`, which a payload of `length` bytes follows. Returns their length.
    /// The bytes in front of them may change too.
    #[inline(always)]
    pub fn write_in_front(
        self,
        ethernet: &EthernetHeader,
        headroom: &mut [u8; Envelope::MAX_LENGTH],
        length: usize,
        identification: u16,
    ) -> usize {
        self.write(ethernet, headroom, length, u32::from(identification) << 16)
    }

    /// `second_word` has the identification, the flags and the fragment's offset.
    #[inline(always)]
    fn write(
        self,
        ethernet: &EthernetHeader,
        headroom: &mut [u8; Envelope::MAX_LENGTH],
        length: usize,
        second_word: u32,
    ) -> usize {
        let options = u32::from(self.router_alert);
        // Without the option, the IP header covers these bytes.
        headroom[Envelope::MAX_LENGTH - 4..].copy_from_slice(&ROUTER_ALERT.to_be_bytes());
        let (link, ip) = headroom[if self.router_alert { 0 } else { 4 }..].split_at_mut(TAGGED_HEADER);
        link.copy_from_slice(&ethernet.bytes);
        let first = (0x45 << 24 | TYPE_OF_SERVICE << 16 | IPV4_HEADER as u32) + options * (1 << 24 | 4) + length as u32;
        let third = u32::from(self.ttl) << 24 | u32::from(PROTOCOL_RSVP) << 16;
        let addresses = u64::from(self.source.to_bits()) + u64::from(self.destination.to_bits());
        let total = u64::from(first)
            + u64::from(second_word)
            + u64::from(third)
            + addresses
            + u64::from(options * ROUTER_ALERT);
        ip[..4].copy_from_slice(&first.to_be_bytes());
        ip[4..8].copy_from_slice(&second_word.to_be_bytes());
        ip[8..12].copy_from_slice(&(third | u32::from(!checksum::fold(total))).to_be_bytes());
        ip[12..16].copy_from_slice(&self.source.octets());
        ip[16..20].copy_from_slice(&self.destination.octets());
        usize::from(ethernet.length) + self.length()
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
    pub const MAX_LENGTH: usize = TAGGED_HEADER + IPV4_HEADER + 4;
    /// The longest message that an IP packet with Router Alert can carry.
    pub const MAX_PAYLOAD: usize = (u16::MAX as usize - IPV4_HEADER - 4) & !3;

    #[inline]
    fn ip_header(&self) -> IpHeader {
        let Self { source, destination, ttl, router_alert, .. } = *self;
        IpHeader { source, destination, ttl, router_alert }
    }

    #[inline]
    pub fn ip_length(&self) -> usize {
        self.ip_header().length()
    }

    /// Where the message starts in the frame.
    #[inline]
    pub fn length(&self) -> usize {
        self.ip_length() + if self.vlan == Vlan::UNTAGGED { ETHERNET_HEADER } else { TAGGED_HEADER }
    }

    /// Fills in the first [`Self::length`] bytes of `frame`, which ends where its payload does.
    #[inline]
    pub fn write(&self, frame: &mut [u8], identification: u16) {
        self.write_fragment(frame, identification, 0, false);
    }

    /// The same for the fragment that starts `offset` bytes, a multiple of 8, into a message.
    #[inline]
    pub fn write_fragment(&self, frame: &mut [u8], identification: u16, offset: usize, more: bool) {
        let (headers, payload) = frame.split_at_mut(self.length());
        let fragment = (offset / 8) as u16 | if more { MORE_FRAGMENTS } else { 0 };
        let (ethernet, mut room) = (EthernetHeader::new(self.destination_mac, self.source_mac, self.vlan), [0; _]);
        self.ip_header().write(
            &ethernet,
            &mut room,
            payload.len(),
            u32::from(identification) << 16 | u32::from(fragment),
        );
        headers.copy_from_slice(&room[Self::MAX_LENGTH - headers.len()..]);
    }
}
