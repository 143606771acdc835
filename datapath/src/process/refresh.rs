//! How a refresh that is due is made: whole, in a summary (RFC 2961, section 5), or not yet (RFC 8370, section 3).

use rsvpx_wire::MessageType;

use crate::engine::Engine;
use crate::tables::connection::Pace;
use crate::tables::state::EntryId;

impl Pace {
    /// After a whole message. Only a trigger may change the period.
    #[inline(always)]
    pub(super) fn after_sending(self, is_trigger: bool, neighbor_takes_long: bool) -> Self {
        match (is_trigger, neighbor_takes_long) {
            (true, true) => Self::Unconfirmed,
            (false, true) => self,
            (_, false) => Self::Short,
        }
    }
}

impl Engine {
    /// For a Path or a Resv that has not changed. `None` if that is done, and else whether the whole message that is
    /// needed is a trigger.
    pub(super) fn refresh_briefly(&mut self, id: EntryId, kind: MessageType) -> Option<bool> {
        let connection = &self.state[id].connection;
        let (sent, pace, peer) = match kind {
            MessageType::Path => (connection.path.sent_id, connection.path_pace, connection.downstream),
            _ => (connection.resv.sent_id, connection.resv_pace, Some(connection.upstream)),
        };
        let Some((sent, peer)) = sent.zip(peer) else { return Some(false) };
        let manner = self.transmitter.manner(peer);
        match pace {
            Pace::Unconfirmed | Pace::Long if !manner.long_refresh || self.shared.message_ids.is_awaited(sent) => {
                return Some(true);
            }
            Pace::Unconfirmed if self.shared.message_ids.may_be_displaced(sent) => return Some(true),
            Pace::Unconfirmed => {}
            _ if manner.bundles && self.shared.settings.summary_refresh => self.transmitter.summarize(peer, sent),
            _ => return Some(false),
        }
        let pace = if pace == Pace::Short { pace } else { Pace::Long };
        let refresh_at = self.next_refresh(id, kind, pace);
        let connection = &mut self.state[id].connection;
        match kind {
            MessageType::Path => (connection.path.refresh_at, connection.path_pace) = (refresh_at, pace),
            _ => (connection.resv.refresh_at, connection.resv_pace) = (refresh_at, pace),
        }
        None
    }
}
