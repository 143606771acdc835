//! Traffic engineering: the head end, the link-state database and every way to find a route.
//!
//! This crate speaks in RSVP messages and in requests, and never sees the state table. The control thread owns one
//! [`TrafficEngineering`], which joins the two halves.
//!
//! | Module | Job |
//! | --- | --- |
//! | `head_end` | The tunnels that this switch asks for |
//! | `selection` | The routing methods, and the updates and searches that they exchange with the peers |
//! | [`topology`] | The traffic-engineering database, which the IGP and the peers' updates fill |
//! | [`report`] | What the head end tells about its tunnels |

mod constraints;
mod engineering;
mod head_end;
pub mod report;
mod selection;
#[cfg(test)]
#[path = "../../datapath/src/test_kit.rs"]
mod test_kit;
pub mod topology;

pub use constraints::{Constraints, Metric};
pub use engineering::TrafficEngineering;
pub use head_end::{
    AutoBandwidth, BypassRole, BypassTunnel, BypassTunnelState, Caller, Change, HeadEnd, Ingress, ProbedLsp, Rejection,
    Request, SavedTunnel, Schedule, TunnelSelector,
};
pub use rsvpx_datapath::services::bypasses::Protect;
pub use selection::{LinkResources, LocalNode, PeerOutbox};
