//! The slow thread: configuration, netlink and the control socket.

pub mod config;
pub mod daemon;
pub mod host;
pub mod metrics;
pub mod socket;
mod statuses;
pub mod text;
