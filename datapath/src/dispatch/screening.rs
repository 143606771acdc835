//! Whether a message's sender may speak to the switch. The thread that receives a message screens it, once.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, Header, Hop, MessageType};

use super::addressing::only_passes;
use crate::counters::DropCause;
use crate::link::LinkId;
use crate::services::arrival::{Arrival, Trust};
use crate::services::guard::{Association, Associations, Doubt, Ends, Guard};
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Routing;
use crate::time::Time;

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
    if arrival.segment.link == LinkId::HEAD_END || only_passes(routing, header, arrival) {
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
        authenticate(guard, &policy.associations, routing, now, NeighborKey::new(arrival.segment, neighbor), header)?
    };
    // The rate is charged after the signature is checked, so that nobody can use up the rate of a neighbour with a key.
    // Anybody can send a Challenge or an unsigned Response, so no neighbour pays for those.
    let is_anonymous = kind == MessageType::Challenge || kind == MessageType::Response && trust != Trust::Signed;
    let payer = if is_anonymous { Ipv4Addr::BROADCAST } else { neighbor };
    guard.limits.admit_message(payer, kind, now).then_some(trust).ok_or(DropCause::RateLimited)
}

/// Whether the message is a neighbour's Path that must not set up a connection yet.
#[inline]
pub(super) fn is_held_off(guard: &Guard, arrival: &Arrival, header: Header<'_>) -> bool {
    guard.holds_off()
        && header.kind() == MessageType::Path
        && arrival.segment.link != LinkId::HEAD_END
        && header.peek(Class::RecoveryLabel).is_none()
}

fn authenticate(
    guard: &Guard,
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
        let doubt =
            |key: &Association, key_id| _ = guard.doubts.push(Doubt { neighbor: sender, key: key.clone(), key_id });
        associations.verify(ends, header, now, doubt).map(|()| Trust::Signed)
    } else if routing.is_secured(segment) {
        Err(DropCause::Unsigned)
    } else {
        Ok(Trust::Unsigned)
    }
}
