//! Link-state updates: each switch floods an advert of its links. And the least combined cost, which goes by them.

use std::net::Ipv4Addr;

use foldhash::HashMap;
use rsvpx_admission::Bandwidth;
use rsvpx_wire::{Advert, AdvertisedLink, Object, Step};

use super::cadence::Cadence;
use super::graph::{self, Graph, Node};
use super::peers::{Links, bit, each};
use super::{MAX_NODES, UPDATE_BYTES};
use crate::counters::DropCause;
use crate::engine::Engine;
use crate::time::Time;
use crate::{LinkId, Settings};

/// g of the combined cost, in calls like the one in hand.
const SAFE_MARGIN: f64 = 5.0;
/// Above the cost of any path whose links all had room.
const FULL_LINK: f64 = 1e15;

#[derive(Default)]
pub(super) struct LinkStates {
    pub(super) cadence: Cadence,
    graph: Graph,
    /// A link on which no advert has come by then has failed, whatever its carrier says.
    silent_at: HashMap<LinkId, Time>,
}

impl LinkStates {
    /// Takes a newer advert, which is then to go out on `unsent`.
    fn store(&mut self, advert: Advert, links: impl Iterator<Item = AdvertisedLink>, unsent: Links, now: Time) {
        let Graph { nodes, positions, .. } = &mut self.graph;
        let position = *positions.entry(advert.origin).or_insert(nodes.len());
        let mut has_changed = position == nodes.len();
        if has_changed {
            nodes.push(Node { advert, links: Vec::new(), expires_at: Time::NEVER, unsent });
        }
        let node = &mut nodes[position];
        (node.advert, node.expires_at, node.unsent) = (advert, now + advert.validity.lifetime, unsent);
        let before = node.links.len();
        node.links.extend(links.take(Settings::MAX_LINKS));
        let shape = |link: &AdvertisedLink| (link.to, link.length);
        has_changed |= node.links[..before].iter().map(shape).ne(node.links[before..].iter().map(shape));
        node.links.drain(..before);
        if has_changed {
            self.graph.forget_paths();
            self.cadence.note_change(now);
        }
        self.cadence.send_soon(now);
    }

    fn drop_expired(&mut self, now: Time) {
        let graph = &mut self.graph;
        if graph.nodes.extract_if(1.., |node| node.expires_at <= now).count() > 0 {
            graph.positions =
                graph.nodes.iter().zip(0..).map(|(node, position)| (node.advert.origin, position)).collect();
            graph.forget_paths();
        }
    }
}

impl Engine {
    pub(super) fn graph(&mut self) -> &mut Graph {
        self.advertise_if_due();
        let graph = &mut self.selection.link_states.graph;
        graph.join_links();
        graph
    }

    fn own_links(&self) -> Vec<AdvertisedLink> {
        let describe = |link: LinkId| AdvertisedLink {
            to: self.peer_on(link),
            length: self.length(link),
            total: self.shared.bandwidth[link.index()].total().into(),
            free: self.free_bandwidth(link).into(),
        };
        let is_heard =
            |link: &LinkId| self.selection.link_states.silent_at.get(link).is_none_or(|&then| self.now < then);
        each(self.peer_links()).filter(is_heard).map(describe).collect()
    }

    fn advertise_if_due(&mut self) {
        let settings = &self.shared.settings;
        let period = settings.selection.update_period();
        if self.selection.link_states.cadence.take_periodic(self.now, period) {
            let (links, unsent) = (self.own_links(), self.peer_links());
            let states = &mut self.selection.link_states;
            // By the clock, so that it goes on rising after a restart.
            let clock = (settings.started_at + self.now.elapsed()).as_micros() as u64;
            let sequence = states.graph.nodes.first().map_or(clock, |own| own.advert.sequence.saturating_add(1));
            let advert = Advert { validity: states.cadence.validity(period), origin: settings.router_id, sequence };
            states.store(advert, links.into_iter(), unsent, self.now);
            states.drop_expired(self.now);
            states.silent_at.retain(|&link, _| unsent & bit(link) != 0);
            each(unsent)
                .for_each(|link| _ = states.silent_at.entry(link).or_insert(self.now + advert.validity.lifetime));
        }
    }

