//! The control thread's engine carries the head end's messages to their owners, and publishes what enters its LSPs.

use std::sync::Arc;

use rsvpx_wire::Mac;

use super::{Arrival, Engine};
use crate::guard::Trust;
use crate::head::{Caller, HeadEnd, Request};
use crate::tables::diversions::Diversions;
use crate::tables::neighbors::PeerKey;
use crate::time::Time;

const MESSAGES_PER_TURN: usize = 64;

impl Engine {
    pub(crate) fn head_end(&mut self) -> &mut HeadEnd {
        self.head.at(self.now)
    }

    pub(crate) fn connect(&mut self, request: Request, caller: Caller) {
        self.head.at(self.now).connect(request, &self.router.table, caller);
    }

    /// Returns whether it had anything to say. While a worker lags this is not called, so no message is dropped.
    pub(super) fn run_head_end(&mut self) -> bool {
        self.head_end().fire_timers();
        let (source, destination) = (PeerKey::head_end(), self.shared.settings.router_id);
        let arrival = Arrival {
            segment: source.segment(),
            source_mac: Mac::derived_from(source.address()),
            source: source.address(),
            destination,
            ttl: u8::MAX,
            has_options: false,
            trust: Trust::Unquestioned,
            is_backlogged: false,
        };
        let count = self.head.unsent.len().min(MESSAGES_PER_TURN);
        let messages: Vec<_> = self.head.unsent.drain(..count).collect();
        self.dispatch_payloads(arrival, messages.iter().map(Vec::as_slice));
        count > 0
    }

    pub(super) fn head_end_deadline(&self) -> Time {
        if self.head.has_unsent() { self.now } else { self.head.next_deadline() }
    }

    /// Gives the workers the diversions, if they have changed, and returns them.
    pub(crate) fn publish_diversions(&mut self) -> Option<Arc<Diversions>> {
        let ingress = self.head.take_ingress(std::mem::take(&mut self.network_changed))?;
        let diversions = Arc::new(Diversions::new(&ingress, &self.router.table, &self.shared));
        self.shared.diversions.store(diversions.clone());
        Some(diversions)
    }
}
