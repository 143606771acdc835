//! The policy rules of a switch, and putting one back that another program has removed.

use std::io;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelRule, NewRule};
use netlink_packet_route::route::RouteProtocol;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};

use super::interfaces::Interfaces;
use super::marks::{Audience, PROTOCOL};
use super::netlink::Requests;

/// The priority of Linux's own rule for the main table, and of its rule for all VRFs.
const MAIN_PRIORITY: u32 = 32_766;
const VRF_PRIORITY: u32 = 1000;

/// The rules that lead an audience in the links' VRF to a table, so many `places` ahead of Linux's own rule.
pub(super) fn to_table(table: u32, audience: Audience, interfaces: &Interfaces, places: u32) -> Vec<RuleMessage> {
    use RuleAttribute::{Iifname, Priority, Protocol, Table};
    let rule = |linux_priority: u32, flags, inlet: Option<&str>| {
        let mut rule = RuleMessage::default();
        (rule.header.family, rule.header.action, rule.header.flags) = (AddressFamily::Inet, RuleAction::ToTable, flags);
        rule.attributes =
            vec![Priority(linux_priority - places), Protocol(RouteProtocol::Other(PROTOCOL)), Table(table)];
        rule.attributes.extend(inlet.map(|name| Iifname(name.into())));
        rule
    };
    match (interfaces.vrf(), audience) {
        (None, Audience::All) => vec![rule(MAIN_PRIORITY, RuleFlags::empty(), None)],
        (None, Audience::Forwarded) => vec![rule(MAIN_PRIORITY, RuleFlags::Invert, Some("lo"))],
        // Some kernels match a packet by the VRF's own device, and others, such as 6.1, only by the enslaved one.
        (Some(_), _) => {
            interfaces.names_in_vrf().map(|name| rule(VRF_PRIORITY, RuleFlags::empty(), Some(name))).collect()
        }
    }
}

pub(super) fn is_of_a_switch(rule: &RuleMessage) -> bool {
    rule.attributes.contains(&RuleAttribute::Protocol(RouteProtocol::Other(PROTOCOL)))
}

pub(super) fn delete(requests: &mut Requests, rule: RuleMessage) -> io::Result<()> {
    requests.change(DelRule(rule), 0, libc::ENOENT).map(drop)
}

/// Rules that the switch has made, and keeps in place.
#[derive(Default)]
pub(super) struct KeptRules {
    written: Vec<RuleMessage>,
    in_doubt: bool,
}

impl KeptRules {
    /// Has the next [`Self::set`] find out whether the rules are still there.
    pub(super) fn doubt(&mut self) {
        self.in_doubt = true;
    }

    /// Whether a rule that Linux has listed is one of these. Linux lists further attributes, with their defaults.
    pub(super) fn has(&self, listed: &RuleMessage) -> bool {
        self.written.iter().any(|own| own.attributes.iter().all(|attribute| listed.attributes.contains(attribute)))
    }

    pub(super) fn set(&mut self, requests: &mut Requests, wanted: &[RuleMessage]) -> io::Result<()> {
        if self.written == wanted && !self.in_doubt {
            return Ok(());
        }
        while let Some(stale) = self.written.iter().position(|rule| !wanted.contains(rule)) {
            delete(requests, self.written[stale].clone())?;
            self.written.remove(stale);
        }
        let mut was_any_removed = false;
        for rule in wanted {
            let was_missing = requests.change(NewRule(rule.clone()), NLM_F_CREATE | NLM_F_EXCL, libc::EEXIST)?;
            if self.written.contains(rule) {
                was_any_removed |= was_missing;
            } else {
                self.written.push(rule.clone());
            }
        }
        if was_any_removed {
            log::warn!(
                "another program removed a policy rule of the switch, which has put it back; \
                 for systemd-networkd, set ManageForeignRoutingPolicyRules=no in networkd.conf"
            );
        }
        (self.written, self.in_doubt) = (wanted.to_vec(), false);
        Ok(())
    }
}
