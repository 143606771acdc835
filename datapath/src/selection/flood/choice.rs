//! How the destination, or the source, picks the path with the least delay and has the others released.

use rsvpx_wire::{Echo, EchoKind, Steps};

use super::{Flood, MAX_COPIES, Parent};
use crate::engine::Engine;
use crate::selection::peers::{bit, each};
use crate::selection::{Found, Name};

pub(super) struct Offer {
    /// `None` at the source.
    pub(super) parent: Option<Parent>,
    pub(super) cost: u32,
    pub(super) steps: Steps,
}

impl Flood {
    /// The best first.
    fn take_offers(&mut self) -> Vec<Offer> {
        self.offers.sort_by_key(|offer| (offer.cost, offer.steps.len()));
        std::mem::take(&mut self.offers)
    }
}

impl Engine {
    /// At the destination. Returns whether the copy is yet to be answered.
    pub(super) fn take_offer(&mut self, name: Name, flood: &mut Flood, offer: Offer) -> bool {
        if flood.source_chooses {
            self.report_path(name, &offer, [offer.cost].into_iter());
            return false;
        }
        self.gather(name, flood, offer)
    }

    fn gather(&mut self, name: Name, flood: &mut Flood, offer: Offer) -> bool {
        if flood.offers.is_empty() {
            self.selection.floods.choices.insert(name, self.now + self.shared.settings.selection.gathering_time, ());
        }
        let has_room = flood.offers.len() < MAX_COPIES;
        flood.offers.extend(has_room.then_some(offer));
        has_room
    }

    fn report_path(&mut self, name: Name, offer: &Offer, costs: impl Iterator<Item = u32>) {
        if let Some((link, ticket)) = offer.parent {
            let mut echo = Echo { kind: EchoKind::Found, steps: offer.steps.clone(), ..Echo::done(ticket) };
            echo.costs.extend(costs.take(echo.costs.capacity()));
            self.send_echo(link, name, &echo);
        }
    }

    /// When the time for gathering is over.
    pub(super) fn choose(&mut self, name: Name, flood: &mut Flood) {
        if !flood.copies.is_empty() {
            return self.choose_as_source(name, flood);
        }
        let offers = flood.take_offers();
        flood.outcome = Some(Steps::new());
        offers.iter().take(1).for_each(|best| self.report_path(name, best, offers.iter().map(|offer| offer.cost)));
        offers
            .iter()
            .filter_map(|offer| offer.parent)
            .for_each(|(link, ticket)| self.send_echo(link, name, &Echo::done(ticket)));
    }

    /// At the source.
    pub(super) fn hear_of_path(&mut self, name: Name, flood: &mut Flood, Echo { costs, steps, .. }: Echo) {
        match (flood.outcome.clone(), costs.first()) {
            (Some(chosen), _) => self.release_losers(name, flood, &chosen),
            (None, Some(&cost)) if flood.source_chooses => {
                _ = self.gather(name, flood, Offer { parent: None, cost, steps })
            }
            (None, _) => self.conclude_flood(name, flood, Some(steps), costs.into_iter()),
        }
    }

    /// With no offer, the search has failed.
    pub(super) fn choose_as_source(&mut self, name: Name, flood: &mut Flood) {
        if flood.outcome.is_none() {
            let offers = flood.take_offers();
            let best = offers.first().map(|best| best.steps.clone());
            self.release_losers(name, flood, &best.clone().unwrap_or_default());
            self.conclude_flood(name, flood, best, offers.iter().map(|offer| offer.cost));
        }
    }

    fn conclude_flood(
        &mut self,
        name: Name,
        flood: &mut Flood,
        chosen: Option<Steps>,
        costs: impl Iterator<Item = u32>,
    ) {
        let offers_us = costs.filter(|_| flood.is_bounded && !flood.is_lenient).map(u64::from).collect();
        self.head_end()
            .take_route(name, chosen.as_ref().map(|steps| Found { steps: steps.to_vec(), offers_us, longest: 0 }));
        flood.outcome = Some(chosen.unwrap_or_default());
    }

    /// Frees all but what `chosen` uses, here and wherever a copy has led to the destination.
    pub(super) fn release_losers(&mut self, name: Name, flood: &mut Flood, chosen: &Steps) {
        let kept: u64 = each(self.peer_links()).filter(|&link| chosen.contains(&self.peer_on(link))).map(bit).sum();
        let onward = flood.copies.iter_mut().fold(0, |links, copy| links | std::mem::take(&mut copy.found));
        // So that the answers which are still to come leave it held.
        flood.copies.iter_mut().take(1).for_each(|copy| copy.found = kept & onward);
        self.free_holds(flood, !kept);
        flood.outcome.get_or_insert_with(|| chosen.clone());
        let release = Echo { kind: EchoKind::Release, steps: chosen.clone(), ..Echo::done(0) };
        each(onward).for_each(|link| self.send_echo(link, name, &release));
    }
}
