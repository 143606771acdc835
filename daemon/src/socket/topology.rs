//! The answers about the traffic-engineering database: the whole of it, and one path through it.

use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_te::topology::{ComputedPath, NoPath, PathHop, TeRouter};
use serde::{Deserialize, Serialize};

use crate::igp_status::IgpStatus;

/// A part ends once it has this many routers and links together, which keeps its line well under a client's limit.
const ENTRIES_PER_PART: usize = 256;

/// The database, or a part of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TopologyReport {
    pub routers: Vec<TeRouter>,
    /// `None` for a switch without `[frr]`.
    pub igp: Option<IgpStatus>,
}

impl TopologyReport {
    /// Cuts the database into one part or more. A router with very many links goes on in the next part.
    pub(super) fn into_parts(self) -> Vec<Self> {
        let (mut parts, mut routers, mut entries) = (Vec::new(), Vec::new(), 0);
        for piece in self.routers.into_iter().flat_map(pieces_of) {
            if entries >= ENTRIES_PER_PART {
                parts.push(std::mem::take(&mut routers));
                entries = 0;
            }
            entries += 1 + piece.links.len();
            routers.push(piece);
        }
        parts.push(routers);
        parts.into_iter().map(|routers| Self { routers, igp: self.igp.clone() }).collect()
    }

    /// Adds the next of the parts that [`Self::into_parts`] has made.
    pub(super) fn join(mut self, part: Self) -> Self {
        for router in part.routers {
            match self.routers.last_mut().filter(|last| last.router_id == router.router_id) {
                Some(begun) => begun.links.extend(router.links),
                None => self.routers.push(router),
            }
        }
        Self { routers: self.routers, igp: part.igp }
    }
}

/// The router, repeated as often as its links need.
fn pieces_of(mut router: TeRouter) -> Vec<TeRouter> {
    if router.links.len() <= ENTRIES_PER_PART {
        return vec![router];
    }
    let links = std::mem::take(&mut router.links);
    links.chunks(ENTRIES_PER_PART).map(|links| TeRouter { links: links.to_vec(), ..router.clone() }).collect()
}

/// The path that `cspf` would give a tunnel now, or why there is none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PathReport {
    pub destination: Ipv4Addr,
    pub hops: Vec<PathHop>,
    /// The strict hops that the Path's EXPLICIT_ROUTE would have.
    pub explicit_route: Vec<Ipv4Addr>,
    pub te_metric: Option<u64>,
    pub delay_us: Option<u64>,
    /// The least that any link of the path has at the set-up priority.
    pub unreserved: Option<Bandwidth>,
    pub no_path: Option<NoPath>,
    /// The excluded addresses that the path has not had to avoid, because the database does not know them.
    pub unknown_exclusions: Vec<Ipv4Addr>,
}

impl PathReport {
    pub(super) fn new(destination: Ipv4Addr, computed: Result<ComputedPath, NoPath>) -> Self {
        let (hops, te_metric, delay_us, unknown_exclusions, no_path) = match computed {
            Ok(path) => (path.hops, Some(path.te_metric), path.delay_us, path.unknown_exclusions, None),
            Err(no_path) => (Vec::new(), None, None, Vec::new(), Some(no_path)),
        };
        let explicit_route = hops.iter().map(|hop| hop.address).collect();
        let unreserved = hops.iter().map(|hop| hop.unreserved).min();
        Self { destination, hops, explicit_route, te_metric, delay_us, unreserved, no_path, unknown_exclusions }
    }
}

#[cfg(test)]
mod tests {
    use rsvpx_te::topology::{IgpDatabase, Source, TeLink};

    use super::*;
    use crate::socket::protocol::{MAX_REPLY, Reply, write_line};

    /// A router whose every value is as long in JSON as it can be.
    fn router(number: usize, links: usize) -> TeRouter {
        let address = Ipv4Addr::BROADCAST;
        let link = TeLink {
            to: address,
            local_address: Some(address),
            remote_address: address,
            te_metric: u32::MAX,
            delay_us: Some(u32::MAX),
            admin_groups: u32::MAX,
            reservable: Bandwidth::UNLIMITED,
            unreserved: [Bandwidth::UNLIMITED; 8],
            is_two_way: false,
        };
        let router_id = Ipv4Addr::from_bits(number as u32);
        TeRouter { router_id, name: Some("\x1b".repeat(255)), source: Source::Igp, links: vec![link; links] }
    }

    #[test]
    fn the_most_routers_and_a_router_with_very_many_links_fit_the_lines_of_the_socket() {
        let routers = (0..IgpDatabase::MAX_ROUTERS).map(|number| router(number, if number == 255 { 5000 } else { 0 }));
        let whole = TopologyReport { routers: routers.collect(), igp: None };
        let parts = whole.clone().into_parts();
        // The later parts are no fuller than these.
        for part in &parts[..24] {
            let mut line = Vec::new();
            write_line(&mut line, &Reply::Item(part)).unwrap();
            assert!((line.len() as u64) < MAX_REPLY, "a part has {} bytes", line.len());
        }
        assert!(parts.into_iter().fold(TopologyReport::default(), TopologyReport::join) == whole);
    }

    #[test]
    fn an_empty_database_is_one_part() {
        assert_eq!(TopologyReport::default().into_parts(), [TopologyReport::default()]);
    }
}
