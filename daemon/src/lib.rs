//! The switch on Linux: its threads, netlink, the configuration, the control socket and the metrics.

pub mod config;
pub mod daemon;
pub mod frr;
pub mod host;
pub mod igp_status;
pub mod metrics;
pub mod runtime;
pub mod socket;
mod statuses;
pub mod text;
