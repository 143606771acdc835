//! One thread's admission control for what all threads share: bandwidth, labels and room for connections.
//!
//! The thread draws on the shared counters ahead of need, and settles with them at the end of each turn.

use std::sync::Arc;

use rsvpx_admission::{Bandwidth, ClassType, Credit, Holding, Tally};
use rsvpx_wire::{ErrorCode, Label, Message};

use super::peers::{LinkSet, link_bit};
use super::shared::Shared;
use super::terms::asks_for_a_bound;
use crate::link::LinkId;
use crate::tables::labels::LabelCache;
use crate::tables::neighbors::NeighborKey;

/// What a thread has yet to settle with one link. The size is a power of two, so that a shift finds a link's ledger.
#[derive(Default)]
#[repr(align(128))]
struct LinkLedger {
    credit: Credit,
    tally: Tally,
}

pub struct Admission {
    shared: Arc<Shared>,
    links: Vec<LinkLedger>,
    connections: Credit<u64>,
    labels: LabelCache,
    /// Whether this turn has freed anything that a deferred Path might wait for.
    has_freed: bool,
    /// Whether each neighbour has a limit on its connections.
    counts_connections: bool,
    /// The links that had bandwidth constraints at the start.
    constrained_links: LinkSet,
}

impl Admission {
    pub fn new(shared: Arc<Shared>) -> Self {
        let ledgers = shared.bandwidth.iter().map(|_| LinkLedger::default()).collect();
        let links = (0..).map(LinkId).zip(&shared.settings.links);
        Self {
            constrained_links: links.filter(|(_, it)| !it.constraints.is_empty()).map(|(link, _)| link_bit(link)).sum(),
            counts_connections: shared.guard.limits.counts_connections(),
            shared,
            links: ledgers,
            connections: Credit::default(),
            labels: LabelCache::default(),
            has_freed: false,
        }
    }

    #[inline(always)]
    pub(crate) fn admit_connection(&mut self, phop: NeighborKey) -> Result<(), ErrorCode> {
        if !self.connections.reserve(&self.shared.connections, 1) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        if self.is_limited(phop) && !self.shared.guard.limits.admit_connection(phop.address()) {
            self.connections.release(1);
            return Err(ErrorCode::NEIGHBOR_LIMIT);
        }
        Ok(())
    }

    #[inline(always)]
    fn is_limited(&self, neighbor: NeighborKey) -> bool {
        if !self.counts_connections {
            return false;
        }
        std::hint::cold_path();
        !neighbor.is_head_end()
    }

    #[inline(always)]
    pub(crate) fn release_connection(&mut self, phop: NeighborKey) {
        self.connections.release(1);
        if self.is_limited(phop) {
            self.shared.guard.limits.release_connection(phop.address());
        }
    }

    #[inline(always)]
    pub(crate) fn allocate_label(&mut self) -> Option<Label> {
        self.labels.allocate(&self.shared.labels, |coming| self.shared.fabric.prefetch(coming))
    }

    #[inline(always)]
    pub(crate) fn release_label(&mut self, label: Label) {
        self.labels.release(&self.shared.labels, label);
    }

    /// The labels that this thread has drawn from the label space and not given out.
    pub fn labels_at_hand(&self) -> usize {
        self.labels.at_hand()
    }

    /// Whether a link counts what a class type has reserved. A link that began without constraints leaves class type 0
    /// out, so that a usual call pays for no shared counter.
    #[inline(always)]
    pub fn keeps_account(&self, link: LinkId, class_type: ClassType) -> bool {
        u64::from(class_type.number()) | self.constrained_links != 0
            && (class_type != ClassType::ZERO || self.is_constrained(link))
    }

    #[inline(always)]
    fn is_constrained(&self, link: LinkId) -> bool {
        std::hint::cold_path();
        self.constrained_links & link_bit(link) != 0
    }

