//! A Path that each switch sends on by its distance vectors (Norden and Turner, 4.1).

use std::cmp::Reverse;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::process::SteeredPath;
use rsvpx_datapath::services::admission::Admission;
use rsvpx_datapath::services::peers::{Peers, link_bit};
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::{LinkId, Settings};

use super::vectors::{VectorEntry, Vectors};

/// The link of the shortest viable tuple that is wide enough, or else of the widest. If that link has no room,
/// admission then refuses the Path or defers it.
pub(super) fn best_link(
    vectors: &Vectors,
    SteeredPath { destination, steering, wanted }: SteeredPath<'_>,
    settings: &Settings,
    routing: &Routing,
    admission: &Admission,
) -> Option<LinkId> {
    let peers = Peers::new(settings, routing);
    let (links, hops_left) =
        (peers.links(), usize::from(settings.selection.max_hops).saturating_sub(steering.visited.len()));
    let is_viable = |way: &&VectorEntry| {
        links & link_bit(way.link) != 0
            && way.tuple.length <= steering.length_left
            && way.tuple.hops as usize <= hops_left
            && !steering.visited.contains(&peers.on(way.link).router_id)
    };
    let fault = |way: &&VectorEntry| {
        let (free, beyond) = (admission.free_bandwidth(way.link), Bandwidth::from(way.tuple.bottleneck));
        (free < wanted, wanted.saturating_sub(beyond), way.tuple.length, Reverse(free.min(beyond)))
    };
    vectors.ways_to(destination).iter().filter(is_viable).min_by_key(fault).map(|way| way.link)
}
