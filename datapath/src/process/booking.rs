//! One thread's dealings with what all threads share: bandwidth, labels and room for connections.

use std::sync::Arc;

use rsvpx_admission::{Bandwidth, Credit};
use rsvpx_wire::{ErrorCode, Label};

use crate::LinkId;
use crate::engine::Engine;
use crate::shared::Shared;
use crate::tables::connection::Claim;
use crate::tables::labels::LabelCache;
use crate::tables::neighbors::PeerKey;
use crate::tables::state::EntryId;

pub(crate) struct Booking {
    shared: Arc<Shared>,
    /// One for each link.
    pub(crate) bandwidth: Vec<Credit>,
    connections: Credit<u64>,
    pub(crate) labels: LabelCache,
    /// In this turn, anything that a Path might wait for.
    pub(crate) has_freed: bool,
}

impl Booking {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let bandwidth = shared.bandwidth.iter().map(|_| Credit::default()).collect();
        Self { shared, bandwidth, connections: Credit::default(), labels: LabelCache::default(), has_freed: false }
    }

    #[inline]
    pub(super) fn admit_connection(&mut self, upstream: PeerKey) -> Result<(), ErrorCode> {
        if !self.connections.reserve(&self.shared.connections, 1) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        if self.is_limited(upstream) && !self.shared.guard.limits.admit_connection(upstream.address()) {
            self.connections.release(1);
            return Err(ErrorCode::NEIGHBOR_LIMIT);
        }
        Ok(())
    }

    #[inline]
    fn is_limited(&self, neighbor: PeerKey) -> bool {
        self.shared.guard.limits.counts_connections() && !neighbor.is_head_end()
    }

    #[inline]
    pub(super) fn release_connection(&mut self, upstream: PeerKey) {
        self.connections.release(1);
        if self.is_limited(upstream) {
            self.shared.guard.limits.release_connection(upstream.address());
        }
    }

    #[inline]
    pub(super) fn allocate_label(&mut self) -> Option<Label> {
        self.labels.allocate(&self.shared.labels)
    }

    #[inline]
    pub(super) fn release_label(&mut self, label: Label) {
        self.labels.release(&self.shared.labels, label);
    }

    /// Makes what was freed in this turn available to the other threads.
    #[inline]
    pub(crate) fn settle(&mut self) {
        self.bandwidth.iter_mut().zip(&self.shared.bandwidth).for_each(|(credit, link)| credit.settle(link));
        self.connections.settle(&self.shared.connections);
        self.labels.settle(&self.shared.labels);
    }
}

impl Engine {
    /// Replaces a connection's claim on its outgoing link. If the link cannot take the new one, the old one stands.
    #[inline(always)]
    pub(super) fn change_claim(&mut self, id: EntryId, new: Claim) -> Result<(), ErrorCode> {
        let connection = &self.state[id].connection;
        let Some(link) = connection.downstream.map(|peer| peer.link()).filter(|_| new != connection.claim) else {
            return Ok(());
        };
        let (mut before, mut after) = (connection.claim.bandwidth, new.bandwidth);
        if !self.state.is_alone(id) {
            [before, after] = [connection.claim, new].map(|claim| self.cost_beside_siblings(id, link, claim));
        }
        let credit = &mut self.booking.bandwidth[link.index()];
        if !credit.reserve(&self.shared.bandwidth[link.index()], after.saturating_sub(before)) {
            return Err(ErrorCode::BANDWIDTH_UNAVAILABLE);
        }
        credit.release(before.saturating_sub(after));
        self.booking.has_freed |= before > after;
        self.state[id].connection.claim = new;
        Ok(())
    }

    #[cold]
    pub(crate) fn cost_beside_siblings(&self, id: EntryId, link: LinkId, claim: Claim) -> Bandwidth {
        let siblings = self.state.siblings(id).map(|(_, entry)| &entry.connection);
        let sharing = siblings.filter(|other| claim.shared && other.claim.shared);
        let on_link = sharing.filter(|other| other.downstream.is_some_and(|to| to.link() == link));
        claim.bandwidth.saturating_sub(on_link.map(|other| other.claim.bandwidth).max().unwrap_or_default())
    }

    /// Lowers a claim, which cannot fail.
    #[inline(always)]
    pub(super) fn shrink_claim(&mut self, id: EntryId, bandwidth: Bandwidth) {
        let claim = self.state[id].connection.claim;
        let shrunk = self.change_claim(id, Claim { bandwidth: bandwidth.min(claim.bandwidth), ..claim });
        debug_assert!(shrunk.is_ok());
    }
}
