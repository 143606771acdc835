//! The objects of each message that a switch sends, in the order that RFC 3209 and RFC 3473 recommend.

use std::net::Ipv4Addr;

use rsvpx_wire::{
    Adspec, Class, Deferral, Enterprise, ErrorCode, ErrorSpec, FlowDescriptor, Hop, HopDelay, InterfaceId, Label,
    Message, Object, Record, Route, RouteHop, Writer,
};

use super::outgoing::Sending;
use crate::process::{OnwardRoute, PathExtensions};
use crate::services::shared::Shared;
use crate::tables::connection::Connection;
use crate::tables::holds::Hold;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::Entry;
use crate::time::whole_microseconds;

#[inline(always)]
fn hop_for_nhop(out: &mut Writer<'_>, sending: Sending, shared: &Shared, connection: &Connection) {
    let hop = Hop { address: sending.source, handle: connection.nhop.map_or(0, NeighborKey::handle), tlvs: &[] };
    match connection.outlet() {
        None => match connection.nhop.and_then(|neighbor| shared.settings.links[neighbor.link().index()].unnumbered) {
            None => hop.emit(out),
            Some(ends) => {
                Hop { tlvs: &InterfaceId { node: shared.settings.router_id, id: ends.id }.to_tlv(), ..hop }.emit(out)
            }
        },
        Some(outlet) => {
            let id = shared.connectivity.port(outlet.port).settings.id;
            Hop { tlvs: &InterfaceId { node: shared.settings.router_id, id }.to_tlv(), ..hop }.emit(out);
        }
    }
}

/// Returns the handle and the interface as the neighbour's own RSVP_HOP gave them.
#[inline(always)]
fn hop_in_answer(out: &mut Writer<'_>, sending: Sending, theirs: Option<Hop<'_>>) {
    let (handle, tlvs) = theirs.map_or((0, &[][..]), |hop| (hop.handle, hop.tlvs));
    Hop { address: sending.source, handle, tlvs }.emit(out);
}

#[inline(always)]
fn passed_on(out: &mut Writer<'_>, message: &Message<'_>) {
    message.passed_on().for_each(|object| out.bytes(object.bytes()));
}

#[inline(always)]
pub(super) fn path(
    out: &mut Writer<'_>,
    sending: Sending,
    shared: &Shared,
    connection: &Connection,
    received: &Message<'_>,
    onward: OnwardRoute,
) {
    connection.session.emit(out);
    hop_for_nhop(out, sending, shared, connection);
    out.bytes(shared.time_values(sending.is_long));
    onward.rest.within(received).emit_explicit(onward.inserted.map(RouteHop::strict).as_slice(), out);
    out.bytes(received.raw(Class::LabelRequest));
    out.bytes(received.raw(Class::SessionAttribute));
    let is_replaced = |object: &Object<'_>| {
        connection.waited_microseconds > 0 && Deferral::parse(*object, shared.settings.enterprise).is_some()
    };
    received.passed_on().filter(|object| !is_replaced(object)).for_each(|object| out.bytes(object.bytes()));
    connection.sender.emit(Class::SenderTemplate, out);
    out.bytes(received.raw(Class::SenderTspec));
    if let Some(adspec) = received.object(Class::Adspec) {
        Adspec::emit_composed(adspec, sending.link, out);
    }
    if let Some(recorded) = received.object(Class::RecordRoute).filter(|_| sending.record_route) {
        let address =
            onward.interface.map_or(recorded_address(sending, shared, connection), |_| shared.settings.router_id);
        Route::resume(recorded, 0).emit_recorded(Record { interface: onward.interface, ..Record::of(address) }, out);
    }
    if let Some(outlet) = connection.outlet() {
        shared.connectivity.label(outlet).emit(Class::SuggestedLabel, true, out);
    }
}

/// The objects that follow the others in a Path that has extensions.
#[cold]
pub(super) fn path_extensions(out: &mut Writer<'_>, extensions: &PathExtensions, own: Enterprise) {
    let PathExtensions { upstream_label, timing, steering, deferral } = extensions;
    if let Some(label) = upstream_label {
        label.emit(Class::UpstreamLabel, true, out);
    }
    if let Some(timing) = timing {
        timing.emit(own, out);
    }
    if let Some(steering) = steering {
        steering.emit(own, out);
    }
    if let Some(deferral) = deferral {
        deferral.emit(own, out);
    }
}

