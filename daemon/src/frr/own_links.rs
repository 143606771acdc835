//! What the IGP's database lacks of the switch itself.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use rsvpx_control::report::Link;
use rsvpx_datapath::{Igp, LinkId};

use super::database::Database;
use crate::text::printable;

/// The first and the longest wait between two reminders of a link. The wait doubles each time.
const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// The part of a database that the checks need. The database itself goes to the control thread.
pub(super) struct OwnView {
    router_id: Ipv4Addr,
    has_router: bool,
    /// The addresses by which the switch's links in the database leave it.
    linked: Vec<Ipv4Addr>,
    owners: HashMap<Ipv4Addr, Ipv4Addr>,
}

impl OwnView {
    pub(super) fn new(router_id: Ipv4Addr, database: &Database) -> Self {
        let own = database.routers.iter().find(|router| router.router_id == router_id);
        let linked = own.iter().flat_map(|router| &router.links).filter_map(|link| link.local_address).collect();
        Self { router_id, has_router: own.is_some(), linked, owners: database.owners.clone() }
    }

    /// Whether a link is ready for the IGP, and yet the IGP has no attributes for it.
    pub(super) fn overlooks(&self, link: &Link) -> bool {
        is_ready(link) && !link.addresses.iter().any(|it| self.owners.contains_key(&it.addr()))
    }

    pub(super) fn warning(&self, igp: Igp, links: &[Link]) -> Option<String> {
        let id = self.router_id;
        let mut owners = links.iter().flat_map(|link| &link.addresses).filter_map(|it| self.owners.get(&it.addr()));
        if !self.has_router {
            let key = if igp == Igp::Ospf { "ospf router-id" } else { "mpls-te router-address" };
            return Some(match owners.next() {
                Some(other) => format!(
                    "{igp} knows this switch as {other}, but its router_id is {id}, so no path starts here; \
                     make router_id and FRR's `{key}` the same"
                ),
                None => format!("{igp}'s database lacks this switch, so no path starts here; FRR needs `{key} {id}`"),
            });
        }
        let is_linked = |link: &Link| link.addresses.iter().any(|it| self.linked.contains(&it.addr()));
        let missing = links.iter().filter(|link| is_ready(link) && !is_linked(link));
        let missing: Vec<_> = missing.map(|link| printable(&link.interface)).collect();
        let needs = if igp == Igp::Ospf { "`ip ospf network point-to-point`" } else { "`ip router isis`" };
        (!missing.is_empty()).then(|| {
            let names = missing.join(", ");
            format!("{igp}'s database lacks the switch's own links {names}; each needs {needs} and an adjacency")
        })
    }
}

fn is_ready(link: &Link) -> bool {
    link.up && !link.addresses.is_empty()
}

/// When to remind the IGP of each link that it overlooks. A link may be outside the IGP for good, so reminders thin out.
#[derive(Default)]
pub(super) struct Reminders(HashMap<LinkId, (Instant, Duration)>);

impl Reminders {
    pub(super) fn is_due(&mut self, link: LinkId, is_overlooked: bool, now: Instant) -> bool {
        if !is_overlooked {
            self.0.remove(&link);
            return false;
        }
        let (due, wait) = self.0.entry(link).or_insert((now, FIRST_WAIT));
        let is_due = *due <= now;
        if is_due {
            (*due, *wait) = (now + *wait, LONGEST_WAIT.min(*wait * 2));
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reminders_thin_out_and_begin_anew_when_the_link_is_lost_again() {
        let (mut reminders, start) = (Reminders::default(), Instant::now());
        let is_due = |&time: &u64| reminders.is_due(LinkId(0), time != 20, start + Duration::from_secs(time));
        assert_eq!((0..24).filter(is_due).collect::<Vec<_>>(), [0, 1, 2, 4, 8, 16, 21, 22, 23]);
    }
}
