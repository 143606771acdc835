//! Soft state: what is refreshed, and what expires.

use rsvpx_wire::{Class, MessageType};

use super::next_hop;
use crate::counters::Event;
use crate::engine::Engine;
use crate::tables::connection::{Connection, Phase, SoftState};
use crate::tables::state::EntryId;

impl Engine {
    /// The wheel is lazy, so nothing may be due, or the entry may be another's by now.
    pub(crate) fn on_timer(&mut self, id: EntryId) {
        let Connection { phase, session, path, resv, resv_unsent, .. } = self.state[id].connection;
        if matches!(phase, Phase::Null | Phase::SoftwareCtrl) {
            return;
        }
        let is_unconfirmed = phase == Phase::Reserved && resv.expires_at <= self.now;
        if path.expires_at <= self.now || is_unconfirmed {
            self.counters.note(Event::PathExpired);
            self.tear_path(id, None);
        } else {
            if resv.expires_at <= self.now {
                self.counters.note(Event::ResvExpired);
                self.tear_reservation(id, None);
            } else if resv.refresh_at <= self.now {
                self.send_resv(id, resv_unsent, &[]);
            }
            if path.refresh_at <= self.now {
                self.resend_path(id, false);
            } else {
                self.arm_timer(id);
            }
        }
        if self.is_software {
            self.release_if_empty(session);
        }
    }

    /// Sends the stored Path again. If routing has changed since, the connection follows it (RFC 2205, 3.6).
    pub(super) fn resend_path(&mut self, id: EntryId, is_trigger: bool) {
        let stored = self.state[id].stored.clone();
        let connection = self.state[id].connection;
        let path = stored.path();
        match next_hop::select(&mut self.router, connection.session.destination(), path.object(Class::ExplicitRoute)) {
            Ok(Some(onward)) if connection.is_same_neighbor(connection.downstream, onward.next.peer) => {
                self.state[id].connection.downstream = Some(onward.next.peer);
                self.send_path(id, &path, onward.route, is_trigger);
                self.arm_timer(id);
            }
            // RFC 3473, section 9: a fault of the control channel leaves the circuit alone.
            Err(_) if connection.is_circuit() => {
                self.state[id].connection.path.refresh_at = self.next_refresh(id, MessageType::Path);
                self.arm_timer(id);
            }
            Ok(Some(onward))
                if connection.wishes.bounded
                    && !self.is_software
                    && self.shared.has_deadlines(onward.next.peer.link()) =>
            {
                self.state[id].connection.path.refresh_at = self.now;
                self.arm_timer(id);
                self.hand_over_session(id);
            }
            _ => {
                let heard = SoftState {
                    expires_at: connection.path.expires_at,
                    heard_id: connection.path.heard_id,
                    ..SoftState::ABSENT
                };
                let new = Connection::new(connection.session, connection.sender, connection.upstream);
                if let Err(refusal) =
                    self.move_connection(id, Connection { ttl: connection.ttl, path: heard, ..new }, &path)
                {
                    self.send_path_err(connection.upstream, &path, refusal, self.frees_refused_paths(&path));
                }
            }
        }
    }
}
