//! A connection's claim to bandwidth on its outgoing link, and its incoming label.

use rsvpx_admission::{Bandwidth, ClassType};
use rsvpx_wire::{ErrorCode, Label};

use crate::link::LinkId;
use crate::process::machine::StateMachine;
use crate::process::role::Role;
use crate::tables::connection::Claim;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    #[inline(always)]
    pub(in crate::process) fn out_link(&self, id: EntryId) -> Option<LinkId> {
        self.state[id].connection.nhop.map(NeighborKey::link)
    }

    /// Replaces a connection's claim. If the link cannot take the new claim, the old one stands.
    #[inline(always)]
    pub(super) fn change_claim(&mut self, id: EntryId, new: Claim) -> Result<(), ErrorCode> {
        let entry = &mut self.state[id];
        let old = entry.connection.claim;
        let Some(nhop) = entry.connection.nhop else { return Ok(()) };
        let link = nhop.link();
        if self.admission.keeps_account(link, old.class_type.max(new.class_type)) || !entry.is_alone(id) {
            let kind = (new.shared, new.class_type, new.holding_priority);
            return self.change_claim_among_others(id, link, new.bandwidth, kind);
        }
        if !self.admission.change_holding(link, old.holding(), new.holding()) {
            std::hint::cold_path();
            return Err(ErrorCode::BANDWIDTH_UNAVAILABLE);
        }
        entry.connection.claim = new;
        Ok(())
    }

    /// Replaces a claim whose cost depends on others: on its session's other claims, or on its class type's account.
    /// The new claim comes in parts, which fit registers.
    #[cold]
    fn change_claim_among_others(
        &mut self,
        id: EntryId,
        link: LinkId,
        bandwidth: Bandwidth,
        (shared, class_type, holding_priority): (bool, ClassType, u8),
    ) -> Result<(), ErrorCode> {
        let old = self.state[id].connection.claim;
        let new = Claim { bandwidth, shared, class_type, holding_priority, ..old };
        let [before, after] = [old, new].map(|claim| self.state.cost_beside_siblings(id, link, claim));
        let is_admitted = match self.admission.keeps_account(link, old.class_type.max(class_type)) {
            true => self.change_share(id, link, new, |admission| admission.change_bandwidth(link, before, after)),
            false => self.admission.change_bandwidth(link, before, after),
        };
        if !is_admitted {
            self.admission.tally(link).note_refusal();
            return Err(ErrorCode::BANDWIDTH_UNAVAILABLE);
        }
        self.replace_holding(id, link, new);
        self.state[id].connection.claim = new;
        Ok(())
    }

    /// Like [`Self::change_claim`], for a connection that may have been softly preempted since its admission.
    pub(super) fn revise_claim(&mut self, id: EntryId, new: Claim) -> Result<(), ErrorCode> {
        if self.state[id].connection.claim.is_preempted { Ok(()) } else { self.change_claim(id, new) }
    }

    /// Lowers a claim, which cannot fail.
    #[inline(always)]
    pub(super) fn shrink_claim(&mut self, id: EntryId, bandwidth: Bandwidth) {
        let claim = self.state[id].connection.claim;
        let shrunk = self.change_claim(id, Claim { bandwidth: bandwidth.min(claim.bandwidth), ..claim });
        debug_assert!(shrunk.is_ok());
    }

    /// Gives up the claim of a connection that is about to be removed.
    #[inline(always)]
    pub(super) fn release_claim(&mut self, id: EntryId) {
        let entry = &self.state[id];
        let (claim, Some(nhop)) = (entry.connection.claim, entry.connection.nhop) else { return };
        let link = nhop.link();
        if self.admission.keeps_account(link, claim.class_type) || !entry.is_alone(id) {
            return self.release_claim_among_others(id);
        }
        if { claim.bandwidth } > Bandwidth::ZERO {
            self.admission.release_holding(link, claim.holding());
        }
    }

    #[cold]
    fn release_claim_among_others(&mut self, id: EntryId) {
        self.shrink_claim(id, Bandwidth::ZERO);
    }

    /// Takes both or neither. A connection that has its label, or wants none, only changes its claim.
    #[inline(always)]
    pub(super) fn take_label_and_bandwidth(
        &mut self,
        id: EntryId,
        bandwidth: Bandwidth,
        shared: bool,
    ) -> Result<(), ErrorCode> {
        let mut connection = &mut self.state[id].connection;
        let (is_claimed, mut label) =
            ((connection.claim.bandwidth, connection.claim.shared) == (bandwidth, shared), None);
        if connection.options.label && connection.in_label.is_none() {
            label = Some(self.admission.allocate_label().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?);
        }
        if !is_claimed {
            self.change_claim_or_release(id, bandwidth, shared, label)?;
            connection = &mut self.state[id].connection;
        }
        if label.is_some() {
            connection.in_label = label;
        }
        Ok(())
    }

    /// A Resv seldom asks for more than its Path has claimed.
    #[cold]
    fn change_claim_or_release(
        &mut self,
        id: EntryId,
        bandwidth: Bandwidth,
        shared: bool,
        label: Option<Label>,
    ) -> Result<(), ErrorCode> {
        let outcome = self.revise_claim(id, Claim { bandwidth, shared, ..self.state[id].connection.claim });
        if let (Err(_), Some(label)) = (outcome, label) {
            self.admission.release_label(label);
        }
        outcome
    }
}
