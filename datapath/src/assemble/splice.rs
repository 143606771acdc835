//! How a Path, a Resv or a PathTear goes on: as runs of the bytes that came, with a few words changed.
//!
//! This is the only way in which those messages go on, for a trigger and for a refresh, in every thread. An object that
//! the switch only passes on lies within a run, and costs no more than its copy. A Path in an odd order is first put
//! in order, which gives it one run.

use std::net::Ipv4Addr;

use rsvpx_oam::StackEntry;
use rsvpx_wire::{
    Adspec, Class, DelayTerms, Hop, HopDelay, InterfaceId, Label, Message, Object, Objects, PassedOn, PathProperties,
    ProtectionFlags, Record, Route, RouteHop, Runs, Writer,
};

use super::outgoing::Sending;
use crate::process::{OnwardRoute, PathExtensions};
use crate::tables::backup::Backup;
use crate::tables::connection::{Connection, Reservation};
use crate::tables::holds::{Hold, Holds};
use crate::tables::state::{Entry, EntryId, StateTable};
use crate::tables::stored::{ResvObjects, Stored};
use crate::time::whole_microseconds;

/// The parts of a Path that go on to the NHOP.
#[derive(Clone, Copy)]
pub(crate) struct OnwardPath<'a> {
    /// The Path's main run, less the hops of the explicit route that end at this switch.
    run: &'a [u8],
    /// The lengths of the explicit hops with which that run starts, and of the ADSPEC with which it ends.
    hops_length: usize,
    adspec_length: usize,
    recorded_route: Option<Route<'a>>,
    trailing: &'a [u8],
    route: OnwardRoute,
    pub(super) link_terms: LinkTerms,
    pub(super) extensions: Option<&'a PathExtensions>,
}

/// How the link's values in this connection's ADSPEC differ from those of other connections.
#[derive(Clone, Copy)]
pub(super) enum LinkTerms {
    Usual,
    /// The link has promised the connection this delay.
    Promised(DelayTerms),
    /// The MTU is less by the label that a local repair would push.
    RoomForBypass,
}

impl LinkTerms {
    #[inline(always)]
    fn applied_to(self, link: PathProperties) -> PathProperties {
        match self {
            Self::Usual => link,
            Self::Promised(delay) => PathProperties { delay: Some(delay), ..link },
            Self::RoomForBypass => PathProperties { mtu: link.mtu.saturating_sub(StackEntry::LENGTH as u32), ..link },
        }
    }
}

impl<'a> OnwardPath<'a> {
    #[inline(always)]
    pub(crate) fn new(path: &Message<'a>, runs: Runs<'a>, route: OnwardRoute) -> Self {
        let hops_length = route.rest.length();
        Self {
            run: &runs.main[path.raw(Class::ExplicitRoute).len() - hops_length..],
            hops_length,
            adspec_length: path.raw(Class::Adspec).len(),
            recorded_route: path.recorded_route(),
            trailing: runs.trailing,
            route,
            link_terms: LinkTerms::Usual,
            extensions: None,
        }
    }
}

#[inline(always)]
pub(super) fn path(out: &mut Writer<'_>, sending: Sending<'_>, connection: &Connection, path: &OnwardPath<'_>) {
    let (shared, route) = (sending.shared, path.route);
    connection.session.emit(out);
    hop_for_nhop(out, sending, connection);
    out.bytes(shared.time_values(sending.is_long));
    match route.inserted {
        None => Route::emit_explicit_start(&[], path.hops_length, out),
        Some(nhop) => Route::emit_explicit_start(&[RouteHop::strict(nhop.into())], path.hops_length, out),
    }
    if let Some(copy) = out.splice(path.run)
        && path.adspec_length > 0
    {
        let (start, mut link, adjusted);
        (start, link) = (path.run.len() - path.adspec_length, &sending.route.properties);
        if !matches!(path.link_terms, LinkTerms::Usual) {
            adjusted = path.link_terms.applied_to(*link);
            link = &adjusted;
        }
        Adspec::compose(&path.run[start..], link, &mut copy[start..]);
    }
    if let Some(recorded) = path.recorded_route {
        let address =
            if route.interface.is_some() { shared.settings.router_id } else { recorded_address(sending, connection) };
        recorded.emit_recorded(Record { interface: route.interface, ..Record::of(address) }, out);
    }
    out.bytes(path.trailing);
    if let Some(outlet) = connection.outlet() {
        shared.connectivity.label(outlet).emit(Class::SuggestedLabel, true, out);
    }
}

/// `opaque` are the objects to pass on of the PathTear that was received, if one was.
#[inline(always)]
pub(super) fn path_tear(
    out: &mut Writer<'_>,
    sending: Sending<'_>,
    (connection, stored): (&Connection, &Stored),
    opaque: PassedOn<'_>,
) {
    connection.session.emit(out);
    hop_for_nhop(out, sending, connection);
    passed_on(out, opaque);
    connection.sender.emit(Class::SenderTemplate, out);
    // These two objects mean nothing in a teardown, but strict routers want them.
    let [tspec, adspec] = stored.tspec_and_adspec();
    out.bytes(tspec);
    out.bytes(adspec);
}

