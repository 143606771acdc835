//! Netlink messages as bytes: for the kinds that the netlink crate lacks, and for routes, which come by the million.

use std::convert::Infallible;

use netlink_packet_core::{NetlinkDeserializable, NetlinkHeader, NetlinkSerializable};
use netlink_packet_route::RouteNetlinkMessage;

const ATTRIBUTE_HEADER: usize = 4;
/// The bits of an attribute's type that are not flags.
const TYPE_MASK: u16 = 0x3fff;

#[derive(Clone)]
pub(super) struct RawMessage {
    pub(super) kind: u16,
    /// As received. A request's flags are given when it is sent.
    pub(super) flags: u16,
    pub(super) payload: Vec<u8>,
}

impl RawMessage {
    /// `header` is the fixed part of this kind of message.
    pub(super) fn request(kind: u16, header: &[u8], attributes: &[u8]) -> Self {
        Self { kind, flags: 0, payload: [header, attributes].concat() }
    }

    /// `None` if the netlink crate does not understand the message.
    pub(super) fn parse(&self) -> Option<RouteNetlinkMessage> {
        let mut header = NetlinkHeader::default();
        header.message_type = self.kind;
        RouteNetlinkMessage::deserialize(&header, &self.payload).ok()
    }
}

impl NetlinkSerializable for RawMessage {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        self.payload.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.payload);
    }
}

impl NetlinkDeserializable for RawMessage {
    type Error = Infallible;

    fn deserialize(header: &NetlinkHeader, payload: &[u8]) -> Result<Self, Infallible> {
        Ok(Self { kind: header.message_type, flags: header.flags, payload: payload.into() })
    }
}

/// Splits bytes into records that start with their own length, as attributes and a route's paths do.
pub(super) fn records(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(u16::from_ne_bytes(*bytes.first_chunk()?));
        let record = bytes.get(..length).filter(|_| length >= ATTRIBUTE_HEADER)?;
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(record)
    })
}

/// The type and the value of each attribute.
pub(super) fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    records(bytes).map(|record| (u16::from_ne_bytes([record[2], record[3]]) & TYPE_MASK, &record[ATTRIBUTE_HEADER..]))
}

/// The length of `value` must be a multiple of four.
pub(super) fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    [&((ATTRIBUTE_HEADER + value.len()) as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat()
}

/// The number at the start of a value.
pub(super) fn number(value: &[u8]) -> Option<u32> {
    value.first_chunk().copied().map(u32::from_ne_bytes)
}
