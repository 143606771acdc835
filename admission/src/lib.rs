//! Whether a link can take a request. Nothing here knows of packets, and nothing takes a lock.

#![forbid(unsafe_code)]

mod bandwidth;
mod capacity;
mod slots;

pub use bandwidth::{Bandwidth, ParseBandwidthError};
pub use capacity::{Capacity, Credit};
pub use slots::{Slot, SlotMap, Width};
