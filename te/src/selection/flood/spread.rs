//! How a switch sends the copies of a search on, and answers them.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, DeadlineTable, DelayQueue, Service};
use rsvpx_datapath::services::peers::{each_link, link_bit};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::terms::Terms;
use rsvpx_datapath::tables::scheduled_link::ScheduledLink;
use rsvpx_datapath::time::whole_microseconds;
use rsvpx_datapath::{LinkId, SelectionSettings};
use rsvpx_wire::{Adspec, Class, DelayTerms, Echo, EchoKind, Message, PathProperties, Search, Traffic};

use super::state::{Flood, MAX_COPIES, Offer, Parent, SearchCopy};
use crate::selection::link_state::LinkStates;
use crate::selection::node::{LinkResources, LocalNode};

impl Flood {
    /// `message` has the call's TSpec and ADSPEC. `parent` is `None` at the source.
    pub(super) fn take_copy(
        &mut self,
        node: &mut LocalNode<'_>,
        link_states: &mut LinkStates,
        parent: Option<Parent>,
        search: Search,
        message: &Message<'_>,
    ) {
        let cost =
            if self.is_bounded { delay_so_far(node.shared(), message) } else { Some((search.length, Duration::ZERO)) };
        let goes_on = match cost.filter(|_| self.outcome.is_none()) {
            None => false,
            Some((cost, _)) if parent.is_some() && node.routing.is_local(self.name.0.destination()) => {
                self.take_offer(node, Offer { parent, cost, steps: search.steps })
            }
            Some((cost, jitter)) => {
                let copy = SearchCopy { parent, cost, jitter, hops: search.steps.len(), pending: 0, found: 0 };
                self.spread(node, link_states, copy, search, message)
            }
        };
        if !goes_on {
            self.finish_copy(node, parent);
        }
    }

    /// Returns whether the copy has gone anywhere.
    fn spread(
        &mut self,
        node: &mut LocalNode<'_>,
        link_states: &mut LinkStates,
        mut copy: SearchCopy,
        mut search: Search,
        message: &Message<'_>,
    ) -> bool {
        let (shared, peers, (session, sender)) = (node.shared(), node.peers(), self.name);
        let (settings, own) = (shared.settings.selection, shared.settings.enterprise);
        let is_better = self
            .copies
            .iter()
            .all(|earlier| copy.cost < earlier.cost || copy.hops < earlier.hops || copy.jitter < earlier.jitter);
        let is_quickest = self.copies.iter().all(|earlier| copy.cost < earlier.cost);
        // The draft lets the choosing end hear of other paths too.
        let is_spare = self.is_bounded && self.copies.len() < settings.max_copies.into();
        let hops_left =
            search.max_hops.min(settings.max_hops).min(SelectionSettings::MAX_HOPS).checked_sub(copy.hops as u8 + 1);
        let Some(hops_left) = hops_left.filter(|_| (is_better || is_spare) && self.copies.len() < MAX_COPIES) else {
            return false;
        };
        let length = search.length;
        search.ticket = self.copies.len() as u8;
        for link in each_link(peers.links()) {
            let next = peers.on(link);
            let is_behind =
                next.router_id == sender.address() || search.steps.iter().any(|step| step.router_id == next.router_id);
            let mut is_too_far = || {
                settings.max_detour.is_some()
                    && link_states
                        .hops(node, Some(next.router_id), session.destination())
                        .is_some_and(|hops| hops > hops_left)
            };
            if is_behind || !is_better && shared.has_deadlines(link) || is_too_far() {
                continue;
            }
            let Some(delay) = self.hold_for_copy(&mut node.resources, link, is_quickest, message) else { continue };
            search.length = length.saturating_add(peers.length(link));
            search.steps.push(next);
            node.tell_peer(link, Some(self.name), |out| {
                out.bytes(message.raw(Class::SenderTspec));
                if let Some((adspec, delay)) = message.object(Class::Adspec).zip(delay) {
                    // A search composes only the delay.
                    Adspec::emit_composed(
                        adspec,
                        PathProperties { bandwidth: f32::MAX, mtu: u32::MAX, delay: Some(delay) },
                        out,
                    );
                    message.passed_on().for_each(|object| out.bytes(object.bytes()));
                }
                search.emit(own, out);
            });
            search.steps.pop();
            copy.pending |= link_bit(link);
        }
        let goes_on = copy.pending != 0;
        self.copies.push(copy);
        goes_on
    }

