//! The neighbour on the way to one hop of an explicit route (ERO), or to the destination.

use std::net::Ipv4Addr;

use rsvpx_wire::{ErrorCode, Route, RouteHop};

use crate::process::decision::{EroTail, OnwardRoute};
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::{Adjacency, Reach, Router};

/// Where a Path goes on, and with which ERO.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::process) struct Onward {
    pub(in crate::process) next: Adjacency,
    pub(in crate::process) route: OnwardRoute,
}

/// Why a Path is refused.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::process) struct Refusal {
    pub(in crate::process) error: ErrorCode,
    /// The part of the ERO that is to blame, which may be empty.
    pub(in crate::process) offending: EroTail,
}

impl From<ErrorCode> for Refusal {
    #[inline(always)]
    fn from(error: ErrorCode) -> Self {
        std::hint::cold_path();
        Self { error, offending: EroTail::default() }
    }
}

/// `ahead` is the next hop of the ERO, with the route from that hop on. `present` is the NHOP that the connection
/// already has.
#[inline(always)]
pub(super) fn towards(
    router: &mut Router,
    destination: Ipv4Addr,
    present: Option<NeighborKey>,
    ahead: Option<(RouteHop, Route<'_>)>,
) -> Result<Onward, Refusal> {
    let Some((hop, rest)) = ahead else {
        let next = router.adjacency_keeping(destination, present).ok_or(ErrorCode::NO_ROUTE)?;
        return Ok(Onward { next, route: OnwardRoute::default() });
    };
    let next = if hop.prefix_length == 32 {
        router.adjacency_keeping(hop.address, present)
    } else {
        into_prefix(router, hop, destination, present)
    };
    let is_member = |next: Adjacency| hop.contains(next.node) || hop.contains(next.neighbor.address());
    let (next, inserted) = match next {
        Some(next) if is_member(next) => (next, None),
        Some(next) if hop.loose => (next, Some(next.node)),
        Some(next) if next.reach == Reach::HostRoute => (next, None),
        _ if hop.loose => return Err(ErrorCode::BAD_LOOSE_NODE.into()),
        _ => return Err(ErrorCode::BAD_STRICT_NODE.into()),
    };
    Ok(Onward {
        next,
        route: OnwardRoute { inserted: inserted.map(u32::from), rest: EroTail::of(rest), interface: None },
    })
}

/// A prefix names no single node, so the Path takes the route to its destination if that route enters the prefix.
#[cold]
fn into_prefix(
    router: &mut Router,
    hop: RouteHop,
    destination: Ipv4Addr,
    present: Option<NeighborKey>,
) -> Option<Adjacency> {
    let on_the_way = router.adjacency_keeping(destination, present).filter(|next| hop.contains(next.node));
    on_the_way.or_else(|| router.adjacency_keeping(hop.address, present))
}
