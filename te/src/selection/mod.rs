//! Route selection. Each switch knows only what its peers' messages and the IGP tell it.
//!
//! All methods but one end in an explicit route, along which the head end sends an ordinary Path. With `bdp` each
//! switch steers the Path itself. Updates start only when some switch needs them.
//!
//! | Files | Job |
//! | --- | --- |
//! | `selector` | Chooses the method for a request, and the method for a peer's message. Start here |
//! | `request`, `node` | The head end's question and its answer; what a method may see and do of this switch |
//! | `link_state`, `adverts` | The link-state updates, which fill the database beside the IGP |
//! | `cspf` | `cspf` |
//! | `shortest` | `min-hop`, `spf-N` and `lcc`, and the paths that `probe` tries |
//! | `vectors`, `staircase`, `steering` | `bdp` |
//! | `probes`, `flood` | `probe` and `flood` |
//! | `work` | How much computing a route has taken |
//! | `obstacles` | What an LSP goes around |
//! | `cadence`, `expiring` | When updates are sent; what a method keeps about a call for a fixed time |

mod adverts;
mod cadence;
mod cspf;
mod expiring;
mod flood;
mod link_state;
mod node;
mod obstacles;
mod probes;
mod request;
mod selector;
mod shortest;
mod staircase;
mod steering;
#[cfg(test)]
mod tests;
mod vectors;
mod work;

pub use self::node::{LinkResources, LocalNode, PeerOutbox};
pub(crate) use self::obstacles::{NamedRoute, Obstacle};
pub(crate) use self::request::{Booking, FoundRoute, LspNews, NoRoute, RouteRequest};
pub(crate) use self::selector::RouteSelector;
pub(crate) use self::work::Work;
