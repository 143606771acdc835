//! Whether a link can take a request. Nothing here knows of packets, and nothing takes a lock.

#![forbid(unsafe_code)]

mod bandwidth;
mod calendar;
mod capacity;
mod class_accounts;
mod class_types;
mod deadlines;
mod preemption;
mod priority_accounts;
mod profile;
mod queues;
mod size;
mod slots;
mod units;

pub use bandwidth::{Bandwidth, ParseBandwidthError};
pub use calendar::{Calendar, Extent, TimedDemand, Window};
pub use capacity::{Capacity, Credit};
pub use class_accounts::{ClassAccounts, Share};
pub use class_types::{BadClassType, BandwidthConstraints, BandwidthModel, ClassType, Constraint, TeClasses};
pub use deadlines::{Channel, ChannelId, DeadlineTable, slack_per_hop};
pub use preemption::{Holder, Priorities, Shortage, choose_victims};
pub use priority_accounts::{Holding, PriorityAccounts, Tally};
pub use queues::{DelayQueue, Demand, Place, QueueSet, QueueShape, Resizing, Service};
pub use size::{ParseSizeError, Size};
pub use slots::{Slot, SlotMap, Width};

/// What a link lacks to promise a flow its delay. Of several queues, the one that came closest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shortfall {
    Delay,
    Rate,
    Burst,
}
