//! Labelled packets that cannot go on as they are: fragments, and ICMP errors (RFC 3032, 2.3 and 3).

use rsvpx_oam::icmp::{self, Problem};
use rsvpx_oam::{Ipv4Packet, LabelStack, StackEntry};
use rsvpx_ports::Receipt;

use super::forwarder::Forwarder;
use super::labels::{Lookup, Operation, switched};
use super::packet::{LABEL_LENGTH, Packet};
use super::way::Way;
use crate::counters::{DropCause, Event};
use crate::link::Segment;

impl Forwarder<'_> {
    /// Sends a packet on under its Router Alert label, if it had one, and in fragments if it is too long.
    pub(super) fn switch_to_fit(
        &mut self,
        from: Segment,
        labelled: &[u8],
        found: &Lookup<'_>,
        way: Way,
        frame_length: usize,
    ) -> Result<(), DropCause> {
        let mut receipt = found.receipt(frame_length);
        match self.switch_alerted(found, found.rest, way, receipt) {
            Err(DropCause::Oversize) => {}
            outcome => return outcome,
        }
        let (_, packet) = LabelStack::split(labelled).ok_or(DropCause::Oversize)?;
        let lower_labels = &found.rest[..found.rest.len() - packet.len()];
        let labels = match way.length_of_labels() + lower_labels.len() {
            labels @ 1.. if found.alert.is_some() => labels + LABEL_LENGTH,
            labels => labels,
        };
        let mtu = (self.router.table.link(way.hop.link).mtu as usize).saturating_sub(labels);
        let Some(fragments) = Ipv4Packet::parse(packet).and_then(|packet| packet.fragments(mtu)) else {
            self.report(Problem::TooLong { mtu: mtu.try_into().unwrap_or(u16::MAX) }, from, labelled, found);
            return Err(DropCause::Oversize);
        };
        for fragment in fragments {
            // The packet counts once for its LSP, so only one fragment can take that back.
            self.switch_alerted(found, &[lower_labels, &fragment].concat(), way, std::mem::take(&mut receipt))?;
        }
        self.counters.note(Event::Fragmented);
        Ok(())
    }

    /// RFC 3032, 2.1: the Router Alert label is pushed back, unless it would be the only label.
    fn switch_alerted(&mut self, found: &Lookup<'_>, rest: &[u8], way: Way, receipt: Receipt) -> Result<(), DropCause> {
        let top = StackEntry { ttl: found.top.ttl - 1, ..found.top };
        let packet = switched(top, rest, way)?;
        match found.alert.filter(|_| packet.label.is_some() || !top.is_bottom) {
            Some(alert) => {
                let (label, body) = (Some(StackEntry { ttl: top.ttl, ..alert }), &packet.to_vec());
                self.send_in_lsp(top.label, way, Packet { label, body, exposed: None }, receipt)
            }
            None => self.send_in_lsp(top.label, way, packet, receipt),
        }
    }

    /// Tells the source of a labelled packet why it was dropped.
    ///
    /// The error is routed if the packet has one label and its source has a route. Under more labels the source may be
    /// a private address of some VPN. Any error that is not routed goes on along the LSP, whose far end can route it
    /// (RFC 3032, 2.3.2).
    pub(super) fn report(&mut self, problem: Problem, from: Segment, labelled: &[u8], found: &Lookup<'_>) {
        let Some((stack, packet)) = LabelStack::split(labelled) else { return };
        let source = Ipv4Packet::parse(packet).map(|packet| packet.source());
        let own = self.router.table.source_address(from, source.unwrap_or(self.shared.settings.router_id));
        let Some(error) = icmp::error(problem, own, stack, packet) else { return };
        let routed =
            if source.is_some() && found.top.is_bottom { self.route_own(&error) } else { Err(DropCause::NoRoute) };
        let outcome = match (routed, found.operation) {
            (Err(_), Operation::Switch(way)) => {
                let lower_labels = found.rest[..found.rest.len() - packet.len()].as_chunks().0.iter();
                let renewed = |&entry| StackEntry { ttl: icmp::TTL, ..StackEntry::from_bytes(entry) }.to_bytes();
                let rest: Vec<u8> = lower_labels.flat_map(renewed).chain(error).collect();
                switched(StackEntry { ttl: icmp::TTL, ..found.top }, &rest, way)
                    .and_then(|packet| self.send_in_lsp(found.top.label, way, packet, Receipt::default()))
            }
            (outcome, _) => outcome,
        };
        self.note_error(outcome);
    }

    pub(super) fn note_error(&mut self, outcome: Result<(), DropCause>) {
        self.counters.note(if outcome.is_ok() { Event::IcmpErrorsSent } else { Event::AnswersWithheld });
    }
}
