//! Where a Path goes next: by its explicit route (RFC 3209, 4.3.4), or else by the longest prefix.

use std::net::Ipv4Addr;

use rsvpx_wire::{ErrorCode, Object, Route, RouteHop, Subobject};

use super::plan::Refusal;
use crate::assemble::OnwardRoute;
use crate::tables::routing::{Adjacency, Reach, Router};

#[derive(Clone, Copy, Debug)]
pub(super) struct Onward<'a> {
    pub(super) next: Adjacency,
    pub(super) route: OnwardRoute<'a>,
}

/// `None` if this switch is the egress.
#[inline(always)]
pub(super) fn select<'a>(
    router: &mut Router,
    destination: Ipv4Addr,
    explicit: Option<Object<'a>>,
) -> Result<Option<Onward<'a>>, Refusal<'a>> {
    let ahead = match explicit {
        Some(object) => skip_own_hops(router, Route::parse(object).ok_or(ErrorCode::BAD_EXPLICIT_ROUTE)?)?,
        None => None,
    };
    if router.table.is_local(destination) {
        return Ok(None);
    }
    let Some((hop, rest)) = ahead else {
        let next = router.adjacency(destination).ok_or(ErrorCode::NO_ROUTE)?;
        return Ok(Some(Onward { next, route: OnwardRoute::default() }));
    };
    let next =
        if hop.prefix_length == 32 { router.adjacency(hop.address) } else { into_prefix(router, hop, destination) };
    let is_member = |next: Adjacency| hop.contains(next.node) || hop.contains(next.peer.address());
    let (next, inserted) = match next {
        Some(next) if is_member(next) => (next, None),
        Some(next) if hop.loose => (next, Some(RouteHop::strict(next.node))),
        Some(next) if next.reach == Reach::HostRoute => (next, None),
        _ if hop.loose => return Err(ErrorCode::BAD_LOOSE_NODE.into()),
        _ => return Err(ErrorCode::BAD_STRICT_NODE.into()),
    };
    Ok(Some(Onward { next, route: OnwardRoute { inserted, rest } }))
}

/// Steps 1 to 3: the first hop that is not this switch, and the route from that hop on.
#[inline(always)]
fn skip_own_hops<'a>(router: &Router, whole: Route<'a>) -> Result<Option<(RouteHop, Route<'a>)>, Refusal<'a>> {
    let mut route = whole;
    while let Some((first, rest)) = route.split_first() {
        let Subobject::Hop(hop) = first else {
            return Err(Refusal { error: ErrorCode::BAD_EXPLICIT_ROUTE, offending: route });
        };
        if !router.table.is_part_of(hop) {
            // Routers send a loose hop on without first naming the nodes before it.
            let is_initial = route.bytes().len() == whole.bytes().len();
            return if is_initial && !hop.loose {
                Err(ErrorCode::BAD_INITIAL_SUBOBJECT.into())
            } else {
                Ok(Some((hop, route)))
            };
        }
        route = rest;
    }
    Ok(None)
}

/// A prefix names no node, so take the way to the destination if that enters it.
#[cold]
fn into_prefix(router: &mut Router, hop: RouteHop, destination: Ipv4Addr) -> Option<Adjacency> {
    let on_the_way = router.adjacency(destination).filter(|next| hop.contains(next.node));
    on_the_way.or_else(|| router.adjacency(hop.address))
}
