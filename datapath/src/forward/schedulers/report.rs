//! A link's queues as the switch reports them. The field names are those of its JSON.

use std::time::Duration;

use rsvpx_admission::{Bandwidth, QueueSet, Size};
use serde::{Deserialize, Serialize};

use super::scheduler::Scheduler;
use super::tally::Tally;
use crate::time::whole_microseconds;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum QueueKind {
    Guaranteed,
    /// All the channels of a deadline link.
    Deadline,
    BestEffort,
}

/// One queue of a link with a scheduler.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queue {
    pub link: String,
    pub kind: QueueKind,
    /// The bound of a guaranteed queue as it is now, and as it was configured.
    pub delay_us: Option<u64>,
    pub configured_delay_us: Option<u64>,
    /// What it is sure to be served at, and how much of that its flows have.
    pub rate: Bandwidth,
    pub reserved: Bandwidth,
    pub flows: u32,
    pub buffer: Size,
    /// The bursts of its flows, and those that a guaranteed queue has room for.
    pub booked: Size,
    pub room: Option<Size>,
    pub waiting: Size,
    /// Packets.
    pub sent: u64,
    pub dropped: u64,
    pub policed: u64,
    pub late: u64,
    /// From a worker's first look at a packet until its last bit has left.
    pub worst_delay_us: u64,
    /// The longest that the link's worker has come late to send. It is a part of T0.
    pub worst_pause_us: u64,
}

impl Scheduler {
    /// One row for each queue. Best effort comes last.
    pub(crate) fn describe(&self, interface: &str) -> Vec<Queue> {
        let microseconds = |time: Duration| u64::from(whole_microseconds(time));
        let link_rate = self.link.service.link_rate;
        let guaranteed = self.link.queues.as_ref().map_or(&[][..], QueueSet::queues);
        let rest = guaranteed.iter().fold(link_rate, |rest, queue| rest.saturating_sub(queue.rate().total()));
        let best_effort = |(tally, waiting): (Tally, Size)| Queue {
            link: interface.into(),
            kind: QueueKind::BestEffort,
            delay_us: None,
            configured_delay_us: None,
            rate: rest,
            reserved: Bandwidth::ZERO,
            flows: 0,
            buffer: self.best_effort_buffer,
            booked: Size(0),
            room: None,
            waiting,
            sent: tally.sent,
            dropped: tally.dropped,
            policed: tally.policed,
            late: tally.late,
            worst_delay_us: microseconds(tally.worst_delay()),
            worst_pause_us: microseconds(self.worst_pause),
        };
        let mut rows: Vec<_> = self.tallies().into_iter().map(best_effort).collect();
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
}
