//! One of a switch's own routing tables.

use std::io;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelRoute, GetRule, NewRoute, NewRule};
use netlink_packet_route::link::LinkLayerType;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteProtocol, RouteScope, RouteType,
};
use netlink_packet_route::rule::{RuleAttribute, RuleMessage};

use super::interfaces::Interfaces;
use super::marks::{Audience, PROTOCOL};
use super::netlink::Requests;
use super::vrf::Vrf;
use super::{interfaces, routes, rule, sieve};

/// Where Linux is to send the packets for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detour {
    /// Where it would anyway, though a shorter prefix leads to the switch.
    Linux,
    /// Into the TUN device. Linux fragments or refuses what is longer than `mtu`.
    Switch { mtu: u32 },
}

#[derive(Clone, PartialEq)]
pub(super) struct Table {
    pub(super) tun_ifindex: u32,
    pub(super) audience: Audience,
    pub(super) vrf: Option<Vrf>,
}

impl Table {
    /// Removes what killed switches left. A rule is added before its routes and deleted after them, so it leads to all.
    /// The TUN device `ending` counts as gone.
    pub(super) fn remove_abandoned(requests: &mut Requests, ending: Option<u32>) -> io::Result<()> {
        let rules = rules_of_switches(requests)?;
        // After the rules, so that the TUN device of a switch that is just starting is among them.
        let interfaces = interfaces::dump(requests)?;
        let tuns = interfaces.iter().filter(|interface| interface.header.link_layer_type == LinkLayerType::None);
        for (number, rule) in rules {
            let own_tun = Audience::tun_of(number);
            if ending == Some(own_tun) || tuns.clone().all(|tun| tun.header.index != own_tun) {
                routes::prefixes_in(number)?.into_iter().try_for_each(|prefix| delete(requests, number, prefix))?;
                sieve::dissolve_group(requests, number, &interfaces)?;
                rule::delete(requests, rule)?;
            }
        }
        Ok(())
    }

    /// The rules that Linux has for the switch with this TUN device.
    pub(super) fn present_rules(requests: &mut Requests, tun_ifindex: u32) -> io::Result<Vec<RuleMessage>> {
        let rules = rules_of_switches(requests)?.into_iter();
        Ok(rules.filter(|&(number, _)| Audience::tun_of(number) == tun_ifindex).map(|(_, rule)| rule).collect())
    }

    /// The prefixes that Linux has in the table.
    pub(super) fn present_prefixes(&self) -> io::Result<Vec<Ipv4Net>> {
        routes::prefixes_in(self.number())
    }

    /// The rules that lead to the table, just ahead of Linux's own.
    pub(super) fn rules(&self, interfaces: &Interfaces) -> Vec<RuleMessage> {
        rule::to_table(self.number(), self.audience, interfaces, 1)
    }

    /// Whether the switch writes this table's routes into Linux's table of that number.
    pub(super) fn writes_into(&self, number: u32) -> bool {
        number == self.number() || Some(number) == self.table_for_copies()
    }

    pub(super) fn set_route(
        &self,
        requests: &mut Requests,
        prefix: Ipv4Net,
        detour: Detour,
        source: Option<Ipv4Addr>,
    ) -> io::Result<()> {
        // Linux takes a VRF's address as a source only in that VRF's table.
        let route = self.route(self.number(), prefix, detour, source.filter(|_| self.vrf.is_none()));
        requests.ask(NewRoute(route), NLM_F_CREATE | NLM_F_REPLACE)?;
        let Some(shared) = self.table_for_copies() else { return Ok(()) };
        // NLM_F_REPLACE could take the place of another program's route. Without it, the copy goes in front.
        delete(requests, shared, prefix)?;
        if detour != Detour::Linux {
            requests.ask(NewRoute(self.route(shared, prefix, detour, source)), NLM_F_CREATE)?;
        }
        Ok(())
    }

    pub(super) fn delete_route(&self, requests: &mut Requests, prefix: Ipv4Net) -> io::Result<()> {
        self.table_for_copies().into_iter().chain([self.number()]).try_for_each(|table| delete(requests, table, prefix))
    }

    fn number(&self) -> u32 {
        self.audience.table_number(self.tun_ifindex)
    }

    /// On many kernels no rule can pick out the host's own packets in one VRF. So those packets find copies of the
    /// tunnels' routes in the VRF's table.
    fn table_for_copies(&self) -> Option<u32> {
        self.vrf.as_ref().filter(|_| self.audience == Audience::All).map(|vrf| vrf.table)
    }

    fn route(&self, table: u32, prefix: Ipv4Net, detour: Detour, source: Option<Ipv4Addr>) -> RouteMessage {
        let mut route = any_route(table, prefix);
        match detour {
            Detour::Linux => route.header.kind = RouteType::Throw,
            Detour::Switch { mtu } => {
                route.header.kind = RouteType::Unicast;
                route.attributes.push(RouteAttribute::Oif(self.tun_ifindex));
                route.attributes.push(RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu)]));
                route.attributes.extend(source.map(|source| RouteAttribute::PrefSource(RouteAddress::Inet(source))));
            }
        }
        route
    }
}

/// The rules of all switches, each with its [`owner`].
fn rules_of_switches(requests: &mut Requests) -> io::Result<Vec<(u32, RuleMessage)>> {
    let mut request = RuleMessage::default();
    request.header.family = AddressFamily::Inet;
    requests.dump(GetRule(request), |entry| match entry {
        NewRule(rule) if rule::is_of_a_switch(&rule) => Some((owner(&rule)?, rule)),
        _ => None,
    })
}

/// The number of the switch's table that a rule serves. A sieve's rule has that number as its group.
fn owner(rule: &RuleMessage) -> Option<u32> {
    let (mut table, mut group) = (None, None);
    for attribute in &rule.attributes {
        match attribute {
            RuleAttribute::Table(number) => table = Some(*number),
            RuleAttribute::SuppressIfGroup(number) => group = Some(*number),
            _ => {}
        }
    }
    group.or(table).filter(|&number| number > Audience::Forwarded as u32)
}

fn any_route(table: u32, prefix: Ipv4Net) -> RouteMessage {
    let mut route = RouteMessage::default();
    route.header.address_family = AddressFamily::Inet;
    route.header.destination_prefix_length = prefix.prefix_len();
    route.header.protocol = RouteProtocol::Other(PROTOCOL);
    route.header.scope = RouteScope::Universe;
    route.attributes =
        vec![RouteAttribute::Table(table), RouteAttribute::Destination(RouteAddress::Inet(prefix.addr()))];
    route
}

fn delete(requests: &mut Requests, table: u32, prefix: Ipv4Net) -> io::Result<()> {
    requests.change(DelRoute(any_route(table, prefix)), 0, libc::ESRCH).map(drop)
}
