//! A link's queues as [reports](Queue). Its worker knows the traffic, and the control thread the channels.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, QueueSet, Size};

use super::Tally;
use crate::LinkId;
use crate::engine::Engine;
use crate::report::{Queue, QueueKind};
use crate::time::whole_microseconds;

impl Engine {
    /// For the link's worker. Best effort comes last.
    pub(crate) fn queues(&mut self, link: LinkId) -> Vec<Queue> {
        let Some(scheduler) = self.schedulers.of(link) else { return Vec::new() };
        let microseconds = |time: Duration| u64::from(whole_microseconds(time));
        let link_rate = scheduler.link.service.link_rate;
        let guaranteed = scheduler.link.queues.as_ref().map_or(&[][..], QueueSet::queues);
        let rest = guaranteed.iter().fold(link_rate, |rest, queue| rest.saturating_sub(queue.rate().total()));
        let best_effort = |(tally, waiting): (Tally, Size)| Queue {
            link: self.shared.interface(link),
            kind: QueueKind::BestEffort,
            delay_us: None,
            configured_delay_us: None,
            rate: rest,
            reserved: Bandwidth::ZERO,
            flows: 0,
            buffer: scheduler.best_effort_buffer,
            booked: Size(0),
            room: None,
            waiting,
            sent: tally.sent,
            dropped: tally.dropped,
            policed: tally.policed,
            late: tally.late,
            worst_delay_us: microseconds(tally.worst_delay()),
            worst_pause_us: microseconds(scheduler.worst_pause),
        };
        let mut rows: Vec<_> = scheduler.tallies().into_iter().map(best_effort).collect();
        for (row, queue) in rows.iter_mut().zip(guaranteed) {
            let (booked, room) = queue.bursts();
            (row.kind, row.flows) = (QueueKind::Guaranteed, queue.flows());
            row.delay_us = Some(microseconds(queue.delay()));
            row.configured_delay_us = Some(microseconds(queue.configured_delay()));
            (row.rate, row.reserved) = (queue.rate().total(), queue.rate().reserved());
            (row.buffer, row.booked, row.room) = (queue.buffer(), booked, Some(room));
        }
        rows
    }

    /// For the control thread, which completes the two rows of a deadline link.
    pub(crate) fn with_channels(&mut self, link: LinkId, mut rows: Vec<Queue>) -> Vec<Queue> {
        self.forget_retired_channels(link);
        if let (Some(table), [channels, best_effort]) = (&self.deadline_tables[link.index()], &mut rows[..]) {
            let reserved = (channels.rate.bits_per_second() as f64 * table.utilization()).round() as u64;
            (channels.kind, channels.flows) = (QueueKind::Deadline, table.channels().count() as u32);
            (channels.reserved, channels.buffer, channels.booked) = (reserved.into(), table.backlog(), table.backlog());
            best_effort.rate = best_effort.rate.saturating_sub(channels.reserved);
        }
        rows
    }
}