    /// Holds `after` on a link in place of `before`. Returns false, and changes nothing, if the link has no room.
    #[inline(always)]
    pub fn change_bandwidth(&mut self, link: LinkId, before: Bandwidth, after: Bandwidth) -> bool {
        let credit = &mut self.links[link.index()].credit;
        if after >= before {
            return credit.reserve(&self.shared.bandwidth[link.index()], after.saturating_sub(before));
        }
        credit.release(before.saturating_sub(after));
        self.has_freed = true;
        true
    }

    /// Like [`Self::change_bandwidth`], and keeps the link's priority accounts too.
    #[inline(always)]
    pub(crate) fn change_holding(&mut self, link: LinkId, before: Holding, after: Holding) -> bool {
        let LinkLedger { credit, tally } = &mut self.links[link.index()];
        if after.bandwidth < before.bandwidth {
            credit.release(before.bandwidth.saturating_sub(after.bandwidth));
            self.has_freed = true;
        } else if !credit
            .reserve(&self.shared.bandwidth[link.index()], after.bandwidth.saturating_sub(before.bandwidth))
        {
            std::hint::cold_path();
            tally.note_refusal();
            return false;
        }
        tally.remove(before);
        tally.add(after);
        true
    }

    #[inline(always)]
    pub(crate) fn release_holding(&mut self, link: LinkId, holding: Holding) {
        let LinkLedger { credit, tally } = &mut self.links[link.index()];
        credit.release(holding.bandwidth);
        tally.remove(holding);
        self.has_freed = true;
    }

    pub(crate) fn tally(&mut self, link: LinkId) -> &mut Tally {
        &mut self.links[link.index()].tally
    }

    /// Gives bandwidth back. The caller calls [`Self::note_freed`] if a deferred Path might want it.
    #[inline(always)]
    pub fn release_bandwidth(&mut self, link: LinkId, bandwidth: Bandwidth) {
        self.links[link.index()].credit.release(bandwidth);
    }

    /// Takes out what this thread has freed on a link since it last settled, so that no other call can get it.
    pub fn withdraw_bandwidth(&mut self, link: LinkId) -> Bandwidth {
        self.links[link.index()].credit.withdraw()
    }

    pub fn free_bandwidth(&self, link: LinkId) -> Bandwidth {
        self.links[link.index()].credit.available(&self.shared.bandwidth[link.index()])
    }

    #[inline(always)]
    pub fn note_freed(&mut self) {
        self.has_freed = true;
    }

    /// Notes that the deferred Paths have been offered all that this turn has freed.
    pub fn note_offered(&mut self) {
        self.has_freed = false;
    }

    /// Whether the deferred Paths must be tried before the `new` Path, so that it cannot take their room.
    ///
    /// A scheduler frees a place without telling anyone, so the waiters also come before any Path with a delay bound.
    #[inline(always)]
    pub fn waiters_come_first(&self, new: Option<&Message<'_>>) -> bool {
        let signals = &self.shared.waiters;
        if !signals.has_waiters() {
            return false;
        }
        std::hint::cold_path();
        self.has_freed || signals.has_unoffered() || matches!(new, Some(path) if asks_for_a_bound(path))
    }

    /// Makes what this thread has freed available to the other threads.
    #[inline(always)]
    pub fn settle(&mut self) {
        for (index, (ledger, capacity)) in self.links.iter_mut().zip(&self.shared.bandwidth).enumerate() {
            ledger.credit.settle(capacity);
            ledger.tally.settle(|| &self.shared.priority_accounts[index]);
        }
        self.connections.settle(&self.shared.connections);
        self.labels.settle(&self.shared.labels);
    }

    /// Settles, and has the control thread offer what was freed to the deferred Paths first.
    #[inline(always)]
    pub(crate) fn finish_turn(&mut self) {
        let has_freed = std::mem::take(&mut self.has_freed);
        let is_announced = has_freed && self.shared.waiters.announce();
        self.settle();
        // The first Path may have begun to wait during the settling.
        if is_announced || has_freed && self.shared.waiters.announce() {
            self.shared.waiters.note_settled();
            self.shared.doorbells[self.shared.control_thread()].wake();
        }
    }
}
