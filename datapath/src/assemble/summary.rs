//! Srefresh messages that leave (RFC 2961, 5.3). A refresh that is due waits a moment for others to join it.

use std::time::Duration;

use rsvpx_wire::{MessageId, MessageType};

use super::assembler::Assembler;
use super::neighbor_cache::MAX_NEIGHBORS;
use super::outgoing::{Numbering, Outgoing};
use super::pending::PendingSummary;
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::NeighborKey;
use crate::time::Time;

/// A refresh waits this long, or a twentieth of the refresh period if that is less.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// The IP header, the common header and the start of the list.
const OVERHEAD: usize = 36;

impl Assembler {
    pub(crate) fn summarize(&mut self, key: NeighborKey, id: OwnId) {
        let index = self.neighbor(key);
        let PendingSummary(ids) = self.summaries.entry(key).or_default();
        ids.push(id.number());
        if OVERHEAD + (ids.len() + 1) * 4 > self.neighbors[index].room() {
            let mut ids = std::mem::take(ids);
            self.send_summary(key, &mut ids);
            self.summaries.insert(key, PendingSummary(ids));
        }
        self.summaries_due =
            self.summaries_due.min(self.now + (self.shared.settings.refresh_period / 20).min(LONGEST_WAIT));
    }

    /// Sends all lists. They keep their memory, unless there are too many of them.
    #[cold]
    pub(super) fn send_summaries(&mut self) {
        self.summaries_due = Time::NEVER;
        let mut summaries = std::mem::take(&mut self.summaries);
        summaries
            .iter_mut()
            .filter(|(_, it)| !it.0.is_empty())
            .for_each(|(&key, PendingSummary(ids))| self.send_summary(key, ids));
        if summaries.len() <= MAX_NEIGHBORS {
            self.summaries = summaries;
        }
    }

    fn send_summary(&mut self, key: NeighborKey, ids: &mut Vec<u32>) {
        let epoch = self.shared.message_ids.epoch;
        self.send(Outgoing::to_neighbor(MessageType::Srefresh, key), Numbering::None, |out, _| {
            MessageId::emit_list(epoch, ids, out)
        });
        ids.clear();
    }
}
