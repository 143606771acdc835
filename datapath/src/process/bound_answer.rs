//! The objects with which a Resv answers a delay bound: the route that the Path took, and its final ADSPEC.

use arrayvec::ArrayVec;
use rsvpx_wire::{Class, ErrorCode, Message, Route, RouteHop, Writer};

/// A longer route is left out.
const MAX_HOPS: usize = 64;

#[inline]
pub(super) fn bound_answer_in<'a>(resv: &Message<'a>) -> [&'a [u8]; 2] {
    if resv.has(Class::Adspec) { [resv.raw(Class::ExplicitRoute), resv.raw(Class::Adspec)] } else { [&[]; 2] }
}

pub(super) fn longest_bound_answer_for(path: &Message<'_>) -> usize {
    path.raw(Class::Adspec).len() + path.raw(Class::RecordRoute).len() + RouteHop::LENGTH
}

/// The egress's answer. An LSP's Resv records the route anyway, so only a plain flow's gets an explicit one.
pub(super) fn bound_answer_for<'a>(path: &Message<'_>, room: &'a mut [u8; 1024]) -> Result<&'a [u8], ErrorCode> {
    let mut out = Writer::new(room);
    let recorded = path.object(Class::RecordRoute).filter(|_| !path.has(Class::LabelRequest));
    if let Some((recorded, session)) = recorded.and_then(Route::parse).zip(path.session()) {
        let backwards = [session.destination()].into_iter().chain(recorded.addresses());
        let mut hops: ArrayVec<_, { MAX_HOPS + 1 }> = backwards.take(MAX_HOPS + 1).map(RouteHop::strict).collect();
        hops.reverse();
        Route::default().emit_explicit(if hops.is_full() { &[] } else { &hops }, &mut out);
    }
    out.bytes(path.raw(Class::Adspec));
    out.finish().map(|length| &room[..length]).ok_or(ErrorCode::BAD_ADSPEC)
}
