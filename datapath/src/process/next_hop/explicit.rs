//! Following an explicit route (ERO) of numbered hops. A Path without an ERO follows the routing table.

use std::net::Ipv4Addr;

use rsvpx_wire::{ErrorCode, Object, Route, Subobject};

use super::towards::{Onward, Refusal, towards};
use super::unnumbered;
use crate::tables::neighbors::NeighborKey;
use crate::tables::routing::Router;

/// `None` if this switch is the egress.
#[inline(always)]
pub(super) fn select(
    router: &mut Router,
    destination: Ipv4Addr,
    phop: NeighborKey,
    ero: Option<Object<'_>>,
) -> Result<Option<Onward>, Refusal> {
    let whole = match ero {
        Some(ero) => Route::parse(ero).ok_or(ErrorCode::BAD_EXPLICIT_ROUTE)?,
        None => Route::default(),
    };
    let (mut route, mut ahead) = (whole, None);
    // RFC 3209, 4.3.4.1, steps 1 to 3: find the first hop that is not this switch.
    while let Some((first, rest)) = route.split_first() {
        let is_initial = route.bytes().len() == whole.bytes().len();
        let Subobject::Hop(hop) = first else {
            return unnumbered::select(router, destination, phop, route, is_initial);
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
