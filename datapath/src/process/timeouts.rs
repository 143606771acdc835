//! Soft state: what is refreshed, and what expires.

use rsvpx_wire::{ErrorCode, MessageType};

use crate::counters::Event;
use crate::engine::Engine;
use crate::tables::connection::{Connection, Pace, Phase};
use crate::tables::state::EntryId;

impl Engine {
    /// The wheel is lazy, so nothing may be due, or the entry may be another's by now.
    pub(crate) fn on_timer(&mut self, id: EntryId) {
        let Connection { phase, session, path, resv, resv_unsent, .. } = self.state[id].connection;
        if matches!(phase, Phase::Null | Phase::SoftwareCtrl) {
            return;
        }
        if path.expires_at.min(resv.expires_at) <= self.now && self.state[id].connection.wishes.timed {
            self.keep_window_a_while(id);
        }
        let is_unconfirmed = phase == Phase::Reserved && resv.expires_at <= self.now;
        if path.expires_at <= self.now || is_unconfirmed {
            self.counters.note(Event::PathExpired);
            self.tear_path(id, None);
        } else {
            if resv.expires_at <= self.now {
                self.counters.note(Event::ResvExpired);
                self.tear_reservation(id, None);
                if self.state[id].connection.wishes.timed {
                    self.abandon_timed_call(id);
                    return self.release_if_empty(session);
                }
            } else if resv.refresh_at <= self.now {
                let whole = if resv_unsent { Some(true) } else { self.refresh_briefly(id, MessageType::Resv) };
                whole.into_iter().for_each(|is_trigger| self.send_resv(id, is_trigger, &[]));
            }
            if path.refresh_at <= self.now
                && let Some(is_trigger) = self.refresh_briefly(id, MessageType::Path)
            {
                self.resend_path(id, is_trigger);
            } else {
                self.arm_timer(id);
            }
        }
        if self.is_software {
            self.release_if_empty(session);
        }
    }

    /// Its window was for one route only.
    fn abandon_timed_call(&mut self, id: EntryId) {
        self.abandon_path(id, ErrorCode::NO_ROUTE);
        self.tear_path(id, None);
    }

    /// Sends the stored Path again. If routing has changed since, the connection follows it (RFC 2205, 3.6).
    pub(crate) fn resend_path(&mut self, id: EntryId, is_trigger: bool) {
        let stored = self.state[id].stored.clone();
        let connection = self.state[id].connection;
        let path = stored.path();
        match self.next_hop(connection.session, connection.upstream, &path) {
            Ok(Some(onward)) if connection.is_same_neighbor(connection.downstream, onward.next.peer) => {
                self.state[id].connection.downstream = Some(onward.next.peer);
                self.send_path(id, &path, onward.route, is_trigger);
                self.arm_timer(id);
            }
            // RFC 3473, section 9: a fault of the control channel leaves the circuit alone.
            Err(_) if connection.is_circuit() => {
                self.state[id].connection.path.refresh_at = self.next_refresh(id, MessageType::Path, Pace::Short);
                self.arm_timer(id);
            }
            Ok(Some(onward))
                if connection.wishes.bounded
                    && !self.is_software
                    && self.shared.has_deadlines(onward.next.peer.link()) =>
            {
                let path = &mut self.state[id].connection.path;
                // Without its identifier, the refresh that is due there is a whole one.
                self.shared.message_ids.forget(path.sent_id.take());
                path.refresh_at = self.now;
                self.arm_timer(id);
                self.hand_over_session(id);
            }
            _ if connection.wishes.timed => self.abandon_timed_call(id),
            _ => {
                if let Err(refusal) = self.move_connection(id, connection.afresh(), &path) {
                    self.send_path_err(connection.upstream, &path, refusal, self.frees_refused_paths(&path));
                }
            }
        }
    }
}
