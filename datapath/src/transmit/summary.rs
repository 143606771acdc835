//! Srefresh messages that leave (RFC 2961, 5.3). Each refresh that is due waits a moment for company.

use std::time::Duration;

use rsvpx_wire::{MessageId, MessageType};

use super::peers::MAX_PEERS;
use super::{Numbering, Outgoing, Transmitter};
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::PeerKey;
use crate::time::Time;

/// Or a twentieth of the refresh period, if that is less.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// The IP header, the common header and the start of the list.
const OVERHEAD: usize = 36;

#[derive(Default)]
pub(super) struct Summary(Vec<u32>);

impl Transmitter {
    pub(crate) fn summarize(&mut self, key: PeerKey, id: OwnId) {
        let index = self.peer(key);
        let Summary(ids) = self.summaries.entry(key).or_default();
        ids.push(id.number());
        if OVERHEAD + (ids.len() + 1) * 4 > self.peers[index].room() {
            let mut ids = std::mem::take(ids);
            self.send_summary(key, &mut ids);
            self.summaries.insert(key, Summary(ids));
        }
        self.summaries_due =
            self.summaries_due.min(self.now + (self.shared.settings.refresh_period / 20).min(LONGEST_WAIT));
    }

    /// The lists keep their memory, unless there are too many.
    #[cold]
    pub(super) fn send_summaries(&mut self) {
        if self.summaries_due <= self.now {
            self.summaries_due = Time::NEVER;
            let mut summaries = std::mem::take(&mut self.summaries);
            summaries
                .iter_mut()
                .filter(|(_, it)| !it.0.is_empty())
                .for_each(|(&key, Summary(ids))| self.send_summary(key, ids));
            if summaries.len() <= MAX_PEERS {
                self.summaries = summaries;
            }
        }
    }

    fn send_summary(&mut self, key: PeerKey, ids: &mut Vec<u32>) {
        let epoch = self.shared.message_ids.epoch;
        self.send(Outgoing::to_neighbor(MessageType::Srefresh, key), Numbering::None, |out, _| {
            MessageId::emit_list(epoch, ids, out)
        });
        ids.clear();
    }
}
