//! The head end's requests (RFC 8029, 4.3), and the replies to them (4.6).

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::mapping::Mapping;
use super::message::{
    Fec, Header, PORT, REPLY, REPLY_BY_UDP, REQUEST, ReturnCode, Tlv, VALIDATE_FEC, VERSION, timestamp,
};
use crate::ipv4::Origination;

/// The IP header with Router Alert, and the UDP header.
const HEADERS: usize = 24 + 8;
/// The first byte of a Pad TLV that the reply must leave out.
const DROP_PAD: u8 = 1;

/// One echo request.
#[derive(Clone, Copy, Debug)]
pub struct Probe<'a> {
    pub fec: Fec,
    /// Where the reply is awaited.
    pub source: SocketAddrV4,
    pub handle: u32,
    pub sequence: u32,
    /// The time since 1970.
    pub time: Duration,
    /// For a traceroute: what the hop before the one that is asked has said of its next hop.
    pub mapping: Option<&'a Mapping>,
    /// The IP packet is padded to this many bytes, or to the multiple of four below.
    pub size: usize,
}

impl Probe<'_> {
    /// The IP packet, which must not be fragmented. `None` if it is too long for one.
    pub fn packet(&self) -> Option<Vec<u8>> {
        let (mut fec, mut tlvs) = (Vec::new(), Vec::new());
        self.fec.emit(&mut fec);
        Tlv { kind: Tlv::TARGET_FEC_STACK, value: &fec }.emit(&mut tlvs);
        if let Some(mapping) = self.mapping {
            mapping.emit(&mut tlvs);
        }
        let header = Header {
            version: VERSION,
            flags: if self.mapping.is_some_and(Mapping::is_unknown) { 0 } else { VALIDATE_FEC },
            kind: REQUEST,
            reply_mode: REPLY_BY_UDP,
            code: ReturnCode::default(),
            subcode: 0,
            handle: self.handle,
            sequence: self.sequence,
            sent: timestamp(self.time),
            received: [0; 8],
        };
        let mut message = header.followed_by(&tlvs);
        let mut pad = vec![0; self.size.saturating_sub(HEADERS + message.len() + Tlv::HEADER) / 4 * 4];
        if let Some(action) = pad.first_mut() {
            *action = DROP_PAD;
            Tlv { kind: Tlv::PAD, value: &pad }.emit(&mut message);
        }
        let origination = Origination { tos: 0, ttl: 1, router_alert: true, identification: None };
        origination.udp(self.source, SocketAddrV4::new(Ipv4Addr::LOCALHOST, PORT), &message)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reply {
    pub handle: u32,
    pub sequence: u32,
    pub code: ReturnCode,
    pub subcode: u8,
    /// The first of the node's mappings that can be read.
    pub mapping: Option<Mapping>,
}

impl Reply {
    /// Reads the payload of a UDP datagram. `None` if that is no sound echo reply.
    pub fn parse(message: &[u8]) -> Option<Self> {
        let (header, tlvs) = Header::split(message).filter(|(it, _)| it.kind == REPLY && it.version == VERSION)?;
        let is_mapping = |tlv: &Tlv<'_>| matches!(tlv.kind, Tlv::DOWNSTREAM_MAPPING | Tlv::DOWNSTREAM_DETAILED_MAPPING);
        let mapping = Tlv::parse_all(tlvs)?.into_iter().filter(is_mapping).find_map(|tlv| Mapping::parse(tlv).ok());
        let (code, subcode) = match &mapping {
            Some(mapping) if header.code == ReturnCode::SEE_MAPPING => mapping.outcome,
            _ => (header.code, header.subcode),
        };
        Some(Self { handle: header.handle, sequence: header.sequence, code, subcode, mapping })
    }
}
