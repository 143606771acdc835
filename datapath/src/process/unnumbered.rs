//! Explicit routes with unnumbered hops (RFC 3477, 4.2). A route may name a link by either of its ends.

use std::net::Ipv4Addr;

use rsvpx_wire::{ErrorCode, InterfaceId, Route, RouteHop, Subobject, Vlan};

use super::next_hop::{self, Onward};
use super::plan::Refusal;
use crate::assemble::OnwardRoute;
use crate::tables::neighbors::PeerKey;
use crate::tables::routing::{Adjacency, Reach, Router};
use crate::{LinkId, Segment, Unnumbered};

/// For a route that starts with something other than a numbered hop, once this switch's own are skipped.
#[cold]
pub(super) fn select<'a>(
    router: &mut Router,
    destination: Ipv4Addr,
    upstream: PeerKey,
    mut route: Route<'a>,
    is_initial: bool,
) -> Result<Option<Onward<'a>>, Refusal<'a>> {
    let (table, length) = (router.table.clone(), route.bytes().len());
    let is_back = |&(ends, link): &(Unnumbered, Option<LinkId>)| {
        ends.neighbor == table.node_address(upstream.address()) || link == Some(upstream.link())
    };
    let mut exit = None;
    let mut ahead = None;
    while let Some((first, rest)) = route.split_first() {
        let (hop, id) = match first {
            Subobject::Hop(hop) => (hop, None),
            Subobject::Unnumbered { interface: InterfaceId { node, id }, loose } => {
                (RouteHop { loose, ..RouteHop::strict(node) }, Some(id))
            }
            _ => return Err(Refusal { error: ErrorCode::BAD_EXPLICIT_ROUTE, offending: route }),
        };
        if !table.is_part_of(hop) {
            if is_initial && route.bytes().len() == length && !hop.loose {
                return Err(ErrorCode::BAD_INITIAL_SUBOBJECT.into());
            }
            let far_end =
                table.unnumbered.iter().find(|(ends, _)| (ends.neighbor, Some(ends.remote_id)) == (hop.address, id));
            (ahead, exit) = (Some(hop), exit.or(far_end));
            break;
        }
        if let Some(id) = id {
            let own = table.unnumbered.iter().find(|(ends, _)| ends.id == id);
            exit = Some(own.ok_or(Refusal { error: ErrorCode::UNKNOWN_INTERFACE, offending: route })?)
                .filter(|own| !is_back(own));
        }
        route = rest;
    }
    if table.is_local(destination) {
        return Ok(None);
    }
    let Some(&(ends, link)) = exit else {
        return next_hop::towards(router, destination, ahead.map(|hop| (hop, route))).map(Some);
    };
    let over_link = |link: LinkId| Adjacency {
        peer: PeerKey::new(Segment { link, vlan: Vlan::UNTAGGED }, ends.neighbor),
        node: ends.neighbor,
        reach: Reach::Direct,
    };
    let next =
        link.map_or_else(|| router.adjacency(ends.neighbor), |link| table.link(link).up.then(|| over_link(link)));
    let inserted = ahead.filter(|hop| !hop.contains(ends.neighbor)).map(|_| RouteHop::strict(ends.neighbor));
    Ok(Some(Onward {
        next: next.ok_or(ErrorCode::BAD_STRICT_NODE)?,
        route: OnwardRoute { inserted, rest: route, interface: Some(ends.id) },
    }))
}
