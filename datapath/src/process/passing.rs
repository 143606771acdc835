//! Messages that only pass through this switch, and leave no state here.

use std::net::Ipv4Addr;

use rsvpx_wire::{Header, Message, Probe};

use super::machine::StateMachine;
use super::role::Role;
use crate::counters::DropCause;
use crate::services::arrival::Arrival;
use crate::services::peers::Peers;
use crate::tables::connection::ConnectionName;
use crate::tables::neighbors::NeighborKey;

impl<R: Role> StateMachine<R> {
    /// The neighbour and the TTL with which a message goes on towards `destination`, as an IP packet would.
    #[cold]
    pub fn next_ip_hop(
        &self,
        arrival: &Arrival,
        destination: Ipv4Addr,
        message: Header<'_>,
    ) -> Result<(NeighborKey, u8), DropCause> {
        let (segment, hop) = self.router.table.first_hop(destination).ok_or(DropCause::NoRoute)?;
        let ttl = arrival.ttl.checked_sub(1).filter(|&ttl| ttl > 0).ok_or(DropCause::TtlExpired)?;
        if self.shared.scheduled(segment.link).is_some_and(|link| !link.lets_pass(self.now, message.bytes().len())) {
            return Err(DropCause::QueueFull);
        }
        Ok((NeighborKey::new(segment, hop), ttl))
    }

    /// The probe in a Notify from a peer, if this switch is neither the probe's first hop nor its last.
    #[cold]
    pub(crate) fn passing_probe(&self, arrival: &Arrival, notify: &Message<'_>) -> Option<(ConnectionName, Probe)> {
        let settings = &self.shared.settings;
        let probe = Probe::parse(notify.mandatory_private().next()?, settings.enterprise)?;
        Peers::new(settings, &self.router.table).link_of(NeighborKey::new(arrival.segment, arrival.source))?;
        let name = notify.session().zip(notify.sender())?;
        (1..probe.addresses.len()).contains(&probe.position.into()).then_some((name, probe))
    }
}