/// A circuit's RRO records addresses of the user plane.
#[inline]
fn recorded_address(sending: Sending, shared: &Shared, connection: &Connection) -> Ipv4Addr {
    if connection.is_circuit() { shared.settings.router_id } else { sending.source }
}

/// `cause` is the PathTear that was received, if one was.
#[inline(always)]
pub(super) fn path_tear(
    out: &mut Writer<'_>,
    sending: Sending,
    shared: &Shared,
    entry: &Entry,
    cause: Option<&Message<'_>>,
) {
    entry.connection.session.emit(out);
    hop_for_nhop(out, sending, shared, &entry.connection);
    if let Some(cause) = cause {
        passed_on(out, cause);
    }
    entry.connection.sender.emit(Class::SenderTemplate, out);
    // These two objects mean nothing in a teardown, but strict routers want them.
    out.bytes(entry.stored.tspec());
    out.bytes(entry.stored.adspec());
}

/// The start of a Resv. [`resv_sender`] follows, once for each sender.
#[inline(always)]
pub(super) fn resv(
    out: &mut Writer<'_>,
    sending: Sending,
    shared: &Shared,
    entry: &Entry,
    flowspec: &[u8],
    confirm: &[u8],
    of_sharers: &[Object<'_>],
) {
    entry.connection.session.emit(out);
    hop_in_answer(out, sending, entry.stored.previous_hop());
    out.bytes(shared.time_values(sending.is_long));
    out.bytes(confirm);
    out.bytes(entry.stored.resv().passed_on);
    of_sharers.iter().for_each(|object| out.bytes(object.bytes()));
    entry.connection.style.emit(out);
    out.bytes(flowspec);
}

#[inline(always)]
pub(super) fn resv_sender<'a>(
    out: &mut Writer<'_>,
    sending: Sending,
    shared: &Shared,
    entry: &Entry,
    hold: impl FnOnce() -> Option<&'a Hold>,
    upstream_label: Option<Label>,
) {
    let connection = &entry.connection;
    connection.sender.emit(Class::FilterSpec, out);
    if let Some(label) = connection.in_label {
        label.emit(Class::Label, connection.is_circuit(), out);
    }
    if connection.options.recorded_route && sending.record_route {
        // Only the egress starts a record: one begun halfway would pass for the whole route.
        let so_far = match Object::first(entry.stored.resv().recorded_route) {
            Some(recorded) => Route::resume(recorded, 0),
            None if connection.nhop.is_none() => Route::default(),
            None => return,
        };
        let label = connection.in_label.filter(|_| connection.options.recorded_labels);
        let label = label.map(|label| (label, connection.is_circuit()));
        let delay = connection.is_bounded().then(hold).flatten().map(|hold| HopDelay {
            enterprise: shared.settings.enterprise,
            microseconds: whole_microseconds(hold.contract.promise),
        });
        let upstream_label = upstream_label.filter(|_| label.is_some());
        so_far.emit_recorded(
            Record { label, upstream_label, delay, ..Record::of(recorded_address(sending, shared, connection)) },
            out,
        );
    }
}

#[inline]
pub(super) fn resv_tear(
    out: &mut Writer<'_>,
    sending: Sending,
    entry: &Entry,
    flowspec: &[u8],
    cause: Option<&Message<'_>>,
) {
    entry.connection.session.emit(out);
    hop_in_answer(out, sending, entry.stored.previous_hop());
    if let Some(cause) = cause {
        passed_on(out, cause);
    }
    entry.connection.style.emit(out);
    out.bytes(flowspec);
    entry.connection.sender.emit(Class::FilterSpec, out);
}

/// `offending` is an explicit route from the subobject that could not be followed (RFC 3209, 4.3.6).
pub(super) fn path_err(out: &mut Writer<'_>, path: &Message<'_>, error: ErrorSpec, offending: Route<'_>) {
    out.bytes(path.raw(Class::Session));
    error.emit(out);
    offending.emit_explicit(&[], out);
    out.bytes(path.raw(Class::SenderTemplate));
    out.bytes(path.raw(Class::SenderTspec));
    if path.object(Class::Adspec).and_then(Adspec::parse).is_some() {
        out.bytes(path.raw(Class::Adspec));
    }
}

