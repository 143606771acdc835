//! Link-state updates, in which each switch floods an advert of its links.

use std::net::Ipv4Addr;
use std::sync::Arc;

use foldhash::HashMap;
use rsvpx_datapath::LinkId;
use rsvpx_datapath::counters::DropCause;
use rsvpx_datapath::services::peers::{LinkSet, each_link, link_bit};
use rsvpx_datapath::time::Time;
use rsvpx_wire::{Advert, Message, Object};

use super::adverts::Update;
use super::cadence::Cadence;
use super::node::{LocalNode, MAX_NODES, UPDATE_BYTES};
use super::request::RouteRequest;
use super::shortest::{CandidatePath, diverse_paths};
use crate::topology::Database;

struct StoredUpdate {
    update: Update,
    expires_at: Time,
    /// This switch's links on which the update has yet to go out.
    unsent: LinkSet,
}

#[derive(Default)]
pub(super) struct LinkStates {
    pub(super) cadence: Cadence,
    pub(super) database: Database,
    /// The first is this switch's own.
    updates: Vec<StoredUpdate>,
    positions: HashMap<Ipv4Addr, usize>,
    /// Whether some switch needs the TE attributes, which make an update four times as long.
    sends_attributes: bool,
    /// A link on which no advert has come by then has failed, whatever its carrier says.
    silent_at: HashMap<LinkId, Time>,
    /// By destination. This field and the next follow from the peers' links, and are emptied when those change.
    hops_to: HashMap<Ipv4Addr, Vec<Option<u8>>>,
    candidates: HashMap<Ipv4Addr, Arc<[CandidatePath]>>,
}

impl LinkStates {
    pub(super) fn sends_attributes(&self) -> bool {
        self.sends_attributes
    }

    /// Adds the TE attributes to this switch's adverts from now on. Each switch that hears them does the same.
    pub(super) fn start_attributes(&mut self, now: Time) {
        if !std::mem::replace(&mut self.sends_attributes, true) {
            self.cadence.restart(now);
        }
    }

    /// Takes a newer update, which is then to go out on `unsent`.
    fn store(&mut self, update: Update, unsent: LinkSet, now: Time) {
        if self.database.update(update.router()) {
            self.forget_paths();
            self.cadence.note_change(now);
        }
        let position = *self.positions.entry(update.advert.origin).or_insert(self.updates.len());
        let stored = StoredUpdate { expires_at: now + update.advert.validity.lifetime, unsent, update };
        match self.updates.get_mut(position) {
            Some(known) => *known = stored,
            None => self.updates.push(stored),
        }
        self.cadence.send_soon(now);
    }

    fn drop_expired(&mut self, now: Time) {
        let expired = self.updates.extract_if(1.., |known| known.expires_at <= now);
        if expired.map(|known| self.database.remove_update(known.update.advert.origin)).count() > 0 {
            self.positions = self.updates.iter().map(|known| known.update.advert.origin).zip(0..).collect();
            self.forget_paths();
        }
    }

    fn forget_paths(&mut self) {
        self.hops_to.clear();
        self.candidates.clear();
    }

    /// The database, with this switch's own advert up to date.
    pub(super) fn database(&mut self, node: &LocalNode<'_>) -> &mut Database {
        self.advertise_if_due(node);
        &mut self.database
    }

    /// The fewest hops over peers to a switch, from another switch or else from this one.
    pub(super) fn hops(&mut self, node: &LocalNode<'_>, from: Option<Ipv4Addr>, to: Ipv4Addr) -> Option<u8> {
        self.advertise_if_due(node);
        let graph = self.database.peers();
        let from = graph.router_with_id(from.unwrap_or(node.shared().settings.router_id))?;
        let index = graph.router_with_id(to)?;
        self.hops_to.entry(to).or_insert_with(|| graph.hops_to(index))[from]
    }

    /// The paths over peers for a request's probes. They are kept for the next call, unless they avoid something.
    pub(super) fn candidates(&mut self, node: &LocalNode<'_>, request: &RouteRequest) -> Arc<[CandidatePath]> {
        self.advertise_if_due(node);
        let graph = self.database.peers();
        let Some((view, to)) = node.view(graph).zip(graph.router_with_id(request.destination())) else {
            return Arc::default();
        };
        let avoided = request.steps_to_avoid(&view);
        let find = || diverse_paths(&view, to, node.shared().settings.selection.probes.into(), &avoided).into();
        if avoided.is_empty() {
            self.candidates.entry(request.destination()).or_insert_with(find).clone()
        } else {
            find()
        }
    }

