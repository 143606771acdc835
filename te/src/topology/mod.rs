//! The traffic-engineering database: the network's routers and links, as the IGP or the peers describe them.
//!
//! | File | Job |
//! | --- | --- |
//! | `description`, `path` | Routers, links and paths as other crates see them |
//! | `graph` | Routers and links with their indexes, and the two-way check |
//! | `igp` | The IGP's database, prepared on the reader's thread |
//! | `database` | Joins the IGP's routers and the peers' |
//! | `view` | A graph in which this switch's own links are as they are now |

mod database;
mod description;
mod graph;
mod igp;
mod path;
#[cfg(test)]
pub(crate) mod test_network;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use self::database::Database;
pub use self::database::TopologySnapshot;
pub use self::description::{Source, TeLink, TeRouter, Topology};
pub(crate) use self::graph::{Graph, LinkIndex, RouterIndex};
pub use self::igp::IgpDatabase;
pub use self::path::{ComputedPath, NoPath, PathHop};
pub(crate) use self::view::View;
