//! How the destination, or the source, picks the path with the least delay and has the others released.

use rsvpx_datapath::services::peers::{LinkSet, each_link, link_bit};
use rsvpx_wire::{Echo, EchoKind, Steps};

use super::state::{Flood, MAX_COPIES, Offer};
use crate::selection::node::LocalNode;
use crate::selection::request::FoundRoute;

impl Flood {
    /// Takes a copy at the destination. Returns whether the copy is yet to be answered.
    pub(super) fn take_offer(&mut self, node: &mut LocalNode<'_>, offer: Offer) -> bool {
        if self.source_chooses {
            self.report_path(node, &offer, [offer.cost].into_iter());
            return false;
        }
        self.gather(offer)
    }

    /// Chooses among the offers, when the time for gathering them is over.
    pub(super) fn choose(&mut self, node: &mut LocalNode<'_>) {
        if !self.copies.is_empty() {
            return self.choose_as_source(node);
        }
        let offers = self.take_offers();
        self.outcome = Some(Steps::new());
        if let Some(best) = offers.first() {
            self.report_path(node, best, offers.iter().map(|offer| offer.cost));
        }
        for (link, ticket) in offers.iter().filter_map(|offer| offer.parent) {
            self.send_echo(node, link, &Echo::done(ticket));
        }
    }

    /// Takes the report of a path at the source.
    pub(super) fn hear_of_path(&mut self, node: &mut LocalNode<'_>, Echo { costs, steps, .. }: Echo) {
        match (self.outcome.clone(), costs.first()) {
            (Some(chosen), _) => self.release_losers(node, &chosen),
            (None, Some(&cost)) if self.source_chooses => _ = self.gather(Offer { parent: None, cost, steps }),
            (None, _) => self.conclude(node, Some(steps), costs.into_iter()),
        }
    }

    /// With no offer, the search has failed.
    pub(super) fn choose_as_source(&mut self, node: &mut LocalNode<'_>) {
        if self.outcome.is_none() {
            let offers = self.take_offers();
            let best = offers.first().map(|best| best.steps.clone());
            self.release_losers(node, &best.clone().unwrap_or_default());
            self.conclude(node, best, offers.iter().map(|offer| offer.cost));
        }
    }

    /// Frees all holds but those that `chosen` uses, here and wherever a copy has led to the destination.
    pub(super) fn release_losers(&mut self, node: &mut LocalNode<'_>, chosen: &Steps) {
        let peers = node.peers();
        let kept: LinkSet =
            each_link(peers.links()).filter(|&link| chosen.contains(&peers.on(link))).map(link_bit).sum();
        let onward = self.copies.iter_mut().fold(0, |links, copy| links | std::mem::take(&mut copy.found));
        // The chosen link stays marked, so that the echoes which are still to come leave its hold alone.
        if let Some(copy) = self.copies.first_mut() {
            copy.found = kept & onward;
        }
        self.holds.free(&mut node.resources, !kept);
        self.outcome.get_or_insert_with(|| chosen.clone());
        let release = Echo { kind: EchoKind::Release, steps: chosen.clone(), ..Echo::done(0) };
        each_link(onward).for_each(|link| self.send_echo(node, link, &release));
    }

    /// Returns false if there is no room for the offer.
    fn gather(&mut self, offer: Offer) -> bool {
        self.starts_gathering |= self.offers.is_empty();
        let has_room = self.offers.len() < MAX_COPIES;
        self.offers.extend(has_room.then_some(offer));
        has_room
    }

    /// The best offer comes first.
    fn take_offers(&mut self) -> Vec<Offer> {
        self.offers.sort_by_key(|offer| (offer.cost, offer.steps.len()));
        std::mem::take(&mut self.offers)
    }

    fn report_path(&self, node: &mut LocalNode<'_>, offer: &Offer, costs: impl Iterator<Item = u32>) {
        if let Some((link, ticket)) = offer.parent {
            let mut echo = Echo { kind: EchoKind::Found, steps: offer.steps.clone(), ..Echo::done(ticket) };
            echo.costs.extend(costs.take(echo.costs.capacity()));
            self.send_echo(node, link, &echo);
        }
    }

    fn conclude(&mut self, node: &mut LocalNode<'_>, chosen: Option<Steps>, costs: impl Iterator<Item = u32>) {
        let offers_us = costs.filter(|_| self.is_bounded && !self.is_lenient).map(u64::from).collect();
        node.give_route(
            self.name,
            chosen.as_ref().map(|steps| FoundRoute { steps: steps.to_vec(), offers_us, longest: 0 }),
        );
        self.outcome = Some(chosen.unwrap_or_default());
    }
}
