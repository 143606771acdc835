//! Keeping a routing table of the switch's own as the switch wants it, with as few writes as possible.

use std::collections::HashSet;
use std::io;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_route::rule::RuleMessage;

use super::addresses::Addresses;
use super::interfaces::Interfaces;
use super::netlink::Requests;
use super::rule::KeptRules;
use super::table::{Detour, Table};
use super::vrf::Vrf;

pub(super) struct Diversion {
    table: Table,
    router_id: Ipv4Addr,
    /// Sorted by prefix, as `written` is, so that one pass finds the differences.
    wanted: Vec<(Ipv4Net, Detour)>,
    written: Vec<(Ipv4Net, Detour)>,
    source: Option<Ipv4Addr>,
    rules: KeptRules,
    /// The prefixes whose routes another program has removed since the last write.
    removed: HashSet<Ipv4Net>,
    /// What was written may be gone, or have another source.
    in_doubt: bool,
}

impl Diversion {
    pub(super) fn new(table: Table) -> Self {
        Self {
            table,
            router_id: Ipv4Addr::UNSPECIFIED,
            wanted: Vec::new(),
            written: Vec::new(),
            source: None,
            rules: KeptRules::default(),
            removed: HashSet::new(),
            in_doubt: false,
        }
    }

    pub(super) fn table(&self) -> &Table {
        &self.table
    }

    pub(super) fn want(&mut self, router_id: Ipv4Addr, routes: &[(Ipv4Net, Detour)]) {
        self.router_id = router_id;
        self.wanted.clear();
        self.wanted.extend(routes.iter().map(|(prefix, detour)| (prefix.trunc(), *detour)));
        sort_keeping_first(&mut self.wanted);
    }

    /// Has the next write make every route again.
    pub(super) fn doubt_routes(&mut self) {
        self.in_doubt = true;
    }

    pub(super) fn doubt_rules(&mut self) {
        self.rules.doubt();
    }

    /// Another program has removed a route from this table of Linux's. Returns whether the route was one of these.
    pub(super) fn notice_removal(&mut self, table: u32, prefix: Ipv4Net) -> bool {
        let is_own = self.table.writes_into(table) && self.written.binary_search_by_key(&prefix, |it| it.0).is_ok();
        self.removed.extend(is_own.then_some(prefix));
        is_own
    }

    /// After an error, the next call goes on from where this one stopped.
    pub(super) fn write(
        &mut self,
        requests: &mut Requests,
        interfaces: &Interfaces,
        addresses: &Addresses,
    ) -> io::Result<()> {
        let source = addresses.source(self.router_id);
        self.in_doubt |= source != self.source;
        self.source = source;
        if !self.wanted.is_empty() {
            self.rules.set(requests, &self.table.rules(interfaces))?;
        }
        self.write_differences(requests)
    }

    /// What cannot be removed is harmless without the TUN device, and the next switch tries again.
    pub(super) fn remove(&mut self, requests: &mut Requests) {
        self.wanted.clear();
        self.removed.clear();
        _ = self.write_differences(requests);
    }

    pub(super) fn has_rule(&self, listed: &RuleMessage) -> bool {
        self.rules.has(listed)
    }

    /// Removes the routes that an earlier run has put into the table, and that this run does not want.
    pub(super) fn remove_inherited(&self, requests: &mut Requests) -> io::Result<()> {
        let mut unwanted = self.table.present_prefixes()?;
        unwanted.retain(|prefix| self.wanted.binary_search_by_key(prefix, |it| it.0).is_err());
        // From the shortest, so that no exception goes before the prefix around it.
        unwanted.sort_by_key(Ipv4Net::prefix_len);
        unwanted.into_iter().try_for_each(|prefix| self.table.delete_route(requests, prefix))
    }

    /// Removes the rules and the routes, so that the next write makes them for another VRF.
    pub(super) fn move_to(&mut self, requests: &mut Requests, vrf: Option<&Vrf>) {
        if self.table.vrf.as_ref() != vrf {
            let wanted = std::mem::take(&mut self.wanted);
            self.remove(requests);
            (self.table.vrf, self.wanted, self.in_doubt) = (vrf.cloned(), wanted, true);
        }
    }

    fn write_differences(&mut self, requests: &mut Requests) -> io::Result<()> {
        let (additions, removals) = self.differences();
        // Additions first, so that packets which move to another prefix are never left to the main table.
        for (done, &(prefix, detour)) in additions.iter().enumerate() {
            if let Err(error) = self.table.set_route(requests, prefix, detour, self.source) {
                self.record(&additions[..done]);
                return Err(error);
            }
        }
        if let Err(error) = removals.iter().try_for_each(|&prefix| self.table.delete_route(requests, prefix)) {
            self.record(&additions);
            self.in_doubt = true;
            return Err(error);
        }
        self.written.clone_from(&self.wanted);
        self.in_doubt = false;
        if !std::mem::take(&mut self.removed).is_empty() {
            log::warn!(
                "another program removed routes of the switch, which has put them back; \
                 for systemd-networkd, set ManageForeignRoutes=no in networkd.conf"
            );
        }
        if self.wanted.is_empty() {
            self.rules.set(requests, &[])?;
        }
        Ok(())
    }

    fn differences(&self) -> (Vec<(Ipv4Net, Detour)>, Vec<Ipv4Net>) {
        let (mut additions, mut removals) = (Vec::new(), Vec::new());
        let mut written = self.written.iter().peekable();
        for route in &self.wanted {
            while let Some((gone, _)) = written.next_if(|old| old.0 < route.0) {
                removals.push(*gone);
            }
            let is_written = written.next_if(|old| old.0 == route.0) == Some(route);
            if !is_written || self.in_doubt || self.removed.contains(&route.0) {
                additions.push(*route);
            }
        }
        removals.extend(written.map(|(gone, _)| gone));
        (additions, removals)
    }

    fn record(&mut self, additions: &[(Ipv4Net, Detour)]) {
        self.written = [additions, &self.written].concat();
        sort_keeping_first(&mut self.written);
    }
}

fn sort_keeping_first(routes: &mut Vec<(Ipv4Net, Detour)>) {
    routes.sort_by_key(|&(prefix, _)| prefix);
    routes.dedup_by_key(|&mut (prefix, _)| prefix);
}
