//! The three messages of a call on their way on: whom each is addressed to, and how it is numbered.
//!
//! The functions that send them are compiled once for each kind of processor, and are never inlined. Rust
//! promises that a `&mut` argument overlaps no other, so the compiler knows that no write to the assembler changes the
//! connection, and reads each field once.

use multiversion::multiversion;
use rsvpx_wire::{Deferral, Message, MessageType, Object, PassedOn, Runs};

use super::assembler::Assembler;
use super::decisions::DecisionSources;
use super::outgoing::{Addressing, Numbering, Outgoing, Sending};
use super::splice::{self, LinkTerms, OnwardPath, OnwardResv};
use super::{merged_detours, objects, shared_resv};
use crate::process::{OnwardRoute, PathExtensions, Sent};
use crate::tables::connection::{Connection, RefreshPeriod, Reservation};
use crate::tables::state::{Entry, EntryId};

impl Assembler {
    /// Sends on the connection's Path, which need not be the one that was received. A Path in an odd order is put in order first.
    pub(crate) fn any_path(
        &mut self,
        sources: DecisionSources<'_>,
        id: EntryId,
        is_trigger: bool,
        route: OnwardRoute,
    ) -> Sent {
        let Entry { connection, stored, .. } = &sources.state[id];
        let stored_path;
        let path = match sources.received(MessageType::Path).filter(|received| received.state() == stored.path_bytes())
        {
            Some(received) => received,
            None => {
                stored_path = stored.path();
                &stored_path
            }
        };
        let merged =
            if sources.state.is_alone(id) { None } else { merged_detours::objects_of(sources.state, id, path) };
        let merged = merged.as_ref().and_then(|objects| Message::from_objects(MessageType::Path, objects).ok());
        let path = merged.as_ref().unwrap_or(path);
        // A Path that has waited here gets a new DEFERRAL among its extensions.
        let is_kept = |object: &Object<'_>| {
            connection.waited_microseconds == 0
                || Deferral::parse(*object, sources.shared.settings.enterprise).is_none()
        };
        // A RECOVERY_LABEL is the only extension that a worker's Path can have.
        let recovery =
            connection.recovery_label().map(|it| PathExtensions { recovery_label: Some(it), ..<_>::default() });
        let sources = DecisionSources { extensions: sources.extensions.or(recovery.as_ref()), ..sources };
        let mut room = std::mem::take(&mut self.gathered);
        let runs = path.runs().unwrap_or_else(|| Runs::gather(path, is_kept, &mut room));
        let sent = self.path(sources, id, is_trigger, OnwardPath::new(path, runs, route));
        self.gathered = room;
        sent
    }

    #[inline(always)]
    pub(crate) fn path<'a>(
        &mut self,
        sources: DecisionSources<'a>,
        id: EntryId,
        is_trigger: bool,
        mut path: OnwardPath<'a>,
    ) -> Sent {
        let connection = &sources.state[id].connection;
        if !matches!(connection.reservation, Reservation::Bandwidth) {
            std::hint::cold_path();
            path.link_terms = match connection.reservation {
                Reservation::DelayBound => {
                    sources.holds.newest(id).map_or(LinkTerms::Usual, |hold| LinkTerms::Promised(hold.advertised))
                }
                Reservation::Protected(_) => LinkTerms::RoomForBypass,
                _ => LinkTerms::Usual,
            };
        }
        path.extensions = sources.extensions;
        send_path(self, connection, is_trigger, &path)
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+movbe+popcnt"))]
fn send_path(assembler: &mut Assembler, connection: &Connection, is_trigger: bool, path: &OnwardPath<'_>) -> Sent {
    along_the_data(
        MessageType::Path,
        connection,
        #[inline(always)]
        |outgoing| assemble_path(assembler, outgoing, connection, is_trigger, path),
    )
}

#[inline(always)]
fn assemble_path(
    assembler: &mut Assembler,
    outgoing: Outgoing,
    connection: &Connection,
    is_trigger: bool,
    path: &OnwardPath<'_>,
) -> Sent {
    let mut numbering = Numbering::of(connection.path.sent_id, is_trigger);
    if connection.is_timed() {
        std::hint::cold_path();
        // A timed Path that was retransmitted as it is would name a later window.
        numbering = Numbering::None;
    }
    assembler.send(
        outgoing,
        numbering,
        #[inline(always)]
        |out, mut sending| {
            sending.is_long = sending.is_long
                && (is_trigger || connection.path_period != RefreshPeriod::Short)
                && !connection.is_timed();
            splice::path(out, sending, connection, path);
            if let Some(extensions) = path.extensions {
                out.aside(|out| objects::path_extensions(out, extensions, sending.shared.settings.enterprise));
            }
        },
    )
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+movbe+popcnt"))]
pub(crate) fn send_resv(assembler: &mut Assembler, entry: &Entry, onward: &OnwardResv<'_>) -> Sent {
    let (connection, mut without_route) = (&entry.connection, false);
    let sent = assembler.send(
        Outgoing::to_neighbor(MessageType::Resv, connection.phop),
        Numbering::of(connection.resv.sent_id, onward.is_trigger),
        #[inline(always)]
        |out, mut sending| {
            sending.is_long = sending.is_long && (onward.is_trigger || connection.resv_period != RefreshPeriod::Short);
            splice::resv_start(out, sending, entry);
            let resv = entry.stored.resv();
            if !onward.confirm.is_empty() || !resv.passed_on.is_empty() {
                std::hint::cold_path();
                out.bytes(onward.confirm);
                out.aside(|out| splice::passed_on_for_all(out, resv.passed_on));
            }
            if !entry.is_alone(onward.id) {
                // A reference to `sending` itself would keep the writer out of the registers too.
                let Sending { shared, route, is_long } = sending;
                without_route = out.aside(|out| shared_resv::write(out, Sending { shared, route, is_long }, onward));
                return;
            }
            connection.style.emit(out);
            out.bytes(resv.flowspec);
            splice::filter_and_label(out, connection, resv.passed_on);
            splice::resv_route(out, sending, (connection, resv), || onward.holds.get(onward.id), onward.upstream_label);
        },
    );
    if without_route { Sent { without_route, ..sent } } else { sent }
}

/// `opaque` are the objects to pass on of the PathTear that was received, if one was.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+movbe+popcnt"))]
pub(crate) fn send_path_tear(assembler: &mut Assembler, entry: &Entry, opaque: PassedOn<'_>) {
    along_the_data(
        MessageType::PathTear,
        &entry.connection,
        #[inline(always)]
        |outgoing| {
            assembler.send(
                outgoing,
                Numbering::Trigger(entry.connection.path.sent_id),
                #[inline(always)]
                |out, sending| splice::path_tear(out, sending, (&entry.connection, &entry.stored), opaque),
            )
        },
    );
}

/// A Path or PathTear is addressed as its data is. A circuit's cannot be, and goes to the NHOP (RFC 3473, 10.2).
///
/// Each of the two has its own call of `send`, so that an inlined `send` knows how the headers look.
#[inline(always)]
fn along_the_data(kind: MessageType, connection: &Connection, send: impl FnOnce(Outgoing) -> Sent) -> Sent {
    let (Some(neighbor), ttl) = (connection.nhop, connection.ttl) else { return Sent::default() };
    if connection.is_circuit() {
        return send(Outgoing { kind, neighbor, addressing: Addressing::Neighbor { ttl } });
    }
    let (source, destination) = (connection.sender.address(), connection.session.destination());
    send(Outgoing { kind, neighbor, addressing: Addressing::Beyond { source, destination, ttl, router_alert: true } })
}
