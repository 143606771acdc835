//! Which IP traffic the switch takes from Linux: what enters a tunnel, and what leaves on a link with a scheduler.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::{Course, Diversions, LABEL_LENGTH};
use rsvpx_te::Ingress;

/// "This network", loopback, and multicast with the reserved block.
const NOT_UNICAST: [Ipv4Net; 3] = [
    Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 8),
    Ipv4Net::new_assert(Ipv4Addr::new(127, 0, 0, 0), 8),
    Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 3),
];

type Courses = PrefixMap<Ipv4Net, Course>;

pub(crate) fn list_diversions(ingress: &[Ingress], routing: &Routing, shared: &Shared) -> Diversions {
    let into_lsp = |&Ingress { prefix, entry, path_mtu }: &Ingress| {
        let link = shared.fabric.ingress(entry)?.link;
        // RFC 3209, 2.6. The label's room is kept even behind implicit null, since the next Resv may bring a label.
        let mtu = narrow(path_mtu.min(routing.link(link).mtu).saturating_sub(LABEL_LENGTH as u32));
        Some((prefix, Course::Lsp { entry, mtu, scheduled: shared.scheduled(link).is_some() }))
    };
    let mut courses: Courses = ingress.iter().filter_map(into_lsp).filter(|&(prefix, _)| is_unicast(prefix)).collect();
    let has_catch_all = needs_catch_all(routing, shared);
    let least_mtu = shared.scheduled_links().map(|scheduled| narrow(routing.link(scheduled.link).mtu)).min();
    if let Some(mtu) = least_mtu.filter(|_| has_catch_all) {
        courses.entry(Ipv4Net::default()).or_insert(Course::Scheduler { mtu });
    }
    // Even a tunnel for the default route leaves the switch its neighbours.
    routing.subnets().for_each(|subnet| leave_to_linux(&mut courses, subnet));
    if shared.has_schedulers() {
        let routes = if has_catch_all { routing.links_by_subnet() } else { routing.links_by_prefix() };
        for (prefix, link) in routes.into_iter().filter(|&(prefix, _)| is_unicast(prefix)) {
            match (courses.get_lpm(&prefix), link.filter(|&link| shared.scheduled(link).is_some())) {
                (Some((_, Course::Lsp { .. })), _) => {}
                (_, Some(link)) => {
                    _ = courses.insert(prefix, Course::Scheduler { mtu: narrow(routing.link(link).mtu) })
                }
                (_, None) => leave_to_linux(&mut courses, prefix),
            }
        }
    }
    NOT_UNICAST.into_iter().for_each(|block| leave_to_linux(&mut courses, block));
    for own in routing.local_addresses().map(Ipv4Net::from) {
        courses.remove(&own);
        leave_to_linux(&mut courses, own);
    }
    Diversions::new(courses, has_catch_all)
}

/// Whether the diversions that were listed for `before` may be wrong for `after`.
pub(crate) fn are_diversions_outdated(before: &Routing, after: &Routing, shared: &Shared) -> bool {
    let lists_routes = || !(shared.diversions.load().has_catch_all() && needs_catch_all(after, shared));
    after.links_differ_from(before)
        || after.own_routes_differ_from(before)
        || shared.has_schedulers() && after.routes_differ_from(before) && lists_routes()
}

/// A table that hovers around the limit must not switch back and forth, so the way back is at half the limit.
fn needs_catch_all(routing: &Routing, shared: &Shared) -> bool {
    let limit = Diversions::MAX_LISTED_ROUTES / if shared.diversions.load().has_catch_all() { 2 } else { 1 };
    shared.has_schedulers() && routing.linux_prefix_count() > limit
}

/// Makes an exception for `prefix`, if it lies inside a prefix that is diverted.
fn leave_to_linux(courses: &mut Courses, prefix: Ipv4Net) {
    if courses.get_lpm(&prefix).is_some() {
        courses.entry(prefix).or_insert(Course::Linux);
    }
}

fn is_unicast(prefix: Ipv4Net) -> bool {
    !NOT_UNICAST.iter().any(|block| block.contains(&prefix))
}

fn narrow(mtu: u32) -> u16 {
    mtu.try_into().unwrap_or(u16::MAX)
}

#[cfg(test)]
mod tests {
    use rsvpx_datapath::tables::fabric::{CrossConnect, LabelHop};
    use rsvpx_wire::Label;

    use super::*;
    use crate::test_kit::*;

    #[test]
    fn a_tunnel_for_the_default_route_leaves_linux_its_own_traffic() {
        let shared = foundation(&settings()).shared().clone();
        let (entry, hop) =
            (Label(settings().labels().start), LabelHop { link: EAST, next_hop: nhop().address(), label: Label(99) });
        shared.fabric.connect(CrossConnect::Label { incoming: entry, outgoing: Some(hop), ingress: true });
        let ingress = [Ingress { prefix: Ipv4Net::default(), entry, path_mtu: 9000 }];
        let diversions = list_diversions(&ingress, &Routing::new(&settings(), &network()), &shared);
        let course = |address: [u8; 4]| diversions.find(address.into());
        assert_eq!(course([198, 51, 100, 1]), Course::Lsp { entry, mtu: 1496, scheduled: false });
        for own in [ROUTER_ID.octets(), [10, 0, 0, 2], [127, 0, 0, 1], [224, 0, 0, 5], [255; 4]] {
            assert_eq!(course(own), Course::Linux, "{own:?}");
        }
    }
}
