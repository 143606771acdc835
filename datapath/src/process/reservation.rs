//! RESERVED to ESTABLISHED: the labels, the bandwidth and the cross-connect of a reservation.

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{AdminStatus, Adspec, Class, ErrorCode, Grant, Label, Message, Object, Style, Traffic, Writer};

use super::guarantee::{self, Guarantee};
use crate::EgressLabel;
use crate::counters::Event;
use crate::engine::Engine;
use crate::tables::connection::{Claim, Connection, Phase};
use crate::tables::connectivity::{Channel, Direction};
use crate::tables::state::EntryId;
use crate::tables::stored::ResvObjects;

/// That of a Controlled-Load FLOWSPEC.
pub(super) const FLOWSPEC_LENGTH: usize = 36;
pub(super) const GUARANTEED_FLOWSPEC_LENGTH: usize = 48;

pub(super) fn flowspec_rate(flowspec: &[u8]) -> Bandwidth {
    match Object::first(flowspec).and_then(Traffic::parse) {
        Some(Traffic::Packets(bucket)) => Bandwidth::from_bytes_per_second(bucket.reserved_rate()),
        _ => Bandwidth::ZERO,
    }
}

impl Engine {
    /// Makes or changes a reservation. A refusal changes nothing.
    #[inline]
    pub(super) fn reserve(
        &mut self,
        id: EntryId,
        style: Style,
        label: Option<Label>,
        objects: ResvObjects<'_>,
    ) -> Result<(), ErrorCode> {
        let entry = &self.state[id];
        let connection = &entry.connection;
        if let Some(existing) = self.established_style(id).filter(|&existing| existing != style) {
            return Err(ErrorCode::conflicting_style(existing));
        }
        let flowspec = Object::from_checked(objects.flowspec).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        if !Traffic::is_known_service(flowspec) {
            return Err(ErrorCode::SERVICE_UNSUPPORTED);
        }
        let traffic = Traffic::parse(flowspec).ok_or(ErrorCode::BAD_FLOWSPEC)?;
        if !self.state.can_store(entry.stored.path_bytes().len() + objects.length()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        let standing = Some(connection).filter(|one| one.phase == Phase::Established).and_then(Connection::patch);
        let held = connection.outlet;
        let mut guarantee = None;
        match (held, traffic) {
            (Some(outlet), _) => {
                // RFC 4606, 2.2: the FLOWSPEC of a SONET circuit repeats its TSpec.
                let asked = Object::from_checked(entry.stored.tspec()).and_then(Traffic::parse);
                if asked != Some(traffic)
                    && !matches!((asked, traffic), (Some(Traffic::Packets(_)), Traffic::Packets(_)))
                {
                    return Err(ErrorCode::BAD_FLOWSPEC);
                }
                self.take_channel(id, outlet, label.ok_or(ErrorCode::UNACCEPTABLE_LABEL)?)?;
            }
            (None, Traffic::Packets(bucket)) => {
                if connection.wishes.label && !label.is_some_and(Label::is_assignable_mpls) {
                    return Err(ErrorCode::UNACCEPTABLE_LABEL);
                }
                let mut bandwidth = Bandwidth::from_bytes_per_second(bucket.reserved_rate()).max(connection.requested);
                if connection.wishes.timed {
                    bandwidth = Bandwidth::ZERO;
                    self.commit_window(id, objects.passed_on)?;
                } else if self.shared.has_schedulers() {
                    guarantee = self.prepare_guarantee(id, bucket, style, objects)?;
                }
                self.take_label_and_bandwidth(id, Claim { bandwidth, shared: style == Style::SharedExplicit })
                    .inspect_err(|_| self.give_back(id, guarantee.and_then(Guarantee::hold)))?;
            }
            (None, Traffic::Sonet(_)) => return Err(ErrorCode::BAD_FLOWSPEC),
        }
        let entry = &mut self.state[id];
        let connection = &mut entry.connection;
        // Upstream never hears of a mere change of the outgoing label.
        connection.resv_unsent |=
            connection.phase != Phase::Established || connection.style != style || entry.stored.resv() != objects;
        (connection.style, connection.out_label) = (style, label);
        self.state.store_resv(id, objects);
        if let Some(standing) = standing
            && let Some(changed) = self.state[id].connection.patch().filter(|&patch| patch != standing)
        {
            self.shared.fabric.reconnect(standing, changed);
        }
        // Only now that no cross-connect leads to it may another thread take it.
        if let Some(held) = held.filter(|&held| Some(held) != self.state[id].connection.outlet) {
            self.shared.connectivity.release(held, Direction::Out);
        }
        self.establish(id);
        guarantee.into_iter().for_each(|guarantee| self.give_guarantee(id, guarantee));
        if self.state[id].connection.wishes.timed {
            self.admit_traffic(id);
        }
        Ok(())
    }

    /// RFC 3473, 2.5: downstream has the last word on the label, whatever was suggested.
    #[inline(never)]
    fn take_channel(&mut self, id: EntryId, held: Channel, label: Label) -> Result<(), ErrorCode> {
        let connectivity = &self.shared.connectivity;
        if connectivity.channel(held.port, held.width, label) != Some(held) {
            let chosen = connectivity.claim(held.port, Direction::Out, held.width, label);
            self.state[id].connection.outlet = Some(chosen.ok_or(ErrorCode::UNACCEPTABLE_LABEL)?);
        }
        Ok(())
    }

    #[inline(always)]
    fn take_label_and_bandwidth(&mut self, id: EntryId, claim: Claim) -> Result<(), ErrorCode> {
        let connection = &self.state[id].connection;
        if !connection.wishes.label || connection.in_label.is_some() {
            return self.change_claim(id, claim);
        }
        let label = self.booking.allocate_label().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?;
        self.change_claim(id, claim).inspect_err(|_| self.booking.release_label(label))?;
        self.state[id].connection.in_label = Some(label);
        Ok(())
    }

    /// The style of the session's other reservations. There is only ever one.
    #[inline]
    fn established_style(&self, id: EntryId) -> Option<Style> {
        let mut others = self.state.siblings(id).map(|(_, entry)| &entry.connection);
        others.find(|other| other.phase == Phase::Established).map(|other| other.style)
    }

    /// Programs the fabric, which must come before the Resv leaves (RFC 3209, 4.1.1.1).
    #[inline(always)]
    fn establish(&mut self, id: EntryId) {
        let connection = &mut self.state[id].connection;
        if connection.phase == Phase::Established {
            return;
        }
        if let Some(inlet) = connection.inlet {
            connection.in_label = Some(self.shared.connectivity.label(inlet));
        }
        connection.phase = Phase::Established;
        if let Some(patch) = connection.patch() {
            self.shared.fabric.connect(patch);
        }
        self.counters.note(Event::Established);
    }

    /// Reserves what the Path offers.
    #[inline(never)]
    pub(super) fn answer_as_egress(&mut self, id: EntryId, path: &Message<'_>) -> Result<(), ErrorCode> {
        let mut traffic = path.object(Class::SenderTspec).and_then(Traffic::parse).ok_or(ErrorCode::BAD_TSPEC)?;
        let path_mtu = path.object(Class::Adspec).and_then(Adspec::parse).and_then(Adspec::mtu);
        if let (Traffic::Packets(bucket), Some(mtu)) = (&mut traffic, path_mtu) {
            // RFC 2210, 2.3.2.
            bucket.max_packet_size = bucket.max_packet_size.min(mtu);
        }
        let grant = self.state[id].connection.wishes.timed.then(|| self.grant(id)).flatten();
        if let (Traffic::Packets(bucket), Some(grant)) = (&mut traffic, grant) {
            bucket.rate = Bandwidth::from(grant.rate).bytes_per_second();
        }
        let mut flowspec = [0; GUARANTEED_FLOWSPEC_LENGTH];
        let mut out = Writer::new(&mut flowspec);
        traffic.emit(Class::Flowspec, &mut out);
        let length = out.finish().expect("no FLOWSPEC that this writes is longer");

        let (mut room, mut reflected) = (None, [0; Grant::LENGTH]);
        let passed_on = if self.state[id].connection.wishes.bounded {
            guarantee::contract_for(path, room.insert([0; _]))?
        } else if let Some(grant) = grant {
            grant.emit(self.shared.settings.enterprise, &mut Writer::new(&mut reflected));
            &reflected[..]
        } else if let Some(status) = AdminStatus::of(path).and_then(AdminStatus::reflection) {
            status.emit(&mut Writer::new(&mut reflected));
            Object::first(&reflected).map_or(&[][..], Object::bytes)
        } else {
            &[]
        };
        if !self.state.can_store(path.state().len() + length + passed_on.len()) {
            return Err(ErrorCode::OUT_OF_STATE);
        }
        let established_style = self.established_style(id);
        let connection = &mut self.state[id].connection;
        if connection.wishes.label && !connection.is_circuit() && connection.in_label.is_none() {
            connection.in_label = Some(match self.shared.settings.egress_label {
                EgressLabel::ImplicitNull => Label::IMPLICIT_NULL,
                EgressLabel::ExplicitNull => Label::EXPLICIT_NULL,
                EgressLabel::Allocated => self.booking.allocate_label().ok_or(ErrorCode::LABEL_ALLOCATION_FAILURE)?,
            });
        }
        let wished = if connection.wishes.shared && !connection.wishes.bounded {
            Style::SharedExplicit
        } else {
            Style::FixedFilter
        };
        connection.style = established_style.unwrap_or(wished);
        self.state.store_resv(id, ResvObjects { flowspec: &flowspec[..length], recorded_route: &[], passed_on });
        self.establish(id);
        self.send_resv(id, true, &[]);
        Ok(())
    }
}
