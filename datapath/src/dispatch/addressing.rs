//! Whether a frame or a message is meant for this switch.
//!
//! XDP takes all RSVP from Linux. So the switch must itself ignore the frames for other stations, and route the
//! messages for other nodes.

use rsvpx_wire::{Class, Header, Mac, MessageType, Route, Subobject};

use crate::services::arrival::Arrival;
use crate::tables::routing::Routing;

/// A bridge floods the frames for a station that it does not know, and a NIC in promiscuous mode takes them.
pub(super) fn is_for_another_station(frame: &[u8], own: Mac) -> bool {
    !frame.starts_with(&own.0) && !frame.starts_with(&Mac::BROADCAST.0)
}

/// Whether the IP header asks this switch to take the message: by its destination, or by Router Alert on a message that
/// follows the data. An Srefresh may be addressed as a Path is (RFC 2961, 5.3).
#[inline(always)]
pub(crate) fn is_addressed_here(routing: &Routing, kind: MessageType, arrival: &Arrival) -> bool {
    use MessageType::{Path, PathTear, ResvConf, Srefresh};
    matches!(kind, Path | PathTear | ResvConf | Srefresh) && arrival.router_alert
        || routing.is_local(arrival.destination)
}

/// Whether a message is certainly for another node. Without Router Alert, a Path is for this switch if its explicit
/// route says so. A PathTear has no explicit route, so only the state table can tell whom it is for.
pub(crate) fn only_passes(routing: &Routing, header: Header<'_>, arrival: &Arrival) -> bool {
    let starts_here = || match header.peek(Class::ExplicitRoute).and_then(Route::parse).and_then(Route::split_first) {
        Some((Subobject::Hop(hop), _)) => routing.is_part_of(hop),
        Some((Subobject::Unnumbered { interface, .. }, _)) => routing.is_local(interface.node),
        _ => false,
    };
    match header.kind() {
        kind if is_addressed_here(routing, kind, arrival) => false,
        MessageType::Path => !starts_here(),
        kind => kind != MessageType::PathTear,
    }
}
