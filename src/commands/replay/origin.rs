//! Where a captured frame came from, as the switch sees it.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use rsvpx_control::MemorySwitch;
use rsvpx_datapath::LinkId;
use rsvpx_wire::{Class, Datagram, Header, Hop, Message, MessageType, Objects};

/// The fragmented messages whose origin is remembered.
const RECENT_MESSAGES: usize = 128;
/// For frames of which only the switch can make sense, or count the damage.
pub(super) const ANY_LINK: LinkId = LinkId(0);

#[derive(Clone, Copy)]
pub(super) enum Origin {
    Link(LinkId),
    /// The switch that ours stands in for.
    Own,
    /// No link leads to this neighbour.
    Unreachable(Ipv4Addr),
}

#[derive(Default)]
pub(super) struct Origins {
    /// By IP source, destination and identification, because only the first fragment has the RSVP_HOP.
    of_fragments: VecDeque<((Ipv4Addr, Ipv4Addr, u16), Origin)>,
}

impl Origins {
    /// `named` is the link whose name the capture gives for the frame.
    pub(super) fn find(&mut self, datagram: &Datagram<'_>, named: Option<LinkId>, switch: &MemorySwitch) -> Origin {
        let key = (datagram.source, datagram.destination, datagram.identification);
        if datagram.fragment_offset > 0 {
            let known = self.of_fragments.iter().find(|(message, _)| *message == key);
            return known.map_or(Origin::Link(named.unwrap_or(ANY_LINK)), |&(_, origin)| origin);
        }
        let neighbor = hop(datagram.payload).unwrap_or(datagram.source);
        let origin = match named.or_else(|| switch.link_towards(neighbor)) {
            _ if switch.is_own_address(neighbor) => Origin::Own,
            Some(link) => Origin::Link(link),
            None if is_damaged(datagram) => Origin::Link(ANY_LINK),
            None => Origin::Unreachable(neighbor),
        };
        if datagram.is_fragment {
            self.of_fragments.truncate(RECENT_MESSAGES - 1);
            self.of_fragments.push_front((key, origin));
        }
        origin
    }
}

/// From as much of a message as there is. A Bundle has none, and its IP source is the neighbour.
fn hop(payload: &[u8]) -> Option<Ipv4Addr> {
    if Header::parse(payload).is_ok_and(|header| header.kind() == MessageType::Bundle) {
        return None;
    }
    let object = Objects::new(payload.get(Header::LENGTH..)?).find(|object| object.class() == Some(Class::RsvpHop))?;
    Hop::parse(object).map(|hop| hop.address)
}

fn is_damaged(datagram: &Datagram<'_>) -> bool {
    let is_sound = |header: Header<'_>| header.kind() == MessageType::Bundle || Message::parse(header).is_ok();
    !datagram.is_fragment && !Header::parse_whole(datagram.payload).is_ok_and(is_sound)
}
