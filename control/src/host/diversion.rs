//! Keeping a routing table of the switch's own as the switch wants it, with as few writes as possible.

use std::io;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_route::RouteNetlinkMessage::{self, DelLink, NewLink};

use super::addresses::Addresses;
use super::netlink::Requests;
use super::table::Table;

/// Where Linux is to send the packets for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detour {
    /// Where it would anyway, though a shorter prefix leads to the switch.
    Linux,
    /// Into the TUN device. Linux fragments or refuses what is longer than `mtu`.
    Switch { mtu: u32 },
}

pub(super) struct Diversion {
    table: Table,
    router_id: Ipv4Addr,
    /// Sorted by prefix, as `written` is, so that one pass finds the differences.
    wanted: Vec<(Ipv4Net, Detour)>,
    written: Vec<(Ipv4Net, Detour)>,
    source: Option<Ipv4Addr>,
    has_rule: bool,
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
            has_rule: false,
            in_doubt: false,
        }
    }

    pub(super) fn table(&self) -> Table {
        self.table
    }

    pub(super) fn want(&mut self, router_id: Ipv4Addr, routes: &[(Ipv4Net, Detour)]) {
        self.router_id = router_id;
        self.wanted.clear();
        self.wanted.extend(routes.iter().map(|(prefix, detour)| (prefix.trunc(), *detour)));
        sort_keeping_first(&mut self.wanted);
    }

    /// A TUN device that goes down takes its routes along. `None` stands for events that were lost.
    pub(super) fn notice(&mut self, event: Option<&RouteNetlinkMessage>) {
        self.in_doubt |= match event {
            Some(NewLink(link) | DelLink(link)) => link.header.index == self.table.tun_ifindex,
            Some(_) => false,
            None => true,
        };
    }

    /// After an error, the next call goes on from where this one stopped.
    pub(super) fn write(&mut self, requests: &mut Requests, addresses: &Addresses) -> io::Result<()> {
        let source = addresses.source(self.router_id);
        self.in_doubt |= source != self.source;
        self.source = source;
        self.write_differences(requests)
    }

    /// What cannot be removed is harmless without the TUN device, and the next switch tries again.
    pub(super) fn remove(mut self, requests: &mut Requests) {
        self.wanted.clear();
        _ = self.write_differences(requests);
    }

    fn write_differences(&mut self, requests: &mut Requests) -> io::Result<()> {
        if !self.wanted.is_empty() && !self.has_rule {
            self.table.add_rule(requests)?;
            self.has_rule = true;
        }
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
        if self.wanted.is_empty() && self.has_rule {
            self.table.delete_rule(requests)?;
            self.has_rule = false;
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
            if written.next_if(|old| old.0 == route.0) != Some(route) || self.in_doubt {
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
