//! The policy rules of a switch, and putting one back that another program has removed.

use std::io;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelRule, NewRule};
use netlink_packet_route::route::RouteProtocol;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};

use super::netlink::Requests;
use super::table::{Audience, PROTOCOL};
use super::vrf::Vrf;

/// The priority of Linux's own rule for the main table, and of its rule for all VRFs.
const MAIN_PRIORITY: u32 = 32_766;
const VRF_PRIORITY: u32 = 1000;

/// A rule that leads an audience to a table, so many `places` ahead of Linux's own rule.
pub(super) fn to_table(table: u32, audience: Audience, vrf: Option<&Vrf>, places: u32) -> RuleMessage {
    use RuleAttribute::{Iifname, Priority, Protocol, Table};
    let mut rule = RuleMessage::default();
    rule.header.family = AddressFamily::Inet;
    rule.header.action = RuleAction::ToTable;
    let priority = if vrf.is_some() { VRF_PRIORITY } else { MAIN_PRIORITY } - places;
    rule.attributes = vec![Priority(priority), Protocol(RouteProtocol::Other(PROTOCOL)), Table(table)];
    if let Some(vrf) = vrf {
        rule.attributes.push(Iifname(vrf.name.clone()));
    } else if audience == Audience::Forwarded {
        rule.header.flags = RuleFlags::Invert;
        rule.attributes.push(Iifname("lo".into()));
    }
    rule
}

pub(super) fn is_of_a_switch(rule: &RuleMessage) -> bool {
    rule.attributes.contains(&RuleAttribute::Protocol(RouteProtocol::Other(PROTOCOL)))
}

pub(super) fn delete(requests: &mut Requests, rule: RuleMessage) -> io::Result<()> {
    requests.change(DelRule(rule), 0, libc::ENOENT).map(drop)
}

/// The place of one rule, which may be empty.
#[derive(Default)]
pub(super) struct KeptRule {
    written: Option<RuleMessage>,
    in_doubt: bool,
}

impl KeptRule {
    /// Has the next [`Self::set`] find out whether the rule is still there.
    pub(super) fn doubt(&mut self) {
        self.in_doubt = true;
    }

    pub(super) fn set(&mut self, requests: &mut Requests, wanted: Option<RuleMessage>) -> io::Result<()> {
        if let Some(old) = self.written.clone().filter(|_| self.written != wanted) {
            delete(requests, old)?;
            self.written = None;
        }
        if let Some(rule) = wanted.filter(|_| self.written.is_none() || self.in_doubt) {
            let was_missing = requests.change(NewRule(rule.clone()), NLM_F_CREATE | NLM_F_EXCL, libc::EEXIST)?;
            if was_missing && self.written.is_some() {
                log::warn!(
                    "another program removed a policy rule of the switch, which has put it back; \
                     for systemd-networkd, set ManageForeignRoutingPolicyRules=no in networkd.conf"
                );
            }
            self.written = Some(rule);
        }
        self.in_doubt = false;
        Ok(())
    }
}