    /// The links that are up, and on which the peer is heard.
    fn own_links(&self, node: &LocalNode<'_>) -> Vec<LinkId> {
        let is_heard = |link: &LinkId| self.silent_at.get(link).is_none_or(|&then| node.now < then);
        each_link(node.peers().links()).filter(is_heard).collect()
    }

    /// Puts the present free bandwidths into this switch's advert, which may have yet to go out.
    pub(super) fn freshen_own_advert(&mut self, node: &LocalNode<'_>) {
        self.advertise_if_due(node);
        let links = self.own_links(node);
        let Some(own) = self.updates.first_mut() else { return };
        for (advertised, link) in own.update.links.iter_mut().zip(links) {
            if advertised.to == node.peers().on(link) {
                advertised.free = node.free_bandwidth(link).into();
            }
        }
    }

    fn advertise_if_due(&mut self, node: &LocalNode<'_>) {
        let settings = &node.shared().settings;
        let period = settings.selection.update_period();
        if self.cadence.take_periodic(node.now, period) {
            let (links, unsent) = (self.own_links(node), node.peers().links());
            // The first sequence number is the time of day, so that the numbers go on rising after a restart.
            let clock = (settings.started_at + node.now.elapsed()).as_micros() as u64;
            let sequence = self.updates.first().map_or(clock, |own| own.update.advert.sequence.saturating_add(1));
            let advert = Advert { validity: self.cadence.validity(period), origin: settings.router_id, sequence };
            self.store(Update::of_own_links(advert, &links, self.sends_attributes, node), unsent, node.now);
            self.drop_expired(node.now);
            self.silent_at.retain(|&link, _| unsent & link_bit(link) != 0);
            each_link(unsent)
                .for_each(|link| _ = self.silent_at.entry(link).or_insert(node.now + advert.validity.lifetime));
        }
    }

    pub(super) fn hear_advert(
        &mut self,
        node: &LocalNode<'_>,
        from: LinkId,
        object: Object<'_>,
        message: &Message<'_>,
    ) -> Result<(), DropCause> {
        let settings = &node.shared().settings;
        let update = Update::parse(object, message, settings.enterprise).ok_or(DropCause::BadObjectContents)?;
        let (advert, has_attributes) = (update.advert, update.attributes.is_some());
        if has_attributes {
            self.start_attributes(node.now);
        }
        self.cadence.wake(node.now);
        self.advertise_if_due(node);
        let lifetime = advert.validity.lifetime.max(self.cadence.validity(settings.selection.update_period()).lifetime);
        if self.silent_at.insert(from, node.now + lifetime).is_some_and(|then| then <= node.now) {
            self.cadence.hasten(node.now);
        }
        // Of two copies of one advert, the copy with attributes counts as the newer.
        let age = |known: &Update| (known.advert.sequence, known.attributes.is_some());
        match self.positions.get(&advert.origin).map(|&position| (position, &mut self.updates[position])) {
            Some((_, known)) if age(&update) == age(&known.update) => known.unsent &= !link_bit(from),
            Some((_, known)) if age(&update) < age(&known.update) => {
                // The advert's origin may have restarted with a clock that is behind.
                if advert.validity.is_first && advert.sequence < known.update.advert.sequence {
                    known.unsent |= link_bit(from);
                    self.cadence.send_soon(node.now);
                }
            }
            Some((0, own)) => {
                own.update.advert.sequence = advert.sequence;
                self.cadence.hasten(node.now);
            }
            None if self.positions.len() >= MAX_NODES => return Err(DropCause::TableFull),
            _ => {
                self.store(update, node.peers().links() & !link_bit(from), node.now);
                if advert.origin == node.peers().on(from).router_id && advert.validity.is_first {
                    let others = self.updates.iter_mut().filter(|known| known.update.advert.origin != advert.origin);
                    others.for_each(|known| known.unsent |= link_bit(from));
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
        let own = node.shared().settings.enterprise;
        let unsent: Vec<&StoredUpdate> = self.updates.iter().filter(|known| known.unsent != 0).collect();
        for link in each_link(node.peers().links()) {
            let due: Vec<&Update> =
                unsent.iter().filter(|known| known.unsent & link_bit(link) != 0).map(|known| &known.update).collect();
            let longest = due.iter().map(|update| update.length()).max().unwrap_or(1);
            for some in due.chunks((UPDATE_BYTES / longest).max(1)) {
                node.tell_peer(link, None, |out| some.iter().for_each(|update| update.emit(own, out)));
            }
        }
        self.updates.iter_mut().for_each(|known| known.unsent = 0);
    }
}