/// A ResvErr about one flow descriptor of a Resv, or else about its first.
pub(super) fn resv_err(
    out: &mut Writer<'_>,
    hop: Hop<'_>,
    resv: &Message<'_>,
    error: ErrorSpec,
    descriptor: Option<FlowDescriptor<'_>>,
) {
    out.bytes(resv.raw(Class::Session));
    hop.emit(out);
    error.emit(out);
    out.bytes(resv.raw(Class::Style));
    match descriptor {
        Some(descriptor) => error_flow_descriptor(out, descriptor),
        None => [Class::Flowspec, Class::FilterSpec].into_iter().for_each(|class| out.bytes(resv.raw(class))),
    }
}

/// The part of a received ResvErr that concerns one connection.
pub(super) fn forwarded_resv_err(
    out: &mut Writer<'_>,
    sending: Sending,
    shared: &Shared,
    connection: &Connection,
    received: &Message<'_>,
    descriptor: FlowDescriptor<'_>,
) {
    connection.session.emit(out);
    hop_for_nhop(out, sending, shared, connection);
    out.bytes(received.raw(Class::ErrorSpec));
    passed_on(out, received);
    out.bytes(received.raw(Class::Style));
    error_flow_descriptor(out, descriptor);
}

fn error_flow_descriptor(out: &mut Writer<'_>, descriptor: FlowDescriptor<'_>) {
    let objects = [descriptor.flowspec, Some(descriptor.filter), descriptor.label];
    objects.into_iter().flatten().for_each(|object| out.bytes(object.bytes()));
}

/// A ResvErr about a connection's own reservation.
pub(super) fn reservation_err(
    out: &mut Writer<'_>,
    sending: Sending,
    shared: &Shared,
    connection: &Connection,
    flowspec: &[u8],
    error: ErrorSpec,
) {
    connection.session.emit(out);
    hop_for_nhop(out, sending, shared, connection);
    error.emit(out);
    connection.style.emit(out);
    out.bytes(flowspec);
    connection.sender.emit(Class::FilterSpec, out);
}

/// RFC 3473, 4.3.1: the downstream notification about a connection's own reservation.
pub(super) fn reservation_notice(out: &mut Writer<'_>, connection: &Connection, flowspec: &[u8], error: ErrorSpec) {
    error.emit(out);
    connection.session.emit(out);
    out.bytes(flowspec);
    connection.sender.emit(Class::FilterSpec, out);
}

/// RFC 3473, 4.3.1: the downstream notification about one flow descriptor of a Resv, or else about its first.
pub(super) fn resv_notice(
    out: &mut Writer<'_>,
    resv: &Message<'_>,
    descriptor: Option<FlowDescriptor<'_>>,
    error: ErrorSpec,
) {
    error.emit(out);
    out.bytes(resv.raw(Class::Session));
    let first = [resv.object(Class::Flowspec), resv.object(Class::FilterSpec)];
    let objects = descriptor.map_or(first, |descriptor| [descriptor.flowspec, Some(descriptor.filter)]);
    objects.into_iter().flatten().for_each(|object| out.bytes(object.bytes()));
}

/// RFC 3473, 4.3.1: the upstream notification about a Path.
pub(super) fn path_notice(out: &mut Writer<'_>, path: &Message<'_>, error: ErrorSpec) {
    error.emit(out);
    [Class::Session, Class::SenderTemplate, Class::SenderTspec]
        .into_iter()
        .for_each(|class| out.bytes(path.raw(class)));
}

/// Cisco's answer to a ResvTear that has a RESV_CONFIRM.
pub(super) fn resv_tear_conf(out: &mut Writer<'_>, tear: &Message<'_>, node: Ipv4Addr) {
    out.bytes(tear.raw(Class::Session));
    ErrorSpec { node, flags: 0, error: ErrorCode::CONFIRMATION }.emit(out);
    [Class::ResvConfirm, Class::Style].into_iter().for_each(|class| out.bytes(tear.raw(class)));
    let is_descriptor = |object: &Object<'_>| matches!(object.class(), Some(Class::Flowspec | Class::FilterSpec));
    tear.objects().filter(is_descriptor).for_each(|object| out.bytes(object.bytes()));
}

/// A message that goes on as it came, less what concerned only the last hop.
pub fn forwarded(out: &mut Writer<'_>, message: &Message<'_>) {
    let travels = |object: &Object<'_>| match object.class() {
        Some(Class::Null | Class::Integrity | Class::MessageId | Class::MessageIdAck) => false,
        Some(_) => true,
        None => object.is_passed_on(),
    };
    message.objects().filter(travels).for_each(|object| out.bytes(object.bytes()));
}
