//! Bandwidth-distance propagation (Norden and Turner, 4.1): neighbours exchange the length and the bottleneck of their
//! paths.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::services::peers::{each_link, link_bit};
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{LinkId, SelectionSettings};
use rsvpx_wire::{Tuple, Validity};

use super::cadence::Cadence;
use super::node::{LocalNode, MAX_NODES, UPDATE_BYTES};
use super::staircase;

/// A neighbour's tuple. Its hops and its length count the link to that neighbour, and its bottleneck does not.
#[derive(Clone, Copy)]
pub(super) struct VectorEntry {
    pub(super) link: LinkId,
    pub(super) tuple: Tuple,
    expires_at: Time,
}

#[derive(Default)]
pub(super) struct Vectors {
    pub(super) cadence: Cadence,
    ways: BTreeMap<Ipv4Addr, Vec<VectorEntry>>,
    unsent: BTreeSet<Ipv4Addr>,
}

impl Vectors {
    pub(super) fn ways_to(&self, destination: Ipv4Addr) -> &[VectorEntry] {
        self.ways.get(&destination).map_or(&[], Vec::as_slice)
    }

    /// M(x, d): half as long again as the shortest path, and three of its links more.
    pub(super) fn longest_to(&self, destination: Ipv4Addr) -> Option<u32> {
        let Tuple { length, hops, .. } =
            self.ways_to(destination).iter().map(|way| way.tuple).min_by_key(|tuple| tuple.length)?;
        Some(length.saturating_add(length / 2).saturating_add((length / hops).saturating_mul(3)))
    }
}

/// The shortest way, and the shortest by another link. A change of these is passed on at once, and one of bandwidth
/// periodically.
fn shortest_two(ways: &[VectorEntry]) -> [Option<(u32, LinkId)>; 2] {
    let all = || ways.iter().map(|way| (way.tuple.length, way.link));
    let first = all().min();
    [first, all().filter(|&(_, link)| first.is_some_and(|first| first.1 != link)).min()]
}

impl Vectors {
    pub(super) fn hear_vector(
        &mut self,
        node: &mut LocalNode<'_>,
        link: LinkId,
        validity: Validity,
        tuples: &[Tuple],
    ) -> Result<(), DropCause> {
        let (length, settings, now) = (node.peers().length(link), &node.shared().settings, node.now);

        self.cadence.wake(now);
        if validity.is_first {
            self.cadence.hasten(now);
        }
        // A Path that waits may have a way now.
        node.resources.admission.note_freed();
        for same in tuples
            .chunk_by(|one, next| one.destination == next.destination)
            .filter(|same| same[0].destination != settings.router_id)
        {
            let destination = same[0].destination;
            let usable = same
                .iter()
                .filter(|tuple| tuple.hops < settings.selection.max_hops.into())
                .take(SelectionSettings::MAX_CHOICES.into());
            let is_new = !self.ways.contains_key(&destination);
            if is_new && usable.clone().next().is_none() {
                continue;
            }
            if is_new && self.ways.len() >= MAX_NODES {
                return Err(DropCause::TableFull);
            }
            let ways = self.ways.entry(destination).or_default();
            let before = shortest_two(ways);
            ways.retain(|way| way.link != link);
            let way = |tuple: &Tuple| VectorEntry {
                link,
                tuple: Tuple { hops: tuple.hops + 1, length: tuple.length.saturating_add(length), ..*tuple },
                expires_at: now + validity.lifetime,
            };
            ways.extend(usable.map(way));
            if shortest_two(ways) != before {
                self.unsent.insert(destination);
                self.cadence.note_change(now);
                self.cadence.send_soon(now);
            }
        }
        Ok(())
    }

    pub(super) fn run(&mut self, node: &mut LocalNode<'_>) {
        let (settings, links) = (&node.shared().settings, node.peers().links());
        let (period, own) = (settings.selection.update_period(), settings.enterprise);
        if self.cadence.take_periodic(node.now, period) {
            self.unsent.extend(self.ways.keys().chain([&settings.router_id]));
            self.ways.retain(|_, ways| {
                ways.retain(|way| way.expires_at > node.now && links & link_bit(way.link) != 0);
                !ways.is_empty()
            });
        }
        let validity = self.cadence.validity(period);
        if !self.cadence.take_sending(node.now) {
            return;
        }
        let destinations = std::mem::take(&mut self.unsent);
        for link in each_link(links) {
            let mut vector = Vec::new();
            for &destination in &destinations {
                let tuples = self.tuples_for(node, link, destination);
                if (vector.len() + tuples.len()) * Tuple::LENGTH > UPDATE_BYTES {
                    node.tell_peer(link, None, |out| Tuple::emit_vector(validity, &vector, own, out));
                    vector.clear();
                }
                vector.extend(tuples);
            }
            node.tell_peer(link, None, |out| Tuple::emit_vector(validity, &vector, own, out));
        }
    }

    /// The tuples for the peer on `link`. None of them leads back over that link.
    fn tuples_for(&self, node: &LocalNode<'_>, link: LinkId, destination: Ipv4Addr) -> Vec<Tuple> {
        let settings = &node.shared().settings;
        if destination == settings.router_id {
            return vec![Tuple { destination, hops: 0, length: 0, bottleneck: Bandwidth::UNLIMITED.into() }];
        }
        let from_here = |way: &VectorEntry| Tuple {
            bottleneck: way.tuple.bottleneck.min(node.free_bandwidth(way.link).into()),
            ..way.tuple
        };
        let mut tuples = self.ways_to(destination).iter().filter(|way| way.link != link).map(from_here).collect();
        staircase::thin(&mut tuples, self.longest_to(destination).unwrap_or(0), settings.selection.tuples.into());
        if tuples.is_empty() { vec![Tuple::none(destination)] } else { tuples }
    }
}