    pub(super) fn hear_advert(&mut self, from: LinkId, object: Object<'_>) -> Result<(), DropCause> {
        let (advert, links) =
            Advert::parse(object, self.shared.settings.enterprise).ok_or(DropCause::BadObjectContents)?;
        self.selection.link_states.cadence.wake(self.now);
        self.advertise_if_due();
        let states = &mut self.selection.link_states;
        let lifetime = advert
            .validity
            .lifetime
            .max(states.cadence.validity(self.shared.settings.selection.update_period()).lifetime);
        if states.silent_at.insert(from, self.now + lifetime).is_some_and(|then| then <= self.now) {
            states.cadence.hasten(self.now);
        }
        match states.graph.positions.get(&advert.origin).map(|&position| (position, &mut states.graph.nodes[position]))
        {
            Some((_, known)) if advert.sequence == known.advert.sequence => known.unsent &= !bit(from),
            Some((_, known)) if advert.sequence < known.advert.sequence => {
                // Its origin may have restarted with a clock that is behind.
                if advert.validity.is_first {
                    known.unsent |= bit(from);
                    states.cadence.send_soon(self.now);
                }
            }
            Some((0, own)) => {
                own.advert.sequence = advert.sequence;
                states.cadence.hasten(self.now);
            }
            None if states.graph.positions.len() >= MAX_NODES => return Err(DropCause::TableFull),
            _ => {
                let (unsent, is_peer) = (self.peer_links() & !bit(from), advert.origin == self.peer_on(from).router_id);
                let states = &mut self.selection.link_states;
                states.store(advert, links, unsent, self.now);
                if is_peer && advert.validity.is_first {
                    states
                        .graph
                        .nodes
                        .iter_mut()
                        .filter(|node| node.advert.origin != advert.origin)
                        .for_each(|node| node.unsent |= bit(from));
                }
            }
        }
        Ok(())
    }

    pub(super) fn run_link_states(&mut self) {
        self.advertise_if_due();
        if !self.selection.link_states.cadence.take_sending(self.now) {
            return;
        }
        let (mut nodes, own) =
            (std::mem::take(&mut self.selection.link_states.graph.nodes), self.shared.settings.enterprise);
        let unsent: Vec<&Node> = nodes.iter().filter(|node| node.unsent != 0).collect();
        for link in each(self.peer_links()) {
            let due: Vec<&Node> = unsent.iter().copied().filter(|node| node.unsent & bit(link) != 0).collect();
            let longest = due.iter().map(|node| Advert::length(node.links.len())).max().unwrap_or(1);
            for some in due.chunks((UPDATE_BYTES / longest).max(1)) {
                self.tell_peer(link, None, |out| {
                    some.iter().for_each(|node| node.advert.emit(node.links.iter().copied(), own, out))
                });
            }
        }
        nodes.iter_mut().for_each(|node| node.unsent = 0);
        self.selection.link_states.graph.nodes = nodes;
    }

    /// Norden and Turner, 4.2: a link costs its length, and more as its margin falls below g. At a margin of zero it costs a
    /// whole shortest route more.
    pub(super) fn least_combined_cost(&mut self, destination: Ipv4Addr, bandwidth: Bandwidth) -> Option<Vec<Step>> {
        let (own, wanted) = (self.own_links(), bandwidth.bits_per_second());
        let graph = self.graph();
        // Its own links it knows as they are now.
        graph.nodes[0]
            .links
            .iter_mut()
            .zip(&own)
            .filter(|(then, now)| then.to == now.to)
            .for_each(|(then, now)| then.free = now.free);
        let mean_length = own.iter().map(|link| f64::from(link.length)).sum::<f64>() / own.len() as f64;
        let (shortest, safe) =
            (f64::from(graph.hops(None, destination)?) * mean_length, SAFE_MARGIN * wanted.max(1) as f64);
        let cost = |link: &AdvertisedLink| {
            let lack = (1.0 - (link.free as f64 - wanted as f64) / safe).max(0.0);
            let cost = (f64::from(link.length) + shortest * lack * lack) * 1000.0;
            (link.total >= wanted)
                .then_some(cost.min(FULL_LINK) as u64 + if link.free < wanted { FULL_LINK as u64 } else { 0 })
        };
        graph.cheapest(destination, cost).map(|links| graph::steps(&links))
    }
}
