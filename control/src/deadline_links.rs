//! The real-time channels of the links that send by earliest due date. Their admission test is too long for a worker.

use std::time::Duration;

use rsvpx_admission::{ChannelId, DeadlineTable, Shortfall, Size};
use rsvpx_datapath::services::places::{DeadlineTables, Promise};
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::services::terms::Terms;
use rsvpx_datapath::tables::flows::{Booking, FlowSlot};
use rsvpx_datapath::tables::scheduled_link::ScheduledLink;
use rsvpx_datapath::{LinkId, Queue, QueueKind};

pub(crate) struct DeadlineLinks {
    /// By link. A link with another kind of scheduler, or with none, has no table.
    tables: Vec<Option<DeadlineTable>>,
}

impl DeadlineLinks {
    pub(crate) fn new(shared: &Shared) -> Self {
        let table = |link: LinkId| {
            let service = shared.scheduled(link).filter(|_| shared.has_deadlines(link))?.service;
            let blocking = if shared.settings.interruptible_packets { Size(0) } else { service.largest_packet };
            Some(DeadlineTable::new(service.link_rate, blocking))
        };
        Self { tables: (0..shared.settings.links.len() as u8).map(LinkId).map(table).collect() }
    }

    fn table(&mut self, link: LinkId) -> Option<&mut DeadlineTable> {
        self.tables.get_mut(link.index())?.as_mut()
    }

    /// Completes the two rows that the worker of a deadline link reports, since that worker does not know the channels.
    pub(crate) fn with_channels(&mut self, link: &ScheduledLink, mut rows: Vec<Queue>) -> Vec<Queue> {
        self.forget_retired(link);
        if let (Some(table), [channels, best_effort]) = (self.table(link.link), &mut rows[..]) {
            let reserved = (channels.rate.bits_per_second() as f64 * table.utilization()).round() as u64;
            (channels.kind, channels.flows) = (QueueKind::Deadline, table.channels().count() as u32);
            (channels.reserved, channels.buffer, channels.booked) = (reserved.into(), table.backlog(), table.backlog());
            best_effort.rate = best_effort.rate.saturating_sub(channels.reserved);
        }
        rows
    }
}

impl DeadlineTables for DeadlineLinks {
    fn admit(&mut self, link: &ScheduledLink, slot: FlowSlot, terms: &Terms) -> Result<Promise, Shortfall> {
        let (table, processing) = (self.table(link.link).ok_or(Shortfall::Delay)?, link.service.processing_delay);
        let (id, channel, jitter) = (ChannelId(slot.0), terms.channel(), terms.jitter + processing);
        let budget = terms.budget.unwrap_or(Duration::MAX);
        let response = table.admit(id, channel, jitter, budget.saturating_sub(processing))?;
        let most_delay = budget.min(processing + channel.interval);
        // A standard reservation names no bound, so it takes the latest deadline and leaves the early ones to others.
        let deadline = if terms.budget.is_some() { response } else { table.relax(id, most_delay).unwrap_or(response) };
        Ok(Promise { booking: Booking::Channel { channel, jitter }, delay: processing + deadline, most_delay })
    }

    fn remove(&mut self, link: LinkId, slot: FlowSlot) {
        if let Some(table) = self.table(link) {
            table.remove(ChannelId(slot.0));
        }
    }

    fn relax(&mut self, link: LinkId, slot: FlowSlot, wanted: Duration) -> Option<Duration> {
        self.table(link)?.relax(ChannelId(slot.0), wanted)
    }

    fn forget_retired(&mut self, link: &ScheduledLink) {
        let Some(table) = self.table(link.link) else { return };
        while let Some(slot) = link.retired.pop() {
            table.remove(ChannelId(slot.0));
            link.free_slot(slot);
        }
    }
}

#[cfg(test)]
mod tests {
    use rsvpx_datapath::Scheduling;
    use rsvpx_datapath::services::places;
    use rsvpx_wire::TokenBucket;

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn a_retired_channel_makes_room_for_the_next() {
        let mut settings = settings();
        settings.links[EAST.index()].scheduling = Scheduling::Deadline;
        let shared = foundation(&settings).shared().clone();
        let mut links = DeadlineLinks::new(&shared);
        // As a channel, a token bucket takes twice its rate.
        let bucket = TokenBucket { rate: megabits(30).bytes_per_second(), depth: 300_000.0, ..TokenBucket::default() };
        let terms = Terms::of_resv(bucket, &Sample::path(1, 30).message(), Duration::ZERO);
        let first = places::book(&shared, Some(&mut links), EAST, &terms).unwrap();
        assert!(places::book(&shared, Some(&mut links), EAST, &terms).is_err());
        shared.scheduled(EAST).unwrap().retired.push(first.slot).unwrap();
        assert!(places::book(&shared, Some(&mut links), EAST, &terms).is_ok());
    }
}
