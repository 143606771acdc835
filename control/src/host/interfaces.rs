//! Which of Linux's interfaces are the switch's links, or VLANs on them.

use std::collections::HashMap;
use std::io;

use netlink_packet_route::RouteNetlinkMessage::{GetLink, NewLink};
use netlink_packet_route::link::{InfoData, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkMessage, VlanProtocol};
use nix::net::if_::if_nametoindex;
use rsvpx_datapath::{LinkId, LinkState, Segment};
use rsvpx_wire::{Mac, Vlan};

use super::HostError;
use super::netlink::Requests;

/// A link is known by its index, as its sockets know it: it may be renamed. Once it is gone, it is down until an
/// interface has its configured name again.
#[derive(Clone, PartialEq)]
pub(super) struct Interfaces {
    names: Vec<String>,
    links: Vec<LinkState>,
    segments: HashMap<u32, Segment>,
}

impl Interfaces {
    pub(super) fn find(names: &[String], requests: &mut Requests) -> Result<Self, HostError> {
        let all = dump(requests)?;
        let find = |name: &String| {
            let ifindex = if_nametoindex(name.as_str()).map_err(|_| HostError::NoSuchInterface(name.clone()))?;
            state_of(ifindex, &all).ok_or_else(|| HostError::NotEthernet(name.clone()))
        };
        let links: Vec<LinkState> = names.iter().map(find).collect::<Result<_, _>>()?;
        Ok(Self { names: names.to_vec(), segments: segments(&links, &all), links })
    }

    pub(super) fn refresh(&mut self, requests: &mut Requests) -> io::Result<()> {
        let all = dump(requests)?;
        for (position, name) in self.names.iter().enumerate() {
            let link = self.links[position];
            let successor = || {
                let ifindex = if_nametoindex(name.as_str()).ok()?;
                let is_another_link = self.links.iter().any(|link| link.ifindex == ifindex);
                state_of(ifindex, &all).filter(|_| !is_another_link)
            };
            self.links[position] =
                state_of(link.ifindex, &all).or_else(successor).unwrap_or(LinkState { up: false, ..link });
        }
        self.segments = segments(&self.links, &all);
        Ok(())
    }

    pub(super) fn links(&self) -> &[LinkState] {
        &self.links
    }

    pub(super) fn link(&self, segment: Segment) -> Option<&LinkState> {
        self.links.get(usize::from(segment.link.0))
    }

    pub(super) fn segment(&self, ifindex: u32) -> Option<Segment> {
        self.segments.get(&ifindex).copied()
    }

    pub(super) fn ifindex(&self, segment: Segment) -> Option<u32> {
        self.segments.iter().find_map(|(&ifindex, &known)| (known == segment).then_some(ifindex))
    }
}

pub(super) fn dump(requests: &mut Requests) -> io::Result<Vec<LinkMessage>> {
    requests.dump(GetLink(LinkMessage::default()), |entry| if let NewLink(link) = entry { Some(link) } else { None })
}

/// `None` unless the interface exists and has a MAC address.
fn state_of(ifindex: u32, all: &[LinkMessage]) -> Option<LinkState> {
    let interface = all.iter().find(|interface| interface.header.index == ifindex)?;
    let (mut mac, mut mtu, mut outages) = (None, None, 0);
    for attribute in &interface.attributes {
        match attribute {
            LinkAttribute::Address(bytes) => mac = bytes[..].try_into().ok().map(Mac),
            LinkAttribute::CarrierDownCount(count) => outages = *count,
            LinkAttribute::Mtu(bytes) => mtu = Some(*bytes),
            _ => {}
        }
    }
    let up = interface.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp);
    Some(LinkState { mac: mac?, mtu: mtu?, up, ifindex, outages })
}

fn segments(links: &[LinkState], all: &[LinkMessage]) -> HashMap<u32, Segment> {
    let on_link = |ifindex: u32, vlan: Vlan| {
        let position = links.iter().position(|link| link.ifindex == ifindex)?;
        Some(Segment { link: LinkId(position.try_into().ok()?), vlan })
    };
    let segment = |interface: &LinkMessage| {
        on_link(interface.header.index, Vlan::UNTAGGED)
            .or_else(|| parent_and_vlan(interface).and_then(|(parent, vlan)| on_link(parent, vlan)))
    };
    all.iter().filter_map(|interface| Some((interface.header.index, segment(interface)?))).collect()
}

/// For an 802.1Q sub-interface whose parent is in this namespace.
fn parent_and_vlan(interface: &LinkMessage) -> Option<(u32, Vlan)> {
    let (mut parent, mut vlan) = (None, None);
    for attribute in &interface.attributes {
        match attribute {
            LinkAttribute::LinkNetNsId(_) => return None,
            LinkAttribute::Link(ifindex) => parent = Some(*ifindex),
            LinkAttribute::LinkInfo(details) => vlan = details.iter().find_map(dot1q_vlan),
            _ => {}
        }
    }
    parent.zip(vlan)
}

fn dot1q_vlan(detail: &LinkInfo) -> Option<Vlan> {
    let LinkInfo::Data(InfoData::Vlan(settings)) = detail else { return None };
    let id = settings.iter().find_map(|setting| if let InfoVlan::Id(id) = setting { Some(*id) } else { None })?;
    settings.contains(&InfoVlan::Protocol(VlanProtocol::Ieee8021Q)).then_some(Vlan(id))
}

/// Many kernels are built without 802.1Q, so these interfaces are made up.
#[cfg(test)]
mod tests {
    use super::*;

    fn sub_interface(ifindex: u32, parent: u32, protocol: VlanProtocol) -> LinkMessage {
        let mut interface = LinkMessage::default();
        interface.header.index = ifindex;
        let vlan = InfoData::Vlan(vec![InfoVlan::Protocol(protocol), InfoVlan::Id(5)]);
        interface.attributes = vec![LinkAttribute::Link(parent), LinkAttribute::LinkInfo(vec![LinkInfo::Data(vlan)])];
        interface
    }

    #[test]
    fn only_an_802_1q_vlan_on_one_of_the_links_is_a_segment() {
        let links = [7, 8].map(|ifindex| LinkState { mac: Mac::UNKNOWN, mtu: 1500, up: true, ifindex, outages: 0 });
        let mut parent_elsewhere = sub_interface(23, 8, VlanProtocol::Ieee8021Q);
        parent_elsewhere.attributes.push(LinkAttribute::LinkNetNsId(0));
        let all = [
            sub_interface(20, 8, VlanProtocol::Ieee8021Q),
            sub_interface(21, 8, VlanProtocol::Ieee8021Ad),
            sub_interface(22, 9, VlanProtocol::Ieee8021Q),
            parent_elsewhere,
        ];
        assert_eq!(segments(&links, &all), HashMap::from([(20, Segment { link: LinkId(1), vlan: Vlan(5) })]));
    }
}
