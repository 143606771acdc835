//! Which of Linux's interfaces are the switch's links, or VLANs on them.

use std::collections::{HashMap, HashSet};
use std::io;

use netlink_packet_route::RouteNetlinkMessage::{GetLink, NewLink, SetLink};
use netlink_packet_route::link::{InfoData, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkMessage, VlanProtocol};
use nix::net::if_::{if_indextoname, if_nametoindex};
use rsvpx_datapath::{LinkId, LinkState, Segment};
use rsvpx_wire::{Mac, Vlan};

use super::HostError;
use super::netlink::Requests;
use super::vrf::{self, Vrf};

/// A link is known by its index, as its sockets know it: it may be renamed. Once it is gone, it is down until an
/// interface has its configured name again. It is also down while it is outside the VRF of the others.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Interfaces {
    names: Vec<String>,
    links: Vec<LinkState>,
    segments: HashMap<u32, Segment>,
    vrf: Option<Vrf>,
    /// The names of the VRF's own device and of those that are enslaved to it. Empty without a VRF.
    names_in_vrf: Vec<String>,
    /// The indexes of all interfaces that are down or have no carrier, and of all that are not in `vrf`.
    down: HashSet<u32>,
    in_other_vrfs: HashSet<u32>,
    /// The interface group of each segment's interface.
    groups: HashMap<u32, u32>,
}

impl Interfaces {
    pub(super) fn find(names: &[String], requests: &mut Requests) -> Result<Self, HostError> {
        let all = dump(requests)?;
        let find = |name: &String| {
            let ifindex = if_nametoindex(name.as_str()).map_err(|_| HostError::NoSuchInterface(name.clone()))?;
            state_of(ifindex, &all).ok_or_else(|| HostError::NotEthernet(name.clone()))
        };
        Self::of_links(names, names.iter().map(find).collect::<Result<_, _>>()?, &all)
    }

    fn of_links(names: &[String], links: Vec<LinkState>, all: &[LinkMessage]) -> Result<Self, HostError> {
        let mut interfaces = Self { names: names.to_vec(), links, ..Self::default() };
        interfaces.choose_vrf(all)?;
        interfaces.classify(all);
        Ok(interfaces)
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
        if let Err(error) = self.choose_vrf(&all) {
            log::warn!("{error}; until then, only the links in {} carry calls", vrf::describe(self.vrf()));
        }
        self.classify(&all);
        Ok(())
    }

    /// Takes the VRF that all existing links are in. If they differ, the VRF stays as it was.
    fn choose_vrf(&mut self, all: &[LinkMessage]) -> Result<(), HostError> {
        let links = self.links.iter().zip(&self.names);
        let mut vrfs = links.filter_map(|(link, name)| Some((name, Vrf::of(find(link.ifindex, all)?, all))));
        let Some((first, vrf)) = vrfs.next() else { return Ok(()) };
        if let Some((second, other)) = vrfs.find(|(_, other)| *other != vrf) {
            let place = |name: &String, vrf: Option<Vrf>| format!("{name} is in {}", vrf::describe(vrf.as_ref()));
            return Err(HostError::SeveralVrfs(place(first, vrf), place(second, other)));
        }
        self.vrf = vrf;
        Ok(())
    }

    fn classify(&mut self, all: &[LinkMessage]) {
        let index = |interface: &LinkMessage| interface.header.index;
        self.down = all.iter().filter(|interface| !is_up(interface)).map(index).collect();
        self.in_other_vrfs = all.iter().filter(|interface| Vrf::of(interface, all) != self.vrf).map(index).collect();
        let in_vrf = all.iter().filter(|it| self.vrf.is_some() && !self.in_other_vrfs.contains(&index(it)));
        self.names_in_vrf = in_vrf.filter_map(name_in).cloned().collect();
        self.links.iter_mut().for_each(|link| link.up &= !self.in_other_vrfs.contains(&link.ifindex));
        self.segments = segments(&self.links, all);
        self.segments.retain(|ifindex, _| !self.in_other_vrfs.contains(ifindex));
        let of_segments = all.iter().filter(|interface| self.segments.contains_key(&index(interface)));
        self.groups = of_segments.map(|interface| (index(interface), group_of(interface))).collect();
    }

    pub(super) fn vrf(&self) -> Option<&Vrf> {
        self.vrf.as_ref()
    }

    pub(super) fn names_in_vrf(&self) -> impl Iterator<Item = &str> {
        self.names_in_vrf.iter().map(String::as_str)
    }

    /// The routing table that counts for the links.
    pub(super) fn table(&self) -> u32 {
        vrf::table(self.vrf())
    }

    pub(super) fn is_down(&self, ifindex: u32) -> bool {
        self.down.contains(&ifindex)
    }

    pub(super) fn is_in_another_vrf(&self, ifindex: u32) -> bool {
        self.in_other_vrfs.contains(&ifindex)
    }

    /// The index and the interface group of each of these links, and of each VLAN on them.
    pub(super) fn groups_on(&self, links: &[LinkId]) -> impl Iterator<Item = (u32, u32)> {
        let is_on_links = |ifindex: &u32| links.contains(&self.segments[ifindex].link);
        self.groups.iter().filter(move |(ifindex, _)| is_on_links(ifindex)).map(|(&ifindex, &group)| (ifindex, group))
    }

