//! Following an explicit route (ERO) of numbered hops. A Path without an ERO follows the routing table.

use std::net::Ipv4Addr;

use rsvpx_wire::{ErrorCode, Object, Route, Subobject};

use super::towards::{Onward, Refusal, towards};
use super::unnumbered;
use crate::process::decision::{EroTail, OnwardRoute};
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Router;

/// `None` if this switch is the egress.
#[inline(always)]
pub(super) fn select(
    router: &mut Router,
    destination: Ipv4Addr,
    phop: NeighborKey,
    present: Option<NeighborKey>,
    ero: Option<Object<'_>>,
) -> Result<Option<Onward>, Refusal> {
    let (whole, usual) = match ero {
        Some(ero) => {
            let whole = Route::parse(ero).ok_or(ErrorCode::BAD_EXPLICIT_ROUTE)?;
            (whole, usual_step(router, destination, whole))
        }
        None => (Route::default(), routed_step(router, destination)),
    };
    if matches!(usual, Some(usual) if present.is_none_or(|present| present == usual.next.neighbor)) {
        return Ok(usual);
    }
    // If `follow` wrote the result in place, the usual result would have to go through memory too.
    let onward = follow(router, destination, phop, present, whole, 0)?;
    Ok(onward)
}

/// What [`follow`] finds for a Path in transit that has no explicit route.
#[inline(always)]
fn routed_step(router: &mut Router, destination: Ipv4Addr) -> Option<Onward> {
    if router.table.is_local(destination) {
        return None;
    }
    Some(Onward { next: router.adjacency(destination)?, route: OnwardRoute::default() })
}

/// What [`follow`] finds for a Path in transit whose route starts with one or two addresses of this switch, and then
/// has an address of a neighbour. `None` for any other Path.
#[inline(always)]
fn usual_step(router: &mut Router, destination: Ipv4Addr, whole: Route<'_>) -> Option<Onward> {
    let routing = &*router.table;
    let (first, mut rest) = whole.split_host()?;
    if !routing.is_local(first) || routing.is_local(destination) {
        return None;
    }
    let (mut address, later) = rest.split_host()?;
    if routing.is_local(address) {
        std::hint::cold_path();
        (address, rest) = (later.split_host().filter(|&(third, _)| !routing.is_local(third))?.0, later);
    }
    let next = router.adjacency(address)?;
    (next.node == address)
        .then_some(Onward { next, route: OnwardRoute { rest: EroTail::of(rest), ..OnwardRoute::default() } })
}

/// Like [`select`], for a route whose first hop is known to have been this switch's.
#[cold]
pub(super) fn select_after_first_hop(
    router: &mut Router,
    destination: Ipv4Addr,
    phop: NeighborKey,
    present: Option<NeighborKey>,
    ero: Option<Object<'_>>,
) -> Result<Option<Onward>, Refusal> {
    follow(router, destination, phop, present, ero.and_then(Route::parse).unwrap_or_default(), 1)
}

/// Starts after so many `passed` subobjects.
#[cold]
fn follow(
    router: &mut Router,
    destination: Ipv4Addr,
    phop: NeighborKey,
    present: Option<NeighborKey>,
    whole: Route<'_>,
    passed: usize,
) -> Result<Option<Onward>, Refusal> {
    let mut route = (0..passed).fold(whole, |route, _| route.split_first().map_or(route, |(_, rest)| rest));
    let mut ahead = None;
    // RFC 3209, 4.3.4.1, steps 1 to 3: find the first hop that is not this switch.
    while let Some((first, rest)) = route.split_first() {
        let is_initial = route.bytes().len() == whole.bytes().len();
        let Subobject::Hop(hop) = first else {
            return unnumbered::select(router, destination, phop, present, route, is_initial);
        };
        if !router.table.is_part_of(hop) {
            // Routers send a loose hop on without first naming the nodes before it.
            if is_initial && !hop.loose {
                return Err(ErrorCode::BAD_INITIAL_SUBOBJECT.into());
            }
            ahead = Some((hop, route));
            break;
        }
        route = rest;
    }
    if router.table.is_local(destination) { Ok(None) } else { towards(router, destination, present, ahead).map(Some) }
}
