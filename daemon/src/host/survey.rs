//! What Linux says of its Ethernet interfaces and XDP. Asking changes nothing, and needs no privilege.

use std::collections::HashMap;

use netlink_packet_route::link::{
    InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp, XdpAttached,
};
use netlink_sys::protocols::NETLINK_ROUTE;
use rsvpx_ports::XdpFeatures;

use super::netlink::Requests;
use super::xdp_features::XdpFeatureFeed;
use super::{HostError, interfaces};

#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub interfaces: Vec<Surveyed>,
    /// By interface index. Empty before Linux 6.3.
    pub features: HashMap<u32, XdpFeatures>,
}

#[derive(Clone, Debug, Default)]
pub struct Surveyed {
    pub name: String,
    pub index: u32,
    pub is_up: bool,
    pub has_carrier: bool,
    /// The word by which `ip link` knows the hook that has a program.
    pub occupied_hook: Option<&'static str>,
    /// The kernel's ID of that program.
    pub program: Option<u32>,
    /// The index of the bond, bridge or VRF that the interface belongs to.
    pub master: Option<u32>,
    pub is_vrf: bool,
    /// For an 802.1Q sub-interface, the index of its parent.
    pub vlan_parent: Option<u32>,
}

impl Survey {
    pub fn take() -> Result<Self, HostError> {
        Self::with(XdpFeatureFeed::open()?.as_mut())
    }

    pub(super) fn with(feed: Option<&mut XdpFeatureFeed>) -> Result<Self, HostError> {
        let all = interfaces::dump(&mut Requests::connect(NETLINK_ROUTE)?)?;
        Ok(Self {
            interfaces: all
                .iter()
                .filter(|it| it.header.link_layer_type == LinkLayerType::Ether)
                .map(describe)
                .collect(),
            features: feed.map(XdpFeatureFeed::dump).transpose()?.unwrap_or_default(),
        })
    }

    pub fn by_index(&self, index: u32) -> Option<&Surveyed> {
        self.interfaces.iter().find(|it| it.index == index)
    }

    /// The name of the VRF that an interface belongs to.
    pub(crate) fn vrf_of(&self, name: &str) -> Option<&str> {
        let master = self.interfaces.iter().find(|it| it.name == name)?.master?;
        self.by_index(master).filter(|it| it.is_vrf).map(|it| it.name.as_str())
    }
}

fn describe(link: &LinkMessage) -> Surveyed {
    let mut found = Surveyed {
        index: link.header.index,
        is_up: link.header.flags.contains(LinkFlags::Up),
        has_carrier: link.header.flags.contains(LinkFlags::LowerUp),
        vlan_parent: interfaces::parent_and_vlan(link).map(|(parent, _)| parent),
        ..Surveyed::default()
    };
    for attribute in &link.attributes {
        match attribute {
            LinkAttribute::IfName(name) => found.name.clone_from(name),
            LinkAttribute::Controller(index) => found.master = Some(*index),
            LinkAttribute::LinkInfo(details) => found.is_vrf = details.contains(&LinkInfo::Kind(InfoKind::Vrf)),
            LinkAttribute::Xdp(details) => {
                found.occupied_hook = details.iter().find_map(hook);
                found.program =
                    details.iter().find_map(|it| if let LinkXdp::ProgId(id) = it { Some(*id) } else { None });
            }
            _ => {}
        }
    }
    found
}

fn hook(detail: &LinkXdp) -> Option<&'static str> {
    match detail {
        LinkXdp::Attached(XdpAttached::None) => None,
        LinkXdp::Attached(XdpAttached::SocketBuffer) => Some("xdpgeneric"),
        LinkXdp::Attached(XdpAttached::Hardware) => Some("xdpoffload"),
        LinkXdp::Attached(_) => Some("xdpdrv"),
        _ => None,
    }
}
