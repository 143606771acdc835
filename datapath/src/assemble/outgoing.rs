//! How a message is to be sent, apart from its objects.

use std::net::Ipv4Addr;

use rsvpx_wire::MessageType;

use super::neighbor_route::NeighborRoute;
use crate::services::shared::Shared;
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::NeighborKey;

#[derive(Clone, Copy, Debug)]
// In this layout the two variants have their TTL in one place.
#[repr(u8)]
pub enum Addressing {
    /// To the neighbour's own address.
    Neighbor { ttl: u8 },
    /// Through the neighbour to another address, as a Path travels.
    Beyond { ttl: u8, router_alert: bool, source: Ipv4Addr, destination: Ipv4Addr },
}

impl Addressing {
    pub(super) const NEIGHBOR: Self = Self::Neighbor { ttl: u8::MAX };
}

#[derive(Clone, Copy, Debug)]
pub struct Outgoing {
    pub kind: MessageType,
    pub neighbor: NeighborKey,
    pub addressing: Addressing,
}

impl Outgoing {
    #[inline(always)]
    pub fn to_neighbor(kind: MessageType, neighbor: NeighborKey) -> Self {
        Self { kind, neighbor, addressing: Addressing::NEIGHBOR }
    }

    /// Whether soft state goes on repeating the message.
    pub(super) fn is_state(&self) -> bool {
        matches!(self.kind, MessageType::Path | MessageType::Resv)
    }

    /// Whether the neighbour's RSVP takes the message, and not just its IP forwarding.
    #[inline(always)]
    pub(super) fn is_for_the_neighbor(&self) -> bool {
        !matches!(self.addressing, Addressing::Beyond { router_alert: false, .. }) && self.kind != MessageType::Notify
    }
}

/// Which MESSAGE_ID a message gets, if its neighbour takes identifiers at all.
#[derive(Clone, Copy, Debug)]
pub enum Numbering {
    None,
    /// A new identifier. The superseded message, which had the given one, is not retransmitted.
    Trigger(Option<OwnId>),
    /// The identifier that first advertised this state, if there was one.
    Refresh(Option<OwnId>),
}

impl Numbering {
    #[inline(always)]
    pub(super) fn of(last_sent: Option<OwnId>, is_trigger: bool) -> Self {
        if is_trigger { Self::Trigger(last_sent) } else { Self::Refresh(last_sent) }
    }
}

/// What the objects of a message depend on, besides the connection.
#[derive(Clone, Copy)]
pub struct Sending<'a> {
    pub(super) shared: &'a Shared,
    pub(super) route: &'a NeighborRoute,
    /// Whether the message may name the long refresh period.
    pub(super) is_long: bool,
}
