//! The protocol core, its tables, ports and pinned workers.

mod network;
pub mod port;
mod settings;

pub use network::{LinkId, LinkState, Network, NextHop, Segment};
pub use settings::{
    EgressLabel, LinkSettings, NeighborSettings, PortSettings, RefreshReduction, Settings, Switching,
};
