//! Whether a message's sender may speak to the switch. The thread that receives a message screens it, once.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Header, Hop, MessageType};

use crate::counters::DropCause;
use crate::link::LinkId;
use crate::services::arrival::{Arrival, Trust};
use crate::services::guard::{Associations, Ends, Guard};
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Routing;
use crate::time::Time;

/// Whether a message is for another node. XDP takes all RSVP from Linux, so the switch must route such messages itself.
#[inline(always)]
pub(crate) fn only_passes(routing: &Routing, kind: MessageType, arrival: &Arrival) -> bool {
    let follows_the_data = matches!(kind, MessageType::Path | MessageType::PathTear | MessageType::ResvConf);
    // An Srefresh may be addressed as a Path is, with Router Alert.
    !(follows_the_data || routing.is_local(arrival.destination) || kind == MessageType::Srefresh && arrival.has_options)
}

/// `arrival.trust` says whether a Bundle around the message was signed.
#[inline(never)]
pub(super) fn screen(
    guard: &Guard,
    routing: &Routing,
    now: Time,
    arrival: &Arrival,
    header: Header<'_>,
) -> Result<Trust, DropCause> {
    let kind = header.kind();
    if arrival.segment.link == LinkId::HEAD_END || only_passes(routing, kind, arrival) {
        return Ok(Trust::Unquestioned);
    }
    let named = header.peek(Class::RsvpHop).and_then(Hop::parse).map_or(arrival.source, |hop| hop.address);
    let neighbor = routing.control_address(named);
    let policy = guard.policy();
    if !policy.allows(neighbor) {
        return Err(DropCause::NotAllowed);
    }
    let trust = if policy.associations.is_empty() {
        Trust::Unquestioned
    } else if arrival.trust == Trust::Signed && named == arrival.source {
        Trust::Signed
    } else {
        authenticate(&policy.associations, routing, now, NeighborKey::new(arrival.segment, neighbor), header)?
    };
    // The rate is charged after the signature is checked, so that nobody can use up the rate of a neighbour with a key.
    let payer = if kind == MessageType::Challenge { Ipv4Addr::BROADCAST } else { neighbor };
    guard.limits.admit_message(payer, kind, now).then_some(trust).ok_or(DropCause::RateLimited)
}

fn authenticate(
    associations: &Associations,
    routing: &Routing,
    now: Time,
    sender: NeighborKey,
    header: Header<'_>,
) -> Result<Trust, DropCause> {
    let (segment, neighbor) = (sender.segment(), sender.address());
    // A Bundle need not be signed, because each message in it may be.
    let is_exempt = header.kind() == MessageType::Challenge
        || header.kind() == MessageType::Bundle && header.peek(Class::Integrity).is_none();
    if is_exempt {
        Ok(Trust::Unsigned)
    } else if associations.knows(neighbor) {
        let ends = Ends { own: routing.source_address(segment, neighbor), neighbor };
        associations.verify(ends, header, now).map(|()| Trust::Signed)
    } else if routing.is_secured(segment) {
        Err(DropCause::Unsigned)
    } else {
        Ok(Trust::Unsigned)
    }
}
