//! Link-state updates, in which each switch floods an advert of its links, and the least combined cost by those
//! adverts.

use foldhash::HashMap;
use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::services::peers::{LinkSet, each_link, link_bit};
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{LinkId, Settings};
use rsvpx_wire::{Advert, AdvertisedLink, Object, Step};

use super::cadence::Cadence;
use super::graph::{Graph, GraphNode, steps};
use super::node::{LocalNode, MAX_NODES, UPDATE_BYTES};
use super::request::RouteRequest;

/// The paper's g: a link is safe if it has room for this many calls like the one in hand.
const SAFE_MARGIN: f64 = 5.0;
/// The cost of a full link, which is above that of any path whose links all have room.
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
    fn store(&mut self, advert: Advert, links: impl Iterator<Item = AdvertisedLink>, unsent: LinkSet, now: Time) {
        let Graph { nodes, positions, .. } = &mut self.graph;
        let position = *positions.entry(advert.origin).or_insert(nodes.len());
        let mut has_changed = position == nodes.len();
        if has_changed {
            nodes.push(GraphNode { advert, links: Vec::new(), expires_at: Time::NEVER, unsent });
        }
        let known = &mut nodes[position];
        (known.advert, known.expires_at, known.unsent) = (advert, now + advert.validity.lifetime, unsent);
        let before = known.links.len();
        known.links.extend(links.take(Settings::MAX_LINKS));
        let shape = |link: &AdvertisedLink| (link.to, link.length);
        has_changed |= known.links[..before].iter().map(shape).ne(known.links[before..].iter().map(shape));
        known.links.drain(..before);
        if has_changed {
            self.graph.forget_paths();
            self.cadence.note_change(now);
        }
        self.cadence.send_soon(now);
    }

    fn drop_expired(&mut self, now: Time) {
        let graph = &mut self.graph;
        if graph.nodes.extract_if(1.., |known| known.expires_at <= now).count() > 0 {
            graph.positions =
                graph.nodes.iter().zip(0..).map(|(known, position)| (known.advert.origin, position)).collect();
            graph.forget_paths();
        }
    }

    /// The graph, with this switch's own advert up to date.
    pub(super) fn graph(&mut self, node: &mut LocalNode<'_>) -> &mut Graph {
        self.advertise_if_due(node);
        let graph = &mut self.graph;
        graph.join_links();
        graph
    }

    fn own_links(&self, node: &LocalNode<'_>) -> Vec<AdvertisedLink> {
        let describe = |link: LinkId| AdvertisedLink {
            to: node.peers().on(link),
            length: node.peers().length(link),
            total: node.shared().bandwidth[link.index()].total().into(),
            free: node.free_bandwidth(link).into(),
        };
        let is_heard = |link: &LinkId| self.silent_at.get(link).is_none_or(|&then| node.now < then);
        each_link(node.peers().links()).filter(is_heard).map(describe).collect()
    }

    fn advertise_if_due(&mut self, node: &mut LocalNode<'_>) {
        let settings = &node.shared().settings;
        let period = settings.selection.update_period();
        if self.cadence.take_periodic(node.now, period) {
            let (links, unsent) = (self.own_links(node), node.peers().links());
            // The first sequence number is the time of day, so that the numbers go on rising after a restart.
            let clock = (settings.started_at + node.now.elapsed()).as_micros() as u64;
            let sequence = self.graph.nodes.first().map_or(clock, |own| own.advert.sequence.saturating_add(1));
            let advert = Advert { validity: self.cadence.validity(period), origin: settings.router_id, sequence };
            self.store(advert, links.into_iter(), unsent, node.now);
            self.drop_expired(node.now);
            self.silent_at.retain(|&link, _| unsent & link_bit(link) != 0);
            each_link(unsent)
                .for_each(|link| _ = self.silent_at.entry(link).or_insert(node.now + advert.validity.lifetime));
        }
    }

    pub(super) fn hear_advert(
        &mut self,
        node: &mut LocalNode<'_>,
        from: LinkId,
        object: Object<'_>,
    ) -> Result<(), DropCause> {
        let (advert, links) =
            Advert::parse(object, node.shared().settings.enterprise).ok_or(DropCause::BadObjectContents)?;
        self.cadence.wake(node.now);
        self.advertise_if_due(node);
        let lifetime = advert
            .validity
            .lifetime
            .max(self.cadence.validity(node.shared().settings.selection.update_period()).lifetime);
        if self.silent_at.insert(from, node.now + lifetime).is_some_and(|then| then <= node.now) {
            self.cadence.hasten(node.now);
        }
        match self.graph.positions.get(&advert.origin).map(|&position| (position, &mut self.graph.nodes[position])) {
            Some((_, known)) if advert.sequence == known.advert.sequence => known.unsent &= !link_bit(from),
            Some((_, known)) if advert.sequence < known.advert.sequence => {
                // The advert's origin may have restarted with a clock that is behind.
                if advert.validity.is_first {
                    known.unsent |= link_bit(from);
                    self.cadence.send_soon(node.now);
                }
            }
            Some((0, own)) => {
                own.advert.sequence = advert.sequence;
                self.cadence.hasten(node.now);
            }
            None if self.graph.positions.len() >= MAX_NODES => return Err(DropCause::TableFull),
            _ => {
                let (unsent, is_peer) =
                    (node.peers().links() & !link_bit(from), advert.origin == node.peers().on(from).router_id);
                self.store(advert, links, unsent, node.now);
                if is_peer && advert.validity.is_first {
                    self.graph
                        .nodes
                        .iter_mut()
                        .filter(|known| known.advert.origin != advert.origin)
                        .for_each(|known| known.unsent |= link_bit(from));
                }
            }
        }
        Ok(())
    }

    pub(super) fn run(&mut self, node: &mut LocalNode<'_>) {
        self.advertise_if_due(node);
        if !self.cadence.take_sending(node.now) {
            return;
        }
        let (mut nodes, own) = (std::mem::take(&mut self.graph.nodes), node.shared().settings.enterprise);
        let unsent: Vec<&GraphNode> = nodes.iter().filter(|known| known.unsent != 0).collect();
        for link in each_link(node.peers().links()) {
            let due: Vec<&GraphNode> =
                unsent.iter().copied().filter(|known| known.unsent & link_bit(link) != 0).collect();
            let longest = due.iter().map(|known| Advert::length(known.links.len())).max().unwrap_or(1);
            for some in due.chunks((UPDATE_BYTES / longest).max(1)) {
                node.tell_peer(link, None, |out| {
                    some.iter().for_each(|known| known.advert.emit(known.links.iter().copied(), own, out))
                });
            }
        }
        nodes.iter_mut().for_each(|known| known.unsent = 0);
        self.graph.nodes = nodes;
    }

    /// Norden and Turner, 4.2: a link costs its length, and more as its margin falls below g. At a margin of zero it
    /// costs a whole shortest route more.
    pub(super) fn least_combined_cost(
        &mut self,
        node: &mut LocalNode<'_>,
        request: &RouteRequest,
    ) -> Option<Vec<Step>> {
        let (own, wanted) = (self.own_links(node), request.bandwidth.bits_per_second());
        let graph = self.graph(node);
        let (destination, avoided) = (request.destination(), request.steps_to_avoid(graph));
        // The switch knows its own links as they are now, and not only as it last advertised them.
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
            (link.total >= wanted && !avoided.contains(&link.to))
                .then_some(cost.min(FULL_LINK) as u64 + if link.free < wanted { FULL_LINK as u64 } else { 0 })
        };
        graph.cheapest(destination, cost).map(|links| steps(&links))
    }
}
