//! What Linux says of its Ethernet interfaces and XDP. Asking changes nothing, and needs no privilege.

use std::collections::HashMap;

use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage, LinkXdp, XdpAttached};
use netlink_sys::protocols::NETLINK_ROUTE;

use super::netlink::Requests;
use super::redirects::{NETDEV_XDP_ACT_REDIRECT, NETDEV_XDP_ACT_XSK_ZEROCOPY, Redirects};
use super::{HostError, interfaces};

#[derive(Clone, Debug, Default)]
pub struct Surveyed {
    pub name: String,
    pub is_up: bool,
    pub has_carrier: bool,
    /// `None` before Linux 6.3, as is the next.
    pub has_driver_mode: Option<bool>,
    pub has_zero_copy: Option<bool>,
    /// The word by which `ip link` knows the hook that has a program.
    pub occupied_hook: Option<&'static str>,
}

pub fn survey() -> Result<Vec<Surveyed>, HostError> {
    let features = Redirects::follow()?.map(|it| it.features).unwrap_or_default();
    let all = interfaces::dump(&mut Requests::connect(NETLINK_ROUTE)?)?;
    Ok(all
        .iter()
        .filter(|it| it.header.link_layer_type == LinkLayerType::Ether)
        .map(|it| describe(it, &features))
        .collect())
}

fn describe(link: &LinkMessage, features: &HashMap<u32, u64>) -> Surveyed {
    let has = |feature: u64| features.get(&link.header.index).map(|all| all & feature != 0);
    let mut found = Surveyed {
        is_up: link.header.flags.contains(LinkFlags::Up),
        has_carrier: link.header.flags.contains(LinkFlags::LowerUp),
        has_driver_mode: has(NETDEV_XDP_ACT_REDIRECT),
        has_zero_copy: has(NETDEV_XDP_ACT_XSK_ZEROCOPY),
        ..Surveyed::default()
    };
    for attribute in &link.attributes {
        match attribute {
            LinkAttribute::IfName(name) => found.name.clone_from(name),
            LinkAttribute::Xdp(details) => found.occupied_hook = details.iter().find_map(hook),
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
