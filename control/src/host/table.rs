//! One of a switch's own routing tables, and the policy rule that leads to it.

use std::io;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{self, DelRoute, DelRule, GetRule, NewRoute, NewRule};
use netlink_packet_route::link::LinkLayerType;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteProtocol, RouteScope, RouteType,
};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};

use super::netlink::Requests;
use super::{Detour, interfaces, routes};

/// Marks the rule and the routes. It is RSVP's IP protocol number, which no routing daemon has taken.
const PROTOCOL: RouteProtocol = RouteProtocol::Other(46);
/// Just ahead of the main table's rule.
const PRIORITY: u32 = 32_765;

/// Which packets look at a table. The value plus the TUN device's index is the table's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Audience {
    All = 2_000_000_000,
    /// Not the host's own.
    Forwarded = 1_000_000_000,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Table {
    pub(super) tun_ifindex: u32,
    pub(super) audience: Audience,
}

impl Table {
    /// Removes what killed switches left. A rule is added before its routes and deleted after them, so it leads to all.
    pub(super) fn remove_abandoned(requests: &mut Requests) -> io::Result<()> {
        let mut request = RuleMessage::default();
        request.header.family = AddressFamily::Inet;
        let tables = requests.dump(GetRule(request), Self::behind)?;
        // After the rules, so that the TUN device of a switch that is just starting is among them.
        let interfaces = interfaces::dump(requests)?;
        let tuns = interfaces.iter().filter(|interface| interface.header.link_layer_type == LinkLayerType::None);
        for table in tables.iter().filter(|table| tuns.clone().all(|tun| tun.header.index != table.tun_ifindex)) {
            for prefix in routes::dump_all_tables(requests, |route| table.prefix_of(route))? {
                table.delete_route(requests, prefix)?;
            }
            table.delete_rule(requests)?;
        }
        Ok(())
    }

    pub(super) fn add_rule(self, requests: &mut Requests) -> io::Result<()> {
        change(requests, NewRule(self.rule()), NLM_F_CREATE | NLM_F_EXCL, libc::EEXIST)
    }

    pub(super) fn delete_rule(self, requests: &mut Requests) -> io::Result<()> {
        change(requests, DelRule(self.rule()), 0, libc::ENOENT)
    }

    pub(super) fn set_route(
        self,
        requests: &mut Requests,
        prefix: Ipv4Net,
        detour: Detour,
        source: Option<Ipv4Addr>,
    ) -> io::Result<()> {
        let mut route = self.route(prefix);
        match detour {
            Detour::Linux => route.header.kind = RouteType::Throw,
            Detour::Switch { mtu } => {
                route.header.kind = RouteType::Unicast;
                route.attributes.push(RouteAttribute::Oif(self.tun_ifindex));
                route.attributes.push(RouteAttribute::Metrics(vec![RouteMetric::Mtu(mtu)]));
                route.attributes.extend(source.map(|source| RouteAttribute::PrefSource(RouteAddress::Inet(source))));
            }
        }
        requests.ask(NewRoute(route), NLM_F_CREATE | NLM_F_REPLACE).map(drop)
    }

    pub(super) fn delete_route(self, requests: &mut Requests, prefix: Ipv4Net) -> io::Result<()> {
        change(requests, DelRoute(self.route(prefix)), 0, libc::ESRCH)
    }

    fn number(self) -> u32 {
        (self.audience as u32).wrapping_add(self.tun_ifindex)
    }

    fn rule(self) -> RuleMessage {
        use RuleAttribute::{Priority, Protocol, Table};
        let mut rule = RuleMessage::default();
        rule.header.family = AddressFamily::Inet;
        rule.header.action = RuleAction::ToTable;
        rule.attributes = vec![Priority(PRIORITY), Protocol(PROTOCOL), Table(self.number())];
        if self.audience == Audience::Forwarded {
            rule.header.flags = RuleFlags::Invert;
            rule.attributes.push(RuleAttribute::Iifname("lo".into()));
        }
        rule
    }

    fn route(self, prefix: Ipv4Net) -> RouteMessage {
        let mut route = RouteMessage::default();
        route.header.address_family = AddressFamily::Inet;
        route.header.destination_prefix_length = prefix.prefix_len();
        route.header.protocol = PROTOCOL;
        route.header.scope = RouteScope::Universe;
        route.attributes =
            vec![RouteAttribute::Table(self.number()), RouteAttribute::Destination(RouteAddress::Inet(prefix.addr()))];
        route
    }

    /// `None` unless a switch made the rule.
    fn behind(rule: RouteNetlinkMessage) -> Option<Self> {
        let NewRule(RuleMessage { header, attributes, .. }) = rule else { return None };
        let audience = if header.flags.contains(RuleFlags::Invert) { Audience::Forwarded } else { Audience::All };
        let tun_ifindex = attributes.iter().find_map(|attribute| match attribute {
            RuleAttribute::Table(number) => number.checked_sub(audience as u32),
            _ => None,
        })?;
        attributes.contains(&RuleAttribute::Protocol(PROTOCOL)).then_some(Self { tun_ifindex, audience })
    }

    /// `None` unless the route is in this table.
    fn prefix_of(self, route: &RouteMessage) -> Option<Ipv4Net> {
        route.attributes.contains(&RouteAttribute::Table(self.number())).then(|| routes::prefix(route))?
    }
}

/// The error `already_so` says that there was nothing to do.
fn change(requests: &mut Requests, request: RouteNetlinkMessage, flags: u16, already_so: i32) -> io::Result<()> {
    match requests.ask(request, flags) {
        Err(error) if error.raw_os_error() != Some(already_so) => Err(error),
        _ => Ok(()),
    }
}