    /// `None` if the link cannot take the call. For a call with a bound, the result has the delay that the link adds.
    fn hold_for_copy(
        &mut self,
        resources: &mut LinkResources<'_>,
        link: LinkId,
        is_quickest: bool,
        copy: &Message<'_>,
    ) -> Option<Option<DelayTerms>> {
        let Traffic::Packets(bucket) = Traffic::parse(copy.object(Class::SenderTspec)?)? else { return None };
        let (shared, bandwidth) = (resources.shared, Bandwidth::from_bytes_per_second(bucket.reserved_rate()));
        let terms = if self.is_bounded { Some(Terms::of_path(copy, shared.settings.enterprise).ok()?) } else { None };
        if self.is_lenient {
            let delay =
                if let Some(terms) = &terms { Some(least_delay(shared.scheduled(link)?, terms)?) } else { None };
            return (bandwidth <= shared.bandwidth[link.index()].total()).then_some(delay);
        }
        // With less delay behind it, a copy has a smaller burst, and may fit a quicker queue.
        if is_quickest && self.is_bounded {
            self.holds.free(resources, link_bit(link));
        }
        self.holds.hold(resources, link, bandwidth, terms.as_ref())
    }

    pub(super) fn hear_echo(&mut self, node: &mut LocalNode<'_>, link: LinkId, echo: Echo) {
        let copy = self.copies.get_mut(usize::from(echo.ticket)).filter(|copy| copy.pending & link_bit(link) != 0);
        match (echo.kind, copy) {
            (EchoKind::Release, _) => self.release_losers(node, &echo.steps),
            (_, None) => {}
            (EchoKind::Found, Some(copy)) => {
                copy.found |= link_bit(link);
                match copy.parent {
                    Some((back, ticket)) => self.send_echo(node, back, &Echo { ticket, ..echo }),
                    None => self.hear_of_path(node, echo),
                }
            }
            (EchoKind::Done, Some(copy)) => {
                copy.pending &= !link_bit(link);
                let (is_finished, parent) = (copy.pending == 0, copy.parent);
                let in_use = self.copies.iter().fold(0, |links, copy| links | copy.pending | copy.found);
                self.holds.free(&mut node.resources, !in_use);
                if is_finished {
                    self.finish_copy(node, parent);
                }
            }
        }
    }

    fn finish_copy(&mut self, node: &mut LocalNode<'_>, parent: Option<Parent>) {
        match parent {
            Some((link, ticket)) => self.send_echo(node, link, &Echo::done(ticket)),
            None => self.choose_as_source(node),
        }
    }
}

/// A copy's delay so far in microseconds, with its jitter. `None` if that delay is beyond the call's bound.
fn delay_so_far(shared: &Shared, copy: &Message<'_>) -> Option<(u32, Duration)> {
    let terms = Terms::of_path(copy, shared.settings.enterprise).ok()?;
    Some((whole_microseconds(terms.bound? - terms.budget?), terms.jitter))
}

/// What a link would promise if it were empty. `None` if even that is too slow.
fn least_delay(link: &ScheduledLink, terms: &Terms) -> Option<DelayTerms> {
    let Service { link_rate, processing_delay, largest_packet } = link.service;
    let least = match &link.queues {
        Some(queues) => queues
            .queues()
            .iter()
            .filter(|queue| queue.rate().total() >= terms.rate())
            .map(DelayQueue::configured_delay)
            .min()?,
        None => processing_delay + DeadlineTable::new(link_rate, largest_packet).response_time(terms.channel()).ok()?,
    };
    let total = whole_microseconds(least);
    (terms.budget >= Some(least)).then_some(DelayTerms { total, since_reshaping: total })
}
