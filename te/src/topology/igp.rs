//! The IGP's whole database. The IGP's reader prepares it, so that the control thread only has to swap it in.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::description::TeRouter;
use super::graph::Graph;

#[derive(Clone)]
pub struct IgpDatabase {
    pub(super) graph: Arc<Graph>,
    /// A hash of the routers, so that the control thread need not compare two databases.
    pub(super) fingerprint: u64,
}

impl IgpDatabase {
    pub const MAX_ROUTERS: usize = 16_384;
    pub const MAX_LINKS: usize = 131_072;

    /// Entries with the same router ID become one router. Beyond the limits, the highest router IDs lose out,
    /// so a caller that must report the loss applies the limits first.
    pub fn new(mut routers: Vec<TeRouter>) -> Self {
        routers.sort_by_key(|router| router.router_id);
        routers.dedup_by(|later, kept| {
            let is_same = later.router_id == kept.router_id;
            if is_same {
                kept.links.append(&mut later.links);
            }
            is_same
        });
        routers.truncate(Self::MAX_ROUTERS);
        let mut room = Self::MAX_LINKS;
        for router in &mut routers {
            // Ties between paths must not depend on the order in which the IGP lists its links.
            router.links.sort_by_key(|link| (link.to, link.remote_address, link.local_address));
            router.links.truncate(room);
            room -= router.links.len();
        }
        Self { fingerprint: FixedState::default().hash_one(&routers), graph: Arc::new(Graph::new(routers)) }
    }
}