    pub(super) fn link_that_is_up(&self, ifindex: u32) -> Option<LinkId> {
        let position = self.links.iter().position(|link| link.ifindex == ifindex && link.up)?;
        position.try_into().ok().map(LinkId)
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

pub(super) fn set(requests: &mut Requests, ifindex: u32, attribute: LinkAttribute) -> io::Result<()> {
    let mut request = LinkMessage::default();
    request.header.index = ifindex;
    request.attributes.push(attribute);
    requests.ask(SetLink(request), 0).map(drop)
}

/// For messages.
pub(super) fn name_of(ifindex: u32) -> String {
    if_indextoname(ifindex).map_or_else(|_| format!("interface {ifindex}"), |name| name.to_string_lossy().into())
}

pub(super) fn group_of(interface: &LinkMessage) -> u32 {
    let group = |attribute: &_| if let LinkAttribute::Group(group) = attribute { Some(*group) } else { None };
    interface.attributes.iter().find_map(group).unwrap_or(0)
}

fn name_in(interface: &LinkMessage) -> Option<&String> {
    interface.attributes.iter().find_map(|it| if let LinkAttribute::IfName(name) = it { Some(name) } else { None })
}

fn find(ifindex: u32, all: &[LinkMessage]) -> Option<&LinkMessage> {
    all.iter().find(|interface| interface.header.index == ifindex)
}

fn is_up(interface: &LinkMessage) -> bool {
    interface.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp)
}

/// `None` unless the interface exists and has a MAC address.
fn state_of(ifindex: u32, all: &[LinkMessage]) -> Option<LinkState> {
    let interface = find(ifindex, all)?;
    let (mut mac, mut mtu, mut outages) = (None, None, 0);
    for attribute in &interface.attributes {
        match attribute {
            LinkAttribute::Address(bytes) => mac = bytes[..].try_into().ok().map(Mac),
            LinkAttribute::CarrierDownCount(count) => outages = *count,
            LinkAttribute::Mtu(bytes) => mtu = Some(*bytes),
            _ => {}
        }
    }
    Some(LinkState { mac: mac?, mtu: mtu?, up: is_up(interface), ifindex, outages })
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
pub(super) fn parent_and_vlan(interface: &LinkMessage) -> Option<(u32, Vlan)> {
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

/// Many kernels are built without 802.1Q and VRFs, so these interfaces are made up.
#[cfg(test)]
mod tests {
    use netlink_packet_route::link::InfoVrf;

    use super::*;

    fn interface(ifindex: u32, attributes: Vec<LinkAttribute>) -> LinkMessage {
        let mut interface = LinkMessage::default();
        (interface.header.index, interface.attributes) = (ifindex, attributes);
        interface
    }

    /// The VRFs red (2) and blue (3), a bridge (4), and the links 7 and 8 with these masters.
    fn host_with_masters(masters: [u32; 2]) -> Vec<LinkMessage> {
        let vrf = |ifindex, name: &str, table| {
            let details = vec![LinkInfo::Data(InfoData::Vrf(vec![InfoVrf::TableId(table)]))];
            interface(ifindex, vec![LinkAttribute::IfName(name.into()), LinkAttribute::LinkInfo(details)])
        };
        let link = |ifindex, master| {
            interface(ifindex, vec![LinkAttribute::IfName(format!("eth{ifindex}")), LinkAttribute::Controller(master)])
        };
        let (loopback, bridge) = (interface(1, vec![]), interface(4, vec![LinkAttribute::IfName("bridge".into())]));
        vec![loopback, vrf(2, "red", 1000), vrf(3, "blue", 20), bridge, link(7, masters[0]), link(8, masters[1])]
    }

    fn open(all: &[LinkMessage]) -> Result<Interfaces, HostError> {
        let links = [7, 8].map(|ifindex| LinkState { mac: Mac::UNKNOWN, mtu: 1500, up: true, ifindex, outages: 0 });
        Interfaces::of_links(&["west".into(), "east".into()], links.into(), all)
    }

    #[test]
    fn the_links_vrf_has_the_table_and_other_vrfs_are_foreign() {
        let mut all = host_with_masters([2, 2]);
        let mut vlan_in_blue = sub_interface(20, 8, VlanProtocol::Ieee8021Q);
        vlan_in_blue.attributes.push(LinkAttribute::Controller(3));
        all.push(vlan_in_blue);
        let in_red = open(&all).unwrap();
        assert_eq!((in_red.table(), in_red.segment(20)), (1000, None));
        assert_eq!(in_red.in_other_vrfs, HashSet::from([1, 3, 4, 20]));
        assert_eq!(in_red.names_in_vrf, ["red", "eth7", "eth8"]);

        let in_none = open(&host_with_masters([0, 4])).unwrap();
        assert_eq!((in_none.table(), in_none.in_other_vrfs), (254, HashSet::from([2, 3])));
    }

    #[test]
    fn links_in_different_vrfs_are_refused_at_the_start_and_a_link_that_strays_later_is_down() {
        let apart = host_with_masters([2, 0]);
        let error = open(&apart).err().unwrap().to_string();
        assert!(error.starts_with("west is in the VRF red and east is in no VRF"), "{error}");

        let mut interfaces = open(&host_with_masters([2, 2])).unwrap();
        assert!(interfaces.choose_vrf(&apart).is_err());
        interfaces.classify(&apart);
        assert_eq!((interfaces.table(), interfaces.links[0].up, interfaces.links[1].up), (1000, true, false));
    }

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
