//! Which IP traffic the switch takes from Linux, by the longest prefix.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;
use rsvpx_wire::Label;

use super::routing::Routing;
use crate::forward::LABEL_LENGTH;
use crate::shared::Shared;

/// "This network", loopback, and multicast with the reserved block.
const NOT_UNICAST: [Ipv4Net; 3] = [
    Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 8),
    Ipv4Net::new_assert(Ipv4Addr::new(127, 0, 0, 0), 8),
    Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 3),
];

/// A prefix of a tunnel that is up.
pub(crate) struct Ingress {
    pub(crate) prefix: Ipv4Net,
    pub(crate) entry: Label,
    pub(crate) path_mtu: u32,
}

/// Where the packets go whose longest match is a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    /// An exception inside a shorter prefix.
    Linux,
    /// By this entry of the fabric. If its link is `scheduled`, only a worker may send them.
    Lsp { entry: Label, mtu: u16, scheduled: bool },
    /// By the routes, which lead to a link with a scheduler.
    Scheduler { mtu: u16 },
}

#[derive(Default)]
pub struct Diversions {
    courses: PrefixMap<Ipv4Net, Course>,
    has_catch_all: bool,
}

impl Diversions {
    /// The most routes of Linux's that are listed one by one for the schedulers. Each change makes the list anew, and
    /// the list is copied into XDP and into a routing table.
    pub const MAX_LISTED_ROUTES: usize = 4096;

    pub(crate) fn new(ingress: &[Ingress], routing: &Routing, shared: &Shared) -> Self {
        let narrow = |mtu: u32| mtu.try_into().unwrap_or(u16::MAX);
        let into_lsp = |&Ingress { prefix, entry, path_mtu }: &Ingress| {
            let link = shared.fabric.ingress(entry)?.link;
            // RFC 3209, 2.6. Even behind implicit null, since the next Resv may bring a label.
            let mtu = narrow(path_mtu.min(routing.link(link).mtu).saturating_sub(LABEL_LENGTH as u32));
            Some((prefix, Course::Lsp { entry, mtu, scheduled: shared.scheduled(link).is_some() }))
        };
        let is_unicast = |(prefix, _): &(Ipv4Net, _)| !NOT_UNICAST.iter().any(|block| block.contains(prefix));
        let courses = ingress.iter().filter_map(into_lsp).filter(is_unicast).collect();
        let mut table = Self { courses, has_catch_all: Self::needs_catch_all(routing, shared) };
        let least_mtu = shared.scheduled_links().map(|scheduled| narrow(routing.link(scheduled.link).mtu)).min();
        if let Some(mtu) = least_mtu.filter(|_| table.has_catch_all) {
            table.courses.entry(Ipv4Net::default()).or_insert(Course::Scheduler { mtu });
        }
        // Even a tunnel for the default route leaves the switch its neighbours.
        routing.subnets().for_each(|subnet| table.except(subnet));
        if shared.has_schedulers() {
            let listed = if table.has_catch_all { routing.links_by_subnet() } else { routing.links_by_prefix() };
            for (prefix, link) in listed.into_iter().filter(|&(prefix, _)| is_unicast(&(prefix, Course::Linux))) {
                let scheduled = link.filter(|&link| shared.scheduled(link).is_some());
                match (table.courses.get_lpm(&prefix), scheduled) {
                    (Some((_, Course::Lsp { .. })), _) => {}
                    (_, Some(link)) => {
                        _ = table.courses.insert(prefix, Course::Scheduler { mtu: narrow(routing.link(link).mtu) })
                    }
                    (_, None) => table.except(prefix),
                }
            }
        }
        NOT_UNICAST.into_iter().for_each(|block| table.except(block));
        for own in routing.local_addresses().map(Ipv4Net::from) {
            table.courses.remove(&own);
            table.except(own);
        }
        table
    }

    /// A table that hovers around the limit must not switch back and forth, so the way back is at half the limit.
    fn needs_catch_all(routing: &Routing, shared: &Shared) -> bool {
        let limit = Self::MAX_LISTED_ROUTES / if shared.diversions.load().has_catch_all { 2 } else { 1 };
        shared.has_schedulers() && routing.linux_prefix_count() > limit
    }

    /// Whether the diversions that were made for `before` may be wrong for `after`.
    pub(crate) fn are_outdated(before: &Routing, after: &Routing, shared: &Shared) -> bool {
        let lists_routes = || !(shared.diversions.load().has_catch_all && Self::needs_catch_all(after, shared));
        after.links_differ_from(before)
            || after.own_routes_differ_from(before)
            || shared.has_schedulers() && after.routes_differ_from(before) && lists_routes()
    }

    /// Whether 0.0.0.0/0 stands for Linux's routes, because those are too many to list. Linux must then give the
    /// workers only the packets that its own table sends to a link with a scheduler.
    pub fn has_catch_all(&self) -> bool {
        self.has_catch_all
    }

    /// Leaves a part of a shorter prefix to Linux.
    fn except(&mut self, prefix: Ipv4Net) {
        if self.courses.get_lpm(&prefix).is_some() {
            self.courses.entry(prefix).or_insert(Course::Linux);
        }
    }

    #[inline]
    pub(crate) fn find(&self, destination: Ipv4Addr) -> Course {
        self.courses.get_lpm(&destination.into()).map_or(Course::Linux, |(_, &course)| course)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Net, Course)> {
        self.courses.iter().map(|(prefix, &course)| (prefix, course))
    }
}
