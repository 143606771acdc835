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
    routers_cut: usize,
    links_cut: usize,
}

impl IgpDatabase {
    pub const MAX_ROUTERS: usize = 16_384;
    pub const MAX_LINKS: usize = 131_072;

    /// Entries with the same router ID become one router. Beyond the limits, the highest router IDs lose out.
    pub fn new(mut routers: Vec<TeRouter>) -> Self {
        routers.sort_by_key(|router| router.router_id);
        routers.dedup_by(|later, kept| {
            let is_same = later.router_id == kept.router_id;
            if is_same {
                kept.links.append(&mut later.links);
            }
            is_same
        });
        let count_links = |routers: &[TeRouter]| routers.iter().map(|router| router.links.len()).sum::<usize>();
        let (all_routers, all_links) = (routers.len(), count_links(&routers));
        routers.truncate(Self::MAX_ROUTERS);
        let mut room = Self::MAX_LINKS;
        for router in &mut routers {
            // Ties between paths must not depend on the order in which the IGP lists its links.
            router.links.sort_by_key(|link| (link.to, link.remote_address, link.local_address));
            router.links.truncate(room);
            room -= router.links.len();
        }
        Self {
            fingerprint: FixedState::default().hash_one(&routers),
            routers_cut: all_routers - routers.len(),
            links_cut: all_links - count_links(&routers),
            graph: Arc::new(Graph::new(routers)),
        }
    }

    /// A sentence on what the limits have cut, if they have cut anything.
    pub fn cut(&self) -> Option<String> {
        (self.routers_cut + self.links_cut > 0).then(|| {
            format!(
                "the database holds at most {} routers and {} links, so {} routers and {} links are left out",
                Self::MAX_ROUTERS,
                Self::MAX_LINKS,
                self.routers_cut,
                self.links_cut
            )
        })
    }
}
