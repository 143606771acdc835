//! The record that dispatch hands to the state machine for each message.

use rsvpx_wire::{Header, Session};

use crate::services::arrival::Arrival;
use crate::services::shared::Shared;
use crate::tables::state::SessionHash;

/// A message of which only the common header has been checked.
#[derive(Clone, Copy)]
pub struct Inbound<'a> {
    pub header: Header<'a>,
    pub arrival: Arrival,
    pub session: Option<Session>,
    pub(crate) hash: SessionHash,
}

impl<'a> Inbound<'a> {
    #[inline(always)]
    pub fn new(shared: &Shared, arrival: Arrival, header: Header<'a>) -> Self {
        let session = header.peek_session();
        Self { header, arrival, session, hash: shared.hash(session.unwrap_or_default()) }
    }

    /// The thread that must process the message. One without a session stays with the `receiver`, if that is a worker.
    #[inline(always)]
    pub(super) fn owner(&self, shared: &Shared, receiver: usize) -> usize {
        if self.session.is_none() && shared.settings.fast_path { receiver } else { shared.owner(self.hash) }
    }
}
