//! Where a frame that is not RSVP enters the forwarder.

use super::forwarder::Forwarder;
use super::packet::{self, Protocol};
use crate::counters::DropCause;
use crate::link::{LinkId, Segment};

impl Forwarder<'_> {
    #[inline]
    pub(crate) fn forward_frame(&mut self, link: LinkId, frame: &[u8]) {
        let outcome = match packet::open(frame, self.router.table.link(link).mac) {
            Some((vlan, Protocol::Mpls, stack)) => self.switch_labels(Segment { link, vlan }, stack, frame.len()),
            Some((_, Protocol::Ipv4, packet)) => self.forward_from_link(packet),
            _ => Err(DropCause::NotRsvp),
        };
        outcome.unwrap_or_else(|cause| self.counters.dropped(cause));
    }
}
