//! How a session moves to the control thread (SOFTWARE_CTRL), and back when it has ended there.
//!
//! The worker keeps a marker in its table and sends the session's messages on, so they stay in order.

use std::time::Duration;

use rsvpx_wire::MessageType::{Hello, Path, PathErr, PathTear, Resv, ResvErr, ResvTear};
use rsvpx_wire::Session;

use super::{Arrival, Engine, Inbound};
use crate::counters::{DropCause, Event};
use crate::mail::Letter;
use crate::tables::connection::{Connection, Phase};
use crate::tables::holds::Hold;
use crate::tables::state::{Entry, EntryId, SessionHash};

/// Lets a session's last frames leave, by way of another worker, before its owner may start it anew.
const RELEASE_DELAY: Duration = Duration::from_millis(5);
const MAX_DELAYED_RELEASES: usize = 4096;

impl Engine {
    /// Sends a message to the control thread, after the connections of its session if it may change them.
    #[cold]
    pub(crate) fn hand_over(&mut self, inbound: &Inbound<'_>) {
        let software = self.shared.software();
        // The last of the room is for Hellos.
        let (is_hello, length) = (inbound.header.kind() == Hello, inbound.header.bytes().len());
        if !((is_hello || self.mail.has_room(software)) && self.is_within_its_share(&inbound.arrival, length, is_hello))
        {
            return self.counters.dropped(DropCause::RingFull);
        }
        let concerns_state = matches!(inbound.header.kind(), Path | Resv | PathTear | ResvTear | PathErr | ResvErr);
        let marker = inbound.session.filter(|_| concerns_state).map(|session| self.leave_marker(session, inbound.hash));
        if marker == Some(None) {
            return self.counters.dropped(DropCause::TableFull);
        }
        let number = self.post(
            software,
            Letter::Message(Arrival { is_backlogged: false, ..inbound.arrival }),
            inbound.header.bytes(),
        );
        if let Some((marker, number)) = marker.flatten().zip(number) {
            self.state[marker].last_letter = number;
        }
    }

    /// Gives a connection's session to the control thread without a message, if that has room for it now.
    #[cold]
    pub(crate) fn hand_over_session(&mut self, id: EntryId) {
        let (session, software) = (self.state[id].connection.session, self.shared.software());
        if self.mail.has_room(software)
            && let Some(marker) = self.leave_marker(session, self.shared.hash(session))
        {
            self.state[marker].last_letter = self.mail.letters_written(software);
        }
    }

    fn leave_marker(&mut self, session: Session, hash: SessionHash) -> Option<EntryId> {
        if let Some(first) = self.state.find_session(session, hash) {
            if self.state[first].connection.phase == Phase::SoftwareCtrl {
                return Some(first);
            }
            let ids: Vec<EntryId> = self.state.ring(first).collect();
            let entries = ids.iter().map(|&id| (self.state[id].clone(), self.holds.take(id))).collect();
            ids.into_iter().for_each(|id| self.state.remove(id));
            // The control thread must find in the shared tables what this thread has freed.
            self.booking.settle();
            self.post(self.shared.software(), Letter::Adopt(entries), &[]);
            self.counters.note(Event::MovedToSoftware);
        }
        self.state.insert(hash, None, Connection::marker(session, Phase::SoftwareCtrl))
    }

    pub(super) fn adopt(&mut self, entries: &[(Entry, Option<Hold>)]) {
        let mut previous = None;
        for (Entry { connection, stored, .. }, hold) in entries {
            let id = self.state.insert(self.shared.hash(connection.session), previous, *connection);
            let id = id.expect("the control thread's table has room for every connection");
            self.state.store_whole(id, stored.clone());
            hold.iter().for_each(|&hold| _ = self.holds.put(id, hold));
            self.timers.fire_by(id, connection.next_deadline());
            previous = Some(id);
        }
    }

    /// On the control thread, after anything that may have ended a session.
    pub(crate) fn release_if_empty(&mut self, session: Session) {
        let hash = self.shared.hash(session);
        if self.shared.settings.fast_path && self.state.find_session(session, hash).is_none() {
            self.releases.push_back((self.now + RELEASE_DELAY, session, self.letters_read[self.shared.owner(hash)]));
        }
    }

    #[inline]
    pub(super) fn send_releases(&mut self) {
        while let Some(&(due, session, last_letter)) = self.releases.front()
            && (due <= self.now || self.releases.len() > MAX_DELAYED_RELEASES)
        {
            let owner = self.shared.owner(self.shared.hash(session));
            if self.mail.write(owner, Letter::Release(session, last_letter), &[]).is_none() {
                break;
            }
            self.releases.pop_front();
        }
    }

    /// The marker stays if the control thread had yet to read one of the session's letters.
    pub(super) fn take_back(&mut self, session: Session, letters_read: u32) {
        if let Some(marker) = self.state.find_session(session, self.shared.hash(session))
            && self.state[marker].connection.phase == Phase::SoftwareCtrl
            && letters_read.wrapping_sub(self.state[marker].last_letter).cast_signed() >= 0
        {
            self.state.remove(marker);
        }
    }
}
