//! The one Resv for all the senders that share a reservation and a PHOP (RFC 3209, 4.6.4).

use arrayvec::ArrayVec;
use rsvpx_wire::{Envelope, Header, Object, Objects, Writer};

use super::outgoing::Sending;
use super::splice::{self, OnwardResv};
use crate::tables::state::{EntryId, StateTable};

const MAX_MERGED_OBJECTS: usize = 16;
const MAX_MERGED_BYTES: usize = 1024;

/// Writes all that follows the first sender's opaque objects: the other senders' opaque objects, the largest of the
/// FLOWSPECs, and each sender. Returns whether the Resv can be sent only because its recorded routes are left out.
#[cold]
pub(super) fn write(
    out: &mut Writer<'_>,
    sending: Sending<'_>,
    &OnwardResv { state, holds, id, upstream_label, .. }: &OnwardResv<'_>,
) -> bool {
    objects_of_sharers(state, id).iter().for_each(|object| out.bytes(object.bytes()));
    state[id].connection.style.emit(out);
    out.bytes(largest_flowspec(state, id));
    let senders = || [(id, &state[id])].into_iter().chain(state.sharers(id));
    let has_routes = out.attempt(|out| {
        for (sender, entry) in senders() {
            let (stored, upstream_label) =
                ((&entry.connection, entry.stored.resv()), upstream_label.filter(|_| sender == id));
            splice::filter_and_label(out, &entry.connection, entry.stored.resv().passed_on);
            splice::resv_route(out, sending, stored, || holds.get(sender), upstream_label);
        }
    });
    if !has_routes {
        senders()
            .for_each(|(_, entry)| splice::filter_and_label(out, &entry.connection, entry.stored.resv().passed_on));
    }
    !has_routes && out.finish().is_some_and(|length| Header::LENGTH + length <= Envelope::MAX_PAYLOAD)
}

/// RFC 2205, 3.10: a Resv for several senders passes on the union of their opaque objects. Returns the other senders'
/// objects that the connection `id` lacks, up to a limit, so that the senders cannot make the Resv too long to send.
fn objects_of_sharers(state: &StateTable, id: EntryId) -> ArrayVec<Object<'_>, MAX_MERGED_OBJECTS> {
    let (own, mut union, mut room) = (state[id].stored.resv().passed_on, ArrayVec::new(), MAX_MERGED_BYTES);
    let others = state.sharers(id).map(|(_, other)| other.stored.resv().passed_on).filter(|&others| others != own);
    for object in others.flat_map(Objects::new).filter(|object| object.is_merged()) {
        if let Some(left) = room.checked_sub(object.bytes().len())
            && !union.contains(&object)
            && Objects::new(own).all(|known| known != object)
            && union.try_push(object).is_ok()
        {
            room = left;
        }
    }
    union
}

fn largest_flowspec(state: &StateTable, id: EntryId) -> &[u8] {
    let others = state.sharers(id).map(|(_, other)| other.stored.resv());
    others
        .fold(state[id].stored.resv(), |largest, other| if other.rate() > largest.rate() { other } else { largest })
        .flowspec
}
