//! Real-time channels on a link that sends by earliest due date, admitted by their minimum worst-case response time
//! (Shin, Chou and Kweon, "Distributed Route Selection for Establishing Real-Time Channels", 2000).
//!
//! The test gives the channels fixed priorities in the order of their deadlines. What those can schedule, earliest
//! due date can too.

use std::time::Duration;

use crate::{Bandwidth, QueueSet, Shortfall, Size};

/// A search for a response time that takes longer counts as failed, which errs on the safe side.
const MAX_STEPS: usize = 100;

/// At most `message` in any `interval`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    pub message: Size,
    pub interval: Duration,
}

impl Channel {
    /// A longer interval counts as this.
    pub const MAX_INTERVAL: Duration = Duration::from_secs(3600);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelId(pub u32);

/// C, p and d, in nanoseconds.
#[derive(Clone, Copy, Debug)]
struct Row {
    id: ChannelId,
    service: u64,
    interval: u64,
    deadline: u64,
    /// The bytes that may wait.
    backlog: u64,
}

/// The established and the pending channels of one link.
#[derive(Debug)]
pub struct DeadlineTable {
    rate: Bandwidth,
    /// A packet that has begun to leave cannot be interrupted.
    blocking: u64,
    /// By deadline.
    rows: Vec<Row>,
}

impl DeadlineTable {
    /// The test takes time in the square of this.
    pub const MAX_CHANNELS: usize = 1024;

    pub fn new(rate: Bandwidth, largest_packet: Size) -> Self {
        Self { rate, blocking: largest_packet.time_at(rate).map_or(0, nanoseconds), rows: Vec::new() }
    }

    /// The least deadline that `channel` can have while every other keeps its own.
    pub fn response_time(&self, channel: Channel) -> Result<Duration, Shortfall> {
        let new = self.row(ChannelId(0), channel)?;
        if self.rows.len() >= Self::MAX_CHANNELS || self.utilization() + share(&new) > 1.0 + 1e-9 {
            return Err(Shortfall::Rate);
        }
        let can_yield = |(above, row): (usize, &Row)| {
            let work = |time| self.work(row, self.rows[..above].iter().chain([&new]), time);
            work(row.deadline) <= row.deadline || first_idle_time(work, row.deadline).is_some()
        };
        let above = self.rows.iter().enumerate().rposition(|row| !can_yield(row)).map_or(0, |last| last + 1);
        let response = first_idle_time(|time| self.work(&new, self.rows[..above].iter(), time), new.interval);
        response.map(Duration::from_nanos).ok_or(Shortfall::Delay)
    }

    /// Adds a pending channel with its response time as its deadline, if that is within `budget`. Its messages may
    /// come up to `jitter` early, and need room to wait.
    pub fn admit(
        &mut self,
        id: ChannelId,
        channel: Channel,
        jitter: Duration,
        budget: Duration,
    ) -> Result<Duration, Shortfall> {
        let response = Some(self.response_time(channel)?).filter(|&time| time <= budget).ok_or(Shortfall::Delay)?;
        let row = self.row(id, channel)?;
        let backlog = channel.message.0.saturating_mul((nanoseconds(jitter) / row.interval).saturating_add(2));
        if backlog > QueueSet::MAX_BUFFER.0 - self.backlog().0 {
            return Err(Shortfall::Burst);
        }
        self.insert(Row { deadline: nanoseconds(response), backlog, ..row });
        Ok(response)
    }

    /// Moves a channel's deadline out to `deadline`, but not past its interval. Returns the one that it has now.
    pub fn relax(&mut self, id: ChannelId, deadline: Duration) -> Option<Duration> {
        let row = self.rows.remove(self.rows.iter().position(|row| row.id == id)?);
        let deadline = nanoseconds(deadline).clamp(row.deadline, row.interval);
        self.insert(Row { deadline, ..row });
        Some(Duration::from_nanos(deadline))
    }

    pub fn remove(&mut self, id: ChannelId) {
        self.rows.retain(|row| row.id != id);
    }

    /// Each channel with its service time, interval and deadline, the most urgent first.
    pub fn channels(&self) -> impl Iterator<Item = (ChannelId, [Duration; 3])> {
        self.rows.iter().map(|row| (row.id, [row.service, row.interval, row.deadline].map(Duration::from_nanos)))
    }

    /// The most that may wait, of all channels.
    pub fn backlog(&self) -> Size {
        Size(self.rows.iter().map(|row| row.backlog).sum())
    }

    /// The share of the link that the channels may fill.
    pub fn utilization(&self) -> f64 {
        self.rows.iter().map(share).fold(0.0, |sum, share| sum + share)
    }

    fn row(&self, id: ChannelId, Channel { message, interval }: Channel) -> Result<Row, Shortfall> {
        let interval = interval.min(Channel::MAX_INTERVAL);
        let service = message.time_at(self.rate).filter(|&time| time <= interval && !interval.is_zero());
        Ok(Row {
            id,
            service: nanoseconds(service.ok_or(Shortfall::Rate)?),
            interval: nanoseconds(interval),
            deadline: 0,
            backlog: 0,
        })
    }

    fn insert(&mut self, new: Row) {
        self.rows.insert(self.rows.partition_point(|row| row.deadline <= new.deadline), new);
    }

    /// W(t): what the link must send, in the worst case, before a message of `row` is through.
    fn work<'a>(&self, row: &Row, above: impl Iterator<Item = &'a Row>, time: u64) -> u64 {
        self.blocking + row.service + above.map(|other| other.service * time.div_ceil(other.interval)).sum::<u64>()
    }
}

/// What each of a path's links may add to its response time, once the path is known to meet its bound.
pub fn slack_per_hop(bound: Duration, response_times: Duration, hops: u32) -> Duration {
    bound.saturating_sub(response_times) / hops.max(1)
}

/// The least t, up to `limit`, with W(t) = t.
fn first_idle_time(work: impl Fn(u64) -> u64, limit: u64) -> Option<u64> {
    let steps = std::iter::successors(Some(work(1)), |&time| Some(work(time)));
    steps.take(MAX_STEPS).take_while(|&time| time <= limit).find(|&time| work(time) <= time)
}

fn share(row: &Row) -> f64 {
    row.service as f64 / row.interval as f64
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