/// What the Resv for a connection depends on, besides the connection's entry.
pub(crate) struct OnwardResv<'a> {
    pub(crate) state: &'a StateTable,
    pub(crate) holds: &'a Holds,
    pub(crate) id: EntryId,
    pub(crate) is_trigger: bool,
    pub(crate) upstream_label: Option<Label>,
    /// The RESV_CONFIRM of the Resv that was received, if it has one.
    pub(crate) confirm: &'a [u8],
}

/// The objects of a Resv before those that it passes on.
#[inline(always)]
pub(super) fn resv_start(out: &mut Writer<'_>, sending: Sending<'_>, entry: &Entry) {
    entry.connection.session.emit(out);
    hop_for_phop(out, sending, entry);
    out.bytes(sending.shared.time_values(sending.is_long));
}

/// Those of a Resv's `passed_on` objects that concern all its senders.
#[cold]
pub(super) fn passed_on_for_all(out: &mut Writer<'_>, passed_on: &[u8]) {
    Objects::new(passed_on).filter(|object| !object.is_about_one_sender()).for_each(|object| out.bytes(object.bytes()));
}

#[cold]
fn passed_on_for_one(out: &mut Writer<'_>, passed_on: &[u8]) {
    Objects::new(passed_on).filter(|object| object.is_about_one_sender()).for_each(|object| out.bytes(object.bytes()));
}

/// What a Resv says of one sender, without its recorded route.
#[inline(always)]
pub(super) fn filter_and_label(out: &mut Writer<'_>, connection: &Connection, passed_on: &[u8]) {
    connection.sender.emit(Class::FilterSpec, out);
    if let Some(label) = connection.in_label {
        label.emit(Class::Label, connection.is_circuit(), out);
    }
    if !passed_on.is_empty() {
        out.aside(|out| passed_on_for_one(out, passed_on));
    }
}

/// One sender's recorded route with this switch on top, if the sender has asked for a record.
#[inline(always)]
pub(super) fn resv_route<'a>(
    out: &mut Writer<'_>,
    sending: Sending<'_>,
    (connection, resv): (&Connection, ResvObjects<'_>),
    hold: impl FnOnce() -> Option<&'a Hold>,
    upstream_label: Option<Label>,
) {
    if !connection.options.recorded_route {
        return;
    }
    // A record begun halfway would pass for the whole route. Only a point of local repair needs one even so.
    let has_node_id = connection.options.recorded_labels && !connection.is_circuit();
    let so_far = match Object::from_checked(resv.recorded_route) {
        Some(recorded) => Route::resume(recorded, 0),
        None if connection.nhop.is_none() || has_node_id => Route::default(),
        None => return,
    };
    let label = match connection.in_label {
        Some(label) if connection.options.recorded_labels => Some((label, connection.is_circuit())),
        _ => None,
    };
    let (mut delay, mut protection) = (None, ProtectionFlags::NONE);
    if !matches!(connection.reservation, Reservation::Bandwidth) {
        std::hint::cold_path();
        match connection.reservation {
            Reservation::Protected(Backup { flags, .. }) | Reservation::Merged { protection: flags, .. } => {
                protection = flags
            }
            Reservation::DelayBound => {
                let enterprise = sending.shared.settings.enterprise;
                delay =
                    hold().map(|hold| HopDelay { enterprise, microseconds: whole_microseconds(hold.contract.promise) });
            }
            _ => {}
        }
    }
    let upstream_label = label.and(upstream_label);
    let own = Record::of(recorded_address(sending, connection));
    let node_id = has_node_id.then_some(sending.shared.settings.router_id);
    so_far.emit_recorded(Record { node_id, label, upstream_label, delay, protection, ..own }, out);
}

/// The RSVP_HOP of a message that follows the Path. It names the port or the unnumbered link that the data will take.
#[inline(always)]
pub(super) fn hop_for_nhop(out: &mut Writer<'_>, sending: Sending<'_>, connection: &Connection) {
    let hop = Hop { address: sending.route.source, handle: sending.route.handle, tlvs: &[] };
    let interface = match connection.outlet() {
        Some(outlet) => Some(sending.shared.connectivity.port(outlet.port).settings.id),
        None => sending.route.unnumbered_id,
    };
    match interface {
        None => hop.emit(out),
        Some(id) => hop.emit_with(InterfaceId { node: sending.shared.settings.router_id, id }, out),
    }
}

/// Returns the handle and the interface as the PHOP's own RSVP_HOP gave them.
#[inline(always)]
pub(super) fn hop_for_phop(out: &mut Writer<'_>, sending: Sending<'_>, entry: &Entry) {
    let (handle, tlvs) = entry.stored.handle_and_tlvs();
    Hop { address: sending.route.source, handle, tlvs }.emit(out);
}

#[inline(always)]
pub(super) fn passed_on(out: &mut Writer<'_>, objects: PassedOn<'_>) {
    for object in objects {
        out.bytes(object.bytes());
    }
}

/// A circuit's RRO records addresses of the user plane.
#[inline(always)]
fn recorded_address(sending: Sending<'_>, connection: &Connection) -> Ipv4Addr {
    if connection.is_circuit() { sending.shared.settings.router_id } else { sending.route.source }
}
