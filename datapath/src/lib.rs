//! The protocol core, its tables, ports and pinned workers.
//!
//! An [`Engine`] is the pipeline of one thread: `engine` dispatches, `process` decides, `assemble`
//! and `transmit` write the frames. `forward` carries the traffic that XDP does not, and `head` asks for
//! the switch's own LSPs. `egress` polices and schedules what leaves on a link with queues.
//! [`Switch`] runs engines on real ports, and [`MemorySwitch`] runs them in virtual time.

mod assemble;
mod counters;
mod egress;
mod engine;
mod forward;
mod guard;
mod head;
mod hello;
mod inspect;
mod mail;
mod memory;
mod network;
mod overload;
mod process;
mod reload;
pub mod report;
mod rounds;
mod runtime;
mod selection;
mod settings;
mod shared;
mod tables;
mod time;
mod transmit;

pub use engine::Engine;
pub use guard::{Algorithm, Key, Secret, Security, Signer};
pub use head::{Caller, Change, Rejection, Request, Schedule, Selection};
pub use memory::MemorySwitch;
pub use network::{LinkId, LinkState, Network, NextHop, Segment};
pub use reload::ReloadError;
pub use runtime::{Attachments, Inspector, StartError, Stopped, Switch, Tap, TappedFrame, Workers};
pub use selection::{Chooser, Method, SelectionSettings};
pub use settings::{
    DeferralPolicy, EgressLabel, LinkSettings, NeighborSettings, PortSettings, RefreshReduction, Scheduling, Settings,
    Switching, Unnumbered,
};
pub use tables::diversions::{Course, Diversions};
pub use tables::label_gates::LinuxMpls;
pub use tables::label_record::LabelRecord;
pub use tables::route_table::{HopListId, RouteTable};
