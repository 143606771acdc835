//! Checks the addresses that a file gives, and takes the others from the benchmarking range of RFC 2544.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::schema::{self, File, Pair, Subnet};
use super::{Fault, Link};

const RANGE: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(198, 18, 0, 0), 15);
const ROUTER_IDS: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(198, 19, 0, 0), 24);

/// For each link, the addresses of its two ends.
pub(super) fn of_links(file: &File) -> Result<Vec<[Ipv4Net; 2]>, Fault> {
    let mut taken = Vec::new();
    let given = file.link.iter().map(|link| given(link, &mut taken)).collect::<Result<Vec<_>, _>>()?;

    taken.push(ROUTER_IDS);
    taken.extend(given_router_ids(file).map(Ipv4Net::from));
    // Skipping 198.18.0.0/24 puts the first link in 198.18.1.0/24.
    let subnets = RANGE.subnets(24).expect("24 is a prefix length").skip(1);
    let mut free = subnets.filter(|&subnet| !taken.iter().any(|&other| overlap(subnet, other))).filter_map(Subnet::of);
    let addresses = file.link.iter().zip(given).map(|(link, given)| {
        let exhausted = || (link.ends.0[0].offset, format!("no subnet of {RANGE} is left; give this link a `subnet`"));
        given.or_else(|| Some(free.next()?.0)).ok_or_else(exhausted)
    });
    addresses.collect()
}

/// Adds the link's subnet to `taken`.
fn given(link: &schema::Link, taken: &mut Vec<Ipv4Net>) -> Result<Option<[Ipv4Net; 2]>, Fault> {
    let (offset, [first, second]) = match (&link.subnet, &link.addresses) {
        (None, None) => return Ok(None),
        (Some(subnet), None) => (subnet.offset, subnet.value.0),
        (None, Some(Pair([first, second]))) => (second.offset, [first.value, second.value]),
        (Some(subnet), Some(_)) => return Err((subnet.offset, "this link has `addresses` too; remove one".into())),
    };
    let subnet = first.trunc();
    if first == second || second.trunc() != subnet {
        return Err((offset, format!("{first} cannot reach {second}; write two different addresses of one subnet")));
    }
    if let Some(other) = taken.iter().find(|&&other| overlap(subnet, other)) {
        return Err((offset, format!("{subnet} overlaps {other} of an earlier link; give each link its own subnet")));
    }
    taken.push(subnet);
    Ok(Some([first, second]))
}

/// One for each switch.
pub(super) fn router_ids(file: &File, links: &[Link]) -> Result<Vec<Ipv4Addr>, Fault> {
    let link_with = |address: Ipv4Addr| links.iter().find(|link| link.subnet().contains(&address));
    let mut free = ROUTER_IDS.hosts().filter(|&id| link_with(id).is_none() && given_router_ids(file).all(|g| g != id));
    let mut ids = Vec::new();
    for switch in &file.switch {
        let Some(key) = switch.router_id else {
            let exhausted = || (switch.name.offset, format!("{ROUTER_IDS} is in use; give this switch a `router_id`"));
            ids.push(free.next().ok_or_else(exhausted)?);
            continue;
        };
        let id = key.value;
        if ids.contains(&id) {
            return Err((key.offset, format!("{id} belongs to an earlier switch; give each its own")));
        }
        let is_own = |link: &Link| link.end_at(&switch.name.value.0).is_some_and(|end| end.address.addr() == id);
        if let Some(subnet) = link_with(id).filter(|link| !is_own(link)).map(Link::subnet) {
            let remedy = "use one outside it, or this switch's own address";
            return Err((key.offset, format!("{id} is on the link {subnet}; {remedy}")));
        }
        ids.push(id);
    }
    Ok(ids)
}

fn given_router_ids(file: &File) -> impl Iterator<Item = Ipv4Addr> {
    file.switch.iter().filter_map(|switch| Some(switch.router_id?.value))
}

fn overlap(one: Ipv4Net, other: Ipv4Net) -> bool {
    one.contains(&other) || other.contains(&one)
}
