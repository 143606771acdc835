//! Explicit routes with unnumbered hops (RFC 3477, 4.2). A route may name a link by either of its ends.

use std::net::Ipv4Addr;

use rsvpx_wire::{ErrorCode, InterfaceId, Route, RouteHop, Subobject, Vlan};

use super::towards::{Onward, Refusal, towards};
use crate::link::{LinkId, Segment};
use crate::process::decision::{EroTail, OnwardRoute};
use crate::settings::Unnumbered;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::{Adjacency, Reach, Router};

/// Follows a route that starts with something other than a numbered hop, once this switch's own hops are skipped.
#[cold]
pub(super) fn select(
    router: &mut Router,
    destination: Ipv4Addr,
    phop: NeighborKey,
    present: Option<NeighborKey>,
    mut route: Route<'_>,
    is_initial: bool,
) -> Result<Option<Onward>, Refusal> {
    let (table, length) = (router.table.clone(), route.bytes().len());
    let leads_back = |&(ends, link): &(Unnumbered, Option<LinkId>)| {
        ends.neighbor == table.node_address(phop.address()) || link == Some(phop.link())
    };
    let mut exit = None;
    let mut ahead = None;
    while let Some((first, rest)) = route.split_first() {
        let blame = |error: ErrorCode| Refusal { error, offending: EroTail::of(route) };
        let (hop, id) = match first {
            Subobject::Hop(hop) => (hop, None),
            Subobject::Unnumbered { interface: InterfaceId { node, id }, loose } => {
                (RouteHop { loose, ..RouteHop::strict(node) }, Some(id))
            }
            _ => return Err(blame(ErrorCode::BAD_EXPLICIT_ROUTE)),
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
            exit = Some(own.ok_or(blame(ErrorCode::UNKNOWN_INTERFACE))?).filter(|own| !leads_back(own));
        }
        route = rest;
    }
    if table.is_local(destination) {
        return Ok(None);
    }
    let Some(&(ends, link)) = exit else {
        return towards(router, destination, present, ahead.map(|hop| (hop, route))).map(Some);
    };
    let over_link = |link: LinkId| Adjacency {
        neighbor: NeighborKey::new(Segment { link, vlan: Vlan::UNTAGGED }, ends.neighbor),
        node: ends.neighbor,
        reach: Reach::Direct,
    };
    let next =
        link.map_or_else(|| router.adjacency(ends.neighbor), |link| table.link(link).up.then(|| over_link(link)));
    let inserted = ahead.filter(|hop| !hop.contains(ends.neighbor)).map(|_| ends.neighbor.into());
    Ok(Some(Onward {
        next: next.ok_or(ErrorCode::BAD_STRICT_NODE)?,
        route: OnwardRoute { inserted, rest: EroTail::of(route), interface: Some(ends.id) },
    }))
}
