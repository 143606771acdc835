//! A connection's claim to bandwidth on its outgoing link, and its incoming label.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::ErrorCode;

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
        let old = self.state[id].connection.claim;
        let Some(link) = self.out_link(id).filter(|_| new != old) else { return Ok(()) };
        let (mut before, mut after) = (old.bandwidth, new.bandwidth);
        if !self.state.is_alone(id) {
            [before, after] = [old, new].map(|claim| self.state.cost_beside_siblings(id, link, claim));
        }
        if !self.admission.change_bandwidth(link, before, after) {
            return Err(ErrorCode::BANDWIDTH_UNAVAILABLE);
        }
        self.state[id].connection.claim = new;
        Ok(())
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
        let claim = self.state[id].connection.claim;
        let Some(link) = self.out_link(id) else { return };
        let freed =
            if self.state.is_alone(id) { claim.bandwidth } else { self.state.cost_beside_siblings(id, link, claim) };
        if freed > Bandwidth::ZERO {
            self.admission.release_bandwidth(link, freed);
            self.admission.note_freed();
        }
    }

    /// Takes both or neither. A connection that has its label, or wants none, only changes its claim.
    #[inline(always)]
    pub(super) fn take_label_and_bandwidth(&mut self, id: EntryId, claim: Claim) -> Result<(), ErrorCode> {
        let connection = &self.state[id].connection;
        if !connection.options.label || connection.in_label.is_some() {
            return self.change_claim(id, claim);
        }
        let label = self.admission.allocate_label().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?;
        if let Err(error) = self.change_claim(id, claim) {
            self.admission.release_label(label);
            return Err(error);
        }
        self.state[id].connection.in_label = Some(label);
        Ok(())
    }
}
