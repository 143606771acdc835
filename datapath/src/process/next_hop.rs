//! Where a Path goes next: by its explicit route (RFC 3209, 4.3.4), or else by the longest prefix.

use std::net::Ipv4Addr;

use rsvpx_wire::{Class, ErrorCode, Message, Object, Route, RouteHop, Session, Steering, Subobject};

use super::plan::Refusal;
use super::unnumbered;
use crate::assemble::OnwardRoute;
use crate::engine::Engine;
use crate::tables::neighbors::PeerKey;
use crate::tables::routing::{Adjacency, Reach, Router};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Onward<'a> {
    pub(crate) next: Adjacency,
    pub(super) route: OnwardRoute<'a>,
}

impl Engine {
    /// `None` if this switch is the egress.
    #[inline(always)]
    pub(super) fn next_hop<'a>(
        &mut self,
        session: Session,
        upstream: PeerKey,
        path: &Message<'a>,
    ) -> Result<Option<Onward<'a>>, Refusal<'a>> {
        match self.steering(path) {
            None => select(&mut self.router, session.destination(), upstream, path.object(Class::ExplicitRoute)),
            Some(steering) => {
                Ok(self.steer(session, &steering, path)?.map(|next| Onward { next, route: OnwardRoute::default() }))
            }
        }
    }

    #[inline(always)]
    pub(super) fn steering(&self, path: &Message<'_>) -> Option<Box<Steering>> {
        if path.has_unknown() { self.boxed_steering(path) } else { None }
    }

    #[cold]
    fn boxed_steering(&self, path: &Message<'_>) -> Option<Box<Steering>> {
        Steering::of(path, self.shared.settings.enterprise).map(Box::new)
    }
}

#[inline(always)]
fn select<'a>(
    router: &mut Router,
    destination: Ipv4Addr,
    upstream: PeerKey,
    explicit: Option<Object<'a>>,
) -> Result<Option<Onward<'a>>, Refusal<'a>> {
    let whole = explicit.map_or(Some(Route::default()), Route::parse).ok_or(ErrorCode::BAD_EXPLICIT_ROUTE)?;
    let (mut route, mut ahead) = (whole, None);
    // Steps 1 to 3: find the first hop that is not this switch.
    while let Some((first, rest)) = route.split_first() {
        let is_initial = route.bytes().len() == whole.bytes().len();
        let Subobject::Hop(hop) = first else {
            return unnumbered::select(router, destination, upstream, route, is_initial);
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
    if router.table.is_local(destination) { Ok(None) } else { towards(router, destination, ahead).map(Some) }
}

/// `ahead` is the next hop of the explicit route, with the route from that hop on.
#[inline(always)]
pub(super) fn towards<'a>(
    router: &mut Router,
    destination: Ipv4Addr,
    ahead: Option<(RouteHop, Route<'a>)>,
) -> Result<Onward<'a>, Refusal<'a>> {
    let Some((hop, rest)) = ahead else {
        let next = router.adjacency(destination).ok_or(ErrorCode::NO_ROUTE)?;
        return Ok(Onward { next, route: OnwardRoute::default() });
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
    Ok(Onward { next, route: OnwardRoute { inserted, rest, interface: None } })
}

/// A prefix names no node, so take the way to the destination if that enters it.
#[cold]
fn into_prefix(router: &mut Router, hop: RouteHop, destination: Ipv4Addr) -> Option<Adjacency> {
    let on_the_way = router.adjacency(destination).filter(|next| hop.contains(next.node));
    on_the_way.or_else(|| router.adjacency(hop.address))
}
