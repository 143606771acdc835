//! Bandwidth-distance propagation (Norden and Turner, 4.1): neighbours exchange the length and the bottleneck of their paths.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Tuple, Validity};

use super::cadence::Cadence;
use super::peers::{bit, each};
use super::{MAX_NODES, SelectionSettings, UPDATE_BYTES, staircase};
use crate::LinkId;
use crate::counters::DropCause;
use crate::engine::Engine;
use crate::time::Time;

/// A neighbour's tuple. Its hops and its length count the link to that neighbour, and its bottleneck does not.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub(super) link: LinkId,
    pub(super) tuple: Tuple,
    expires_at: Time,
}

#[derive(Default)]
pub(super) struct Vectors {
    pub(super) cadence: Cadence,
    ways: BTreeMap<Ipv4Addr, Vec<Way>>,
    unsent: BTreeSet<Ipv4Addr>,
}

impl Vectors {
    pub(super) fn ways_to(&self, destination: Ipv4Addr) -> &[Way] {
        self.ways.get(&destination).map_or(&[], Vec::as_slice)
    }

    /// M(x, d): half as long again as the shortest path, and three of its links more.
    pub(super) fn longest_to(&self, destination: Ipv4Addr) -> Option<u32> {
        let Tuple { length, hops, .. } =
            self.ways_to(destination).iter().map(|way| way.tuple).min_by_key(|tuple| tuple.length)?;
        Some(length.saturating_add(length / 2).saturating_add((length / hops).saturating_mul(3)))
    }
}

/// The shortest way, and the shortest by another link. A change of these is passed on at once, and one of bandwidth periodically.
fn shortest_two(ways: &[Way]) -> [Option<(u32, LinkId)>; 2] {
    let all = || ways.iter().map(|way| (way.tuple.length, way.link));
    let first = all().min();
    [first, all().filter(|&(_, link)| first.is_some_and(|first| first.1 != link)).min()]
}

impl Engine {
    pub(super) fn hear_vector(&mut self, link: LinkId, validity: Validity, tuples: &[Tuple]) -> Result<(), DropCause> {
        let (length, settings, now) = (self.length(link), &self.shared.settings, self.now);
        let vectors = &mut self.selection.vectors;
        vectors.cadence.wake(now);
        if validity.is_first {
            vectors.cadence.hasten(now);
        }
        // A Path that waits may have a way now.
        self.booking.has_freed = true;
        for same in tuples
            .chunk_by(|one, next| one.destination == next.destination)
            .filter(|same| same[0].destination != settings.router_id)
        {
            let destination = same[0].destination;
            let usable = same
                .iter()
                .filter(|tuple| tuple.hops < settings.selection.max_hops.into())
                .take(SelectionSettings::MAX_CHOICES.into());
            let is_new = !vectors.ways.contains_key(&destination);
            if is_new && usable.clone().next().is_none() {
                continue;
            }
            if is_new && vectors.ways.len() >= MAX_NODES {
                return Err(DropCause::TableFull);
            }
            let ways = vectors.ways.entry(destination).or_default();
            let before = shortest_two(ways);
            ways.retain(|way| way.link != link);
            let way = |tuple: &Tuple| Way {
                link,
                tuple: Tuple { hops: tuple.hops + 1, length: tuple.length.saturating_add(length), ..*tuple },
                expires_at: now + validity.lifetime,
            };
            ways.extend(usable.map(way));
            if shortest_two(ways) != before {
                vectors.unsent.insert(destination);
                vectors.cadence.note_change(now);
                vectors.cadence.send_soon(now);
            }
        }
        Ok(())
    }

    pub(super) fn run_vectors(&mut self) {
        let (settings, links) = (&self.shared.settings, self.peer_links());
        let (vectors, period, own) =
            (&mut self.selection.vectors, settings.selection.update_period(), settings.enterprise);
        if vectors.cadence.take_periodic(self.now, period) {
            vectors.unsent.extend(vectors.ways.keys().chain([&settings.router_id]));
            vectors.ways.retain(|_, ways| {
                ways.retain(|way| way.expires_at > self.now && links & bit(way.link) != 0);
                !ways.is_empty()
            });
        }
        let validity = vectors.cadence.validity(period);
        if !vectors.cadence.take_sending(self.now) {
            return;
        }
        let destinations = std::mem::take(&mut vectors.unsent);
        for link in each(links) {
            let mut vector = Vec::new();
            for &destination in &destinations {
                let tuples = self.tuples_for(link, destination);
                if (vector.len() + tuples.len()) * Tuple::LENGTH > UPDATE_BYTES {
                    self.tell_peer(link, None, |out| Tuple::emit_vector(validity, &vector, own, out));
                    vector.clear();
                }
                vector.extend(tuples);
            }
            self.tell_peer(link, None, |out| Tuple::emit_vector(validity, &vector, own, out));
        }
    }

    /// None of them leads back over `link`.
    fn tuples_for(&self, link: LinkId, destination: Ipv4Addr) -> Vec<Tuple> {
        let (vectors, settings) = (&self.selection.vectors, &self.shared.settings);
        if destination == settings.router_id {
            return vec![Tuple { destination, hops: 0, length: 0, bottleneck: Bandwidth::UNLIMITED.into() }];
        }
        let from_here = |way: &Way| Tuple {
            bottleneck: way.tuple.bottleneck.min(self.free_bandwidth(way.link).into()),
            ..way.tuple
        };
        let mut tuples = vectors.ways_to(destination).iter().filter(|way| way.link != link).map(from_here).collect();
        staircase::thin(&mut tuples, vectors.longest_to(destination).unwrap_or(0), settings.selection.tuples.into());
        if tuples.is_empty() { vec![Tuple::none(destination)] } else { tuples }
    }
}
