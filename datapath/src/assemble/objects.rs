//! The objects of the errors and the other rarer messages that a switch sends, in the order that RFC 3209 and RFC 3473 recommend.

use std::net::Ipv4Addr;

use rsvpx_wire::{
    Adspec, Class, Enterprise, ErrorCode, ErrorSpec, FlowDescriptor, Hop, Message, Object, Route, Writer,
};

use super::neighbor_route::NeighborRoute;
use super::outgoing::Sending;
use super::splice::{hop_for_nhop, hop_for_phop, passed_on};
use crate::process::PathExtensions;
use crate::tables::connection::Connection;
use crate::tables::neighbors::NeighborKey;
use crate::tables::state::Entry;

/// The objects that follow the others in a Path that has extensions.
#[cold]
pub(super) fn path_extensions(out: &mut Writer<'_>, extensions: &PathExtensions, own: Enterprise) {
    let PathExtensions { recovery_label, upstream_label, timing, steering, deferral } = extensions;
    if let Some((label, is_generalized)) = *recovery_label {
        label.emit(Class::RecoveryLabel, is_generalized, out);
    }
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

/// RFC 5063, 4.5.1: the stored Path, with the RSVP_HOP and the label of the last Resv. The label ends the sender
/// descriptor, where only an UPSTREAM_LABEL follows it.
pub(super) fn recovery_path(out: &mut Writer<'_>, sending: Sending<'_>, entry: &Entry) {
    let path = entry.stored.path();
    for object in path.objects() {
        match object.class() {
            Some(Class::RsvpHop) => hop_for_phop(out, sending, entry),
            Some(
                Class::Integrity | Class::MessageId | Class::MessageIdAck | Class::RecoveryLabel | Class::UpstreamLabel,
            ) => {}
            _ => out.bytes(object.bytes()),
        }
    }
    if let Some(label) = entry.connection.in_label {
        label.emit(Class::RecoveryLabel, entry.connection.is_circuit(), out);
    }
    out.bytes(path.raw(Class::UpstreamLabel));
}

pub(super) fn resv_tear(
    out: &mut Writer<'_>,
    sending: Sending<'_>,
    entry: &Entry,
    flowspec: &[u8],
    cause: Option<&Message<'_>>,
) {
    entry.connection.session.emit(out);
    hop_for_phop(out, sending, entry);
    if let Some(cause) = cause {
        passed_on(out, cause.passed_on());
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
    sending: Sending<'_>,
    connection: &Connection,
    received: &Message<'_>,
    descriptor: FlowDescriptor<'_>,
) {
    connection.session.emit(out);
    hop_as_in_path(out, sending, connection);
    out.bytes(received.raw(Class::ErrorSpec));
    passed_on(out, received.passed_on());
    out.bytes(received.raw(Class::Style));
    error_flow_descriptor(out, descriptor);
}

/// A ResvErr goes to where the Resv came from, which may be another address of the NHOP. Its RSVP_HOP still has the
/// handle and the interface that the Path had.
fn hop_as_in_path(out: &mut Writer<'_>, sending: Sending<'_>, connection: &Connection) {
    let link = connection.nhop.and_then(|nhop| sending.shared.settings.links.get(nhop.link().index()));
    let unnumbered_id = link.and_then(|link| link.unnumbered).map(|ends| ends.id);
    let route =
        NeighborRoute { handle: connection.nhop.map_or(0, NeighborKey::handle), unnumbered_id, ..*sending.route };
    hop_for_nhop(out, Sending { route: &route, ..sending }, connection);
}

fn error_flow_descriptor(out: &mut Writer<'_>, descriptor: FlowDescriptor<'_>) {
    let objects = [descriptor.flowspec, Some(descriptor.filter), descriptor.label];
    objects.into_iter().flatten().for_each(|object| out.bytes(object.bytes()));
}

/// A ResvErr about a connection's own reservation.
pub(super) fn reservation_err(
    out: &mut Writer<'_>,
    sending: Sending<'_>,
    connection: &Connection,
    flowspec: &[u8],
    error: ErrorSpec,
) {
    connection.session.emit(out);
    hop_as_in_path(out, sending, connection);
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
