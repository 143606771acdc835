//! After a restart of this switch, a Path's RECOVERY_LABEL binds its LSP to the last run's entry of the fabric (RFC 3473,
//! 9.5.2). The entry goes on forwarding all the while. The Resv that follows finds the connection with its label.

use rsvpx_wire::{Class, Label, Message, MessageType};

use super::machine::StateMachine;
use super::plan::{Plan, ReservationRequest};
use super::received::{Handled, Received};
use super::removal::leave_fabric;
use super::role::Role;
use crate::counters::Event;
use crate::settings::Switching;
use crate::tables::fabric::CrossConnect;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// The Path is taken without its RECOVERY_LABEL, so that the next one, which has none, is a mere refresh.
    #[cold]
    pub(super) fn on_path_with_recovery_label(&mut self, received: &mut Received<'_>, path: &Message<'_>) -> Handled {
        let is_mpls = self.shared.settings.switching == Switching::Mpls;
        let label = path.object(Class::RecoveryLabel).and_then(|it| Label::parse(it, false)).filter(|_| is_mpls);
        let mut objects = std::mem::take(&mut self.stripped_path);
        objects.clear();
        for object in path.objects().filter(|object| object.class() != Some(Class::RecoveryLabel)) {
            objects.extend_from_slice(object.bytes());
        }
        let outcome = match Message::from_objects(MessageType::Path, &objects) {
            Ok(stripped) => self.take_path(received, &stripped, label),
            Err(fault) => Err(fault.into()),
        };
        self.stripped_path = objects;
        outcome
    }

    /// The NHOP of the last run's entry for a label. Of several equal next hops, the LSP keeps that one.
    pub(super) fn retained_nhop(&mut self, label: Label) -> Option<NeighborKey> {
        match self.shared.fabric.cross_connect(label).filter(|_| self.shared.labels.is_retained(label))? {
            CrossConnect::Label { outgoing, .. } => Some(outgoing?.neighbor(&mut self.router)),
            CrossConnect::Circuit { .. } => None,
        }
    }

    /// Gives a new connection the last run's entry, if that leads where the Path goes. Otherwise the LSP is a new one.
    pub(super) fn relearn(&mut self, id: EntryId, label: Label, plan: &Plan) {
        let Some(CrossConnect::Label { outgoing, ingress, .. }) = self.shared.fabric.cross_connect(label) else {
            return;
        };
        let connection = &mut self.state[id].connection;
        let is_same_lsp = connection.options.label
            && matches!(plan.request, ReservationRequest::Bandwidth | ReservationRequest::DelayBound)
            && ingress == connection.phop.is_head_end()
            && outgoing.map(|hop| (hop.link, hop.next_hop)) == connection.nhop.map(|it| (it.link(), it.address()));
        if !(is_same_lsp && self.shared.labels.claim(label)) {
            return;
        }
        self.counters.note(Event::Relearned);
        (connection.in_label, connection.out_label) = (Some(label), outgoing.map(|hop| hop.label));
        if let Some(hop) = outgoing {
            // Without a Resv by then, the connection ends, as the entry would have.
            connection.resv.expires_at = self.shared.recovery.ends_at();
            self.admission.release_bandwidth(hop.link, self.shared.recovery.draw(hop.link, plan.bandwidth));
        }
        if !(plan.asks_for_protection && self.shared.bypasses.load().can_protect()) {
            self.shared.fabric.set_backup(label, None);
        }
    }

    /// A relearned connection ends before its Resv has come.
    #[cold]
    pub(super) fn give_up_relearned_label(&mut self, id: EntryId) {
        leave_fabric(&self.state[id].connection, &self.shared, &mut self.admission);
    }
}
