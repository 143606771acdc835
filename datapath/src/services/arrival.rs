//! What a thread knows of a message besides its bytes.

use std::net::Ipv4Addr;

use rsvpx_wire::Mac;

use crate::link::Segment;

/// What the Ethernet and IP headers around a message said.
#[derive(Clone, Copy, Debug)]
#[repr(align(8))]
pub struct Arrival {
    pub segment: Segment,
    pub source_mac: Mac,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
    pub router_alert: bool,
    pub trust: Trust,
    /// The message has waited in a receive queue that is too long.
    pub is_backlogged: bool,
}

/// What screening has found out about a message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trust {
    /// The switch has no keys, or the message comes from its own head end.
    Unquestioned,
    Signed,
    /// The message comes from a neighbour without a key, while other neighbours have one.
    Unsigned,
}

/// An IP fragment's place in its packet.
#[derive(Clone, Copy, Debug)]
pub struct FragmentPosition {
    pub identification: u16,
    /// In units of eight bytes.
    pub offset: u16,
    pub more: bool,
}
