//! The protocol core, its tables, ports and pinned workers.
//!
//! An [`Engine`] is the pipeline of one thread: `engine` dispatches, `process` decides, `assemble`
//! and `transmit` write the frames. [`Switch`] runs engines on real ports, and [`MemorySwitch`]
//! runs them in virtual time.

mod assemble;
mod counters;
mod engine;
mod inspect;
mod mail;
mod memory;
mod network;
pub mod port;
mod prefetch;
mod process;
pub mod report;
mod runtime;
mod settings;
mod shared;
mod tables;
mod time;
mod transmit;

pub use engine::Engine;
pub use memory::MemorySwitch;
pub use network::{LinkId, LinkState, Network, NextHop, Segment};
pub use runtime::{Inspector, StartError, Stopped, Switch};
pub use settings::{EgressLabel, LinkSettings, NeighborSettings, PortSettings, RefreshReduction, Settings, Switching};
