//! The egress: it answers a Path with a Resv for what the Path offers.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{AdminStatus, Adspec, Class, ErrorCode, Grant, Label, Message, Object, Style, Traffic, Writer};

use super::bound_answer::bound_answer_for;
use super::establish::establish;
use super::machine::StateMachine;
use super::role::Role;
use crate::services::terms::GUARANTEED_FLOWSPEC_LENGTH;
use crate::settings::EgressLabel;
use crate::tables::connection::Phase;
use crate::tables::state::EntryId;
use crate::tables::stored::ResvObjects;

impl<R: Role> StateMachine<R> {
    #[inline(never)]
    pub(super) fn answer_as_egress(&mut self, id: EntryId, path: &Message<'_>) -> Result<(), ErrorCode> {
        let grant = self.role.windows().and_then(|windows| windows.grant(id));
        let mut flowspec = [0; GUARANTEED_FLOWSPEC_LENGTH];
        let flowspec = flowspec_for(path, grant, &mut flowspec)?;
        let (mut answer, mut reflected) = (None, [0; Grant::LENGTH]);
        let passed_on = if self.state[id].connection.is_bounded() {
            bound_answer_for(path, answer.insert([0; _]))?
        } else if let Some(grant) = grant {
            grant.emit(self.shared.settings.enterprise, &mut Writer::new(&mut reflected));
            &reflected[..]
        } else if let Some(status) = AdminStatus::of(path).and_then(AdminStatus::reflection) {
            status.emit(&mut Writer::new(&mut reflected));
            Object::first(&reflected).map_or(&[][..], Object::bytes)
        } else {
            &[]
        };
        if !self.state.can_store_in(id, path.state().len() + flowspec.len() + passed_on.len()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }

        let established_style = self.established_style(id);
        let connection = &mut self.state[id].connection;
        if connection.options.label && !connection.is_circuit() && connection.in_label.is_none() {
            connection.in_label = Some(match self.shared.settings.egress_label {
                EgressLabel::ImplicitNull => Label::IMPLICIT_NULL,
                EgressLabel::ExplicitNull => Label::EXPLICIT_NULL,
                EgressLabel::Allocated => self.admission.allocate_label().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?,
            });
        }
        let may_share = connection.options.shared && !connection.is_bounded();
        connection.style =
            established_style.unwrap_or(if may_share { Style::SharedExplicit } else { Style::FixedFilter });
        let entry = self.state.store_resv(id, ResvObjects { flowspec, recorded_route: &[], passed_on });
        if entry.connection.phase != Phase::Established {
            establish(&mut entry.connection, &self.shared, &mut self.counters);
        }
        self.send_resv(id, true);
        if self.may_lead(id) {
            self.share_reservation(id);
        }
        Ok(())
    }
}

/// The FLOWSPEC that the egress stores as its reservation state: the Path's TSpec, at the rate of any `grant`.
#[inline(always)]
fn flowspec_for<'a>(
    path: &Message<'_>,
    grant: Option<Grant>,
    room: &'a mut [u8; GUARANTEED_FLOWSPEC_LENGTH],
) -> Result<&'a [u8], ErrorCode> {
    let mut traffic = path.sender_traffic().ok_or(ErrorCode::BAD_TSPEC)?;
    if let Traffic::Packets(bucket) = &mut traffic {
        // RFC 2210, 2.3.2.
        if let Some(path_mtu) = path.object(Class::Adspec).and_then(Adspec::parse).and_then(Adspec::mtu) {
            bucket.max_packet_size = bucket.max_packet_size.min(path_mtu);
        }
        if let Some(grant) = grant {
            bucket.rate = Bandwidth::from(grant.rate).bytes_per_second();
        }
    }
    let mut out = Writer::new(room);
    traffic.emit(Class::Flowspec, &mut out);
    let length = out.finish().expect("no FLOWSPEC that this writes is longer");
    Ok(&room[..length])
}
