//! What Linux's events about links, addresses, neighbours, rules and settings mean for the switch.

use netlink_packet_route::address::AddressAttribute;
use netlink_packet_route::link::{LinkFlags, LinkMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::diversion::Diversion;
use super::raw::RawMessage;
use super::routes::{RouteMessage, Suspect};
use super::{Host, rule, tun};

impl Host {
    /// `None` stands for events that were lost.
    pub(super) fn notice(&mut self, event: Option<RawMessage>) {
        match event {
            Some(event) if event.kind == tun::RTM_NEWNETCONF => self.outdated |= self.tun.is_some(),
            Some(event) if event.kind == libc::RTM_DELROUTE => self.notice_removed_route(&event),
            Some(event) if event.kind == tun::RTM_DELNETCONF => {}
            event => self.notice_parsed(event.and_then(|event| event.parse())),
        }
    }

    fn notice_parsed(&mut self, event: Option<RouteNetlinkMessage>) {
        use RouteNetlinkMessage::*;
        match event {
            Some(NewNeighbour(entry)) => self.outdated |= self.neighbours.changed_by_update(&entry, &self.interfaces),
            Some(DelNeighbour(entry)) => self.outdated |= self.neighbours.changed_by_removal(&entry),
            Some(NewLink(link) | DelLink(link)) if link.header.interface_family != AddressFamily::Unspec => {}
            Some(NewLink(link)) => self.notice_link(&link, link.header.flags),
            Some(DelLink(link)) => self.notice_link(&link, LinkFlags::empty()),
            Some(NewAddress(address)) => {
                self.routes.suspect(Suspect::InterfaceUp(address.header.index));
                self.outdated = true;
            }
            Some(DelAddress(address)) => {
                self.routes.suspect(Suspect::InterfaceDown(address.header.index));
                for attribute in address.attributes {
                    if let AddressAttribute::Local(std::net::IpAddr::V4(local)) = attribute {
                        self.routes.suspect(Suspect::AddressRemoved(local));
                    }
                }
                // Linux may have dropped the switch's routes with their source, or with the TUN device's last address.
                self.doubt_routes_into(address.header.index);
                self.outdated = true;
            }
            Some(DelRule(removed)) if rule::is_of_a_switch(&removed) => self.doubt_rules(),
            Some(_) => {}
            None => {
                self.routes.suspect(Suspect::Anything);
                self.diversions.iter_mut().for_each(Diversion::doubt_routes);
                self.doubt_rules();
            }
        }
    }

    fn notice_link(&mut self, link: &LinkMessage, flags: LinkFlags) {
        let ifindex = link.header.index;
        let is_up = flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
        self.routes.suspect(match (is_up, flags.contains(LinkFlags::Up)) {
            (true, _) => Suspect::InterfaceUp(ifindex),
            (false, true) => Suspect::CarrierLost(ifindex),
            (false, false) => Suspect::InterfaceDown(ifindex),
        });
        if !is_up {
            self.failed_links.extend(self.interfaces.link_that_is_up(ifindex));
        }
        // A TUN device that goes down takes its routes along.
        self.doubt_routes_into(ifindex);
        self.outdated = true;
    }

    /// The socket's filter passes only the removals of a switch's routes, and none that this switch asked for.
    fn notice_removed_route(&mut self, event: &RawMessage) {
        let Some(RouteMessage { table, prefix, .. }) = RouteMessage::parse(event) else { return };
        for diversion in &mut self.diversions {
            self.outdated |= diversion.notice_removal(table, prefix);
        }
    }

    fn doubt_routes_into(&mut self, ifindex: u32) {
        self.diversions.iter_mut().filter(|it| it.table().tun_ifindex == ifindex).for_each(Diversion::doubt_routes);
    }

    fn doubt_rules(&mut self) {
        self.diversions.iter_mut().for_each(Diversion::doubt_rules);
        if let Some(sieve) = &mut self.sieve {
            sieve.doubt_rules();
        }
        self.outdated = true;
    }
}
