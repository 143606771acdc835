//! The traffic-engineering database: the network's routers and links, as the IGP or the peers describe them.

mod description;
mod path;

pub use self::description::{IgpDatabase, Source, TeLink, TeRouter, Topology};
pub use self::path::{ComputedPath, NoPath, PathHop};
