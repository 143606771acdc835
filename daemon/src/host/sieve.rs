//! Having Linux's own table pick out the packets for links with schedulers, when it has too many routes to copy.
//!
//! Those links are put into an interface group. A rule then looks a forwarded packet up in Linux's table, and uses the
//! answer unless it leads into that group. The other packets fall through to the switch's table, which has a default
//! route into the TUN device. No route is copied, so a change of a route takes effect at once.

use std::io;

use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use netlink_packet_route::rule::{RuleAttribute, RuleMessage};
use rsvpx_datapath::LinkId;

use super::HostError;
use super::interfaces::{self, Interfaces};
use super::marks::Audience;
use super::netlink::Requests;
use super::rule::{self, KeptRules};

const DEFAULT_GROUP: u32 = 0;

pub(super) struct Sieve {
    tun_ifindex: u32,
    links: Vec<LinkId>,
    /// Tunnels win over Linux's routes, so further rules for their table come ahead of the sieve's.
    to_tunnels: KeptRules,
    to_linux: KeptRules,
}

impl Sieve {
    pub(super) fn new(tun_ifindex: u32, links: &[LinkId]) -> Self {
        Self { tun_ifindex, links: links.to_vec(), to_tunnels: KeptRules::default(), to_linux: KeptRules::default() }
    }

    pub(super) fn doubt_rules(&mut self) {
        self.to_tunnels.doubt();
        self.to_linux.doubt();
    }

    pub(super) fn has_rule(&self, listed: &RuleMessage) -> bool {
        self.to_tunnels.has(listed) || self.to_linux.has(listed)
    }

    /// The rules come first: the switch's default route must never be left without them.
    pub(super) fn write(&mut self, requests: &mut Requests, interfaces: &Interfaces) -> Result<(), HostError> {
        let group = self.group();
        let to_tunnels = rule::to_table(Audience::All.table_number(self.tun_ifindex), Audience::All, interfaces, 3);
        let mut to_linux = rule::to_table(interfaces.table(), Audience::Forwarded, interfaces, 2);
        for rule in &mut to_linux {
            rule.attributes.push(RuleAttribute::SuppressIfGroup(group));
        }
        self.to_tunnels.set(requests, &to_tunnels).map_err(HostError::Divert)?;
        self.to_linux.set(requests, &to_linux).map_err(HostError::Divert)?;
        let mut outcome = Ok(());
        for (ifindex, present) in interfaces.groups_on(&self.links).filter(|&(_, present)| present != group) {
            outcome = outcome.and(match present {
                DEFAULT_GROUP => set_group(requests, ifindex, group).map_err(HostError::Divert),
                _ => Err(HostError::InAnotherGroup(interfaces::name_of(ifindex))),
            });
        }
        outcome
    }

    /// The next switch tries again to remove what is left.
    pub(super) fn remove(mut self, requests: &mut Requests) {
        _ = interfaces::dump(requests).and_then(|all| dissolve_group(requests, self.group(), &all));
        _ = self.to_linux.set(requests, &[]);
        _ = self.to_tunnels.set(requests, &[]);
    }

    fn group(&self) -> u32 {
        Audience::Forwarded.table_number(self.tun_ifindex)
    }
}

pub(super) fn dissolve_group(requests: &mut Requests, group: u32, all: &[LinkMessage]) -> io::Result<()> {
    let mut members = all.iter().filter(|interface| interfaces::group_of(interface) == group);
    members.try_for_each(|interface| set_group(requests, interface.header.index, DEFAULT_GROUP))
}

fn set_group(requests: &mut Requests, ifindex: u32, group: u32) -> io::Result<()> {
    interfaces::set(requests, ifindex, LinkAttribute::Group(group))
}
