//! Which IP traffic the switch takes from Linux, by the longest prefix.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;
use rsvpx_ebpf::Diversion;
use rsvpx_wire::Label;

use super::fabric::Fabric;
use super::routing::Routing;
use crate::forward::LABEL_LENGTH;

/// "This network", loopback, and multicast with the reserved block.
const NOT_UNICAST: [Ipv4Net; 3] = [
    Ipv4Net::new_assert(Ipv4Addr::UNSPECIFIED, 8),
    Ipv4Net::new_assert(Ipv4Addr::new(127, 0, 0, 0), 8),
    Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 3),
];

/// A prefix of a tunnel that is up.
pub(crate) struct Ingress {
    pub(crate) prefix: Ipv4Net,
    pub(crate) entry: Label,
    pub(crate) path_mtu: u32,
}

#[derive(Default)]
pub struct Diversions(PrefixMap<Ipv4Net, Diversion>);

impl Diversions {
    pub(crate) fn new(ingress: &[Ingress], routing: &Routing, fabric: &Fabric) -> Self {
        let into_lsp = |&Ingress { prefix, entry, path_mtu }: &Ingress| {
            let hop = fabric.ingress(entry)?;

            // RFC 3209, 2.6. Even behind implicit null, since the next Resv may bring a label.
            let mtu = path_mtu.min(routing.link(hop.link).mtu).saturating_sub(LABEL_LENGTH as u32);
            Some((prefix, Diversion::Lsp { entry: entry.0, mtu: mtu.try_into().unwrap_or(u16::MAX) }))
        };
        let is_unicast = |(prefix, _): &(Ipv4Net, _)| !NOT_UNICAST.iter().any(|block| block.contains(prefix));
        let mut table: PrefixMap<_, _> = ingress.iter().filter_map(into_lsp).filter(is_unicast).collect();
        // Even a tunnel for the default route leaves the switch its neighbours, and its own addresses.
        for subnet in routing.subnets().chain(NOT_UNICAST) {
            if table.get_lpm(&subnet).is_some() {
                table.entry(subnet).or_insert(Diversion::Linux);
            }
        }
        for own in routing.local_addresses().map(Ipv4Net::from) {
            if table.get_lpm(&own).is_some() {
                table.insert(own, Diversion::Linux);
            }
        }
        Self(table)
    }

    #[inline]
    pub(crate) fn find(&self, destination: Ipv4Addr) -> Diversion {
        self.0.get_lpm(&destination.into()).map_or(Diversion::Linux, |(_, &diversion)| diversion)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Net, Diversion)> {
        self.0.iter().map(|(prefix, &diversion)| (prefix, diversion))
    }
}
