//! Route selection. Each switch knows only what its peers' messages tell it.
//!
//! All methods but one end in an explicit route, along which the head end sends an ordinary Path. With `bdp` each
//! switch steers the Path itself. Updates start only when some switch needs them.
//!
//! | Files | Job |
//! | --- | --- |
//! | `selector` | Chooses the method for a request, and the method for a peer's message. Start here |
//! | `request`, `node` | The head end's question and its answer; what a method may see and do of this switch |
//! | `link_state`, `graph` | The link-state database, with `min-hop`, `spf-N` and `lcc` |
//! | `vectors`, `staircase`, `steering` | `bdp` |
//! | `probes`, `flood` | `probe` and `flood` |
//! | `obstacles` | What an LSP goes around |
//! | `cadence`, `expiring` | When updates are sent; what a method keeps about a call for a fixed time |

mod cadence;
mod expiring;
mod flood;
mod graph;
mod link_state;
mod node;
mod obstacles;
mod probes;
mod request;
mod selector;
mod staircase;
mod steering;
#[cfg(test)]
mod tests;
mod vectors;

pub use self::node::{LinkResources, LocalNode, PeerOutbox};
pub(crate) use self::obstacles::{NamedRoute, Obstacle};
pub(crate) use self::request::{Booking, FoundRoute, LspNews, NoRoute, RouteRequest};
pub(crate) use self::selector::RouteSelector;
