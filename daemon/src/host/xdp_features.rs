//! What each interface can do with XDP, from the generic netlink family of Linux 6.3 and later.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{DecodeError, Emitable, NlasIterator, ParseableParametrized, parse_u32, parse_u64};
use netlink_packet_generic::ctrl::nlas::{GenlCtrlAttrs, McastGrpAttrs};
use netlink_packet_generic::ctrl::{GenlCtrl, GenlCtrlCmd};
use netlink_packet_generic::{GenlFamily, GenlHeader, GenlMessage};
use netlink_sys::protocols::NETLINK_GENERIC;
use rsvpx_ports::XdpFeatures;

use super::netlink::{Events, Requests};

// From linux/netdev.h.
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;
const NETDEV_XDP_ACT_REDIRECT: u64 = 1 << 1;
const NETDEV_XDP_ACT_NDO_XMIT: u64 = 1 << 2;
const NETDEV_XDP_ACT_XSK_ZEROCOPY: u64 = 1 << 3;
const NETDEV_XDP_ACT_RX_SG: u64 = 1 << 5;
const NETDEV_XDP_ACT_NDO_XMIT_SG: u64 = 1 << 6;

/// The source of XDP features. Its descriptor is readable when any interface's features have changed.
pub(super) struct XdpFeatureFeed {
    requests: Requests,
    events: Events,
    family: u16,
}

impl XdpFeatureFeed {
    /// `None` if the kernel has no `netdev` family.
    pub(super) fn open() -> io::Result<Option<Self>> {
        let mut requests = Requests::connect(NETLINK_GENERIC)?;
        let Some((family, group)) = find_family_and_group(&mut requests)? else { return Ok(None) };
        Ok(Some(Self { requests, events: Events::subscribe(NETLINK_GENERIC, &[group])?, family }))
    }

    /// The features of every interface, keyed by interface index.
    pub(super) fn dump(&mut self) -> io::Result<HashMap<u32, XdpFeatures>> {
        let mut request = GenlMessage::from_payload(NetdevAttributes::default());
        request.set_resolved_family_id(self.family);
        let devices = self.requests.dump(request, |GenlMessage { payload: device, .. }| {
            let has = |feature| device.xdp_features & feature != 0;
            let features = XdpFeatures {
                driver_mode: has(NETDEV_XDP_ACT_REDIRECT),
                zero_copy: has(NETDEV_XDP_ACT_XSK_ZEROCOPY),
                receives_fragments: has(NETDEV_XDP_ACT_RX_SG),
                takes_redirects: has(NETDEV_XDP_ACT_NDO_XMIT),
                sends_fragments: has(NETDEV_XDP_ACT_NDO_XMIT_SG),
            };
            Some((device.ifindex, features))
        })?;
        Ok(devices.into_iter().collect())
    }

    /// Takes the waiting events, and returns whether there were any.
    pub(super) fn changed(&mut self) -> bool {
        let mut changed = false;
        self.events.drain(|_: Option<GenlMessage<NetdevAttributes>>| changed = true);
        changed
    }
}

impl AsFd for XdpFeatureFeed {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

fn find_family_and_group(requests: &mut Requests) -> io::Result<Option<(u16, u32)>> {
    let nlas = vec![GenlCtrlAttrs::FamilyName(NetdevAttributes::family_name().into())];
    let answer = match requests.ask(GenlMessage::from_payload(GenlCtrl { cmd: GenlCtrlCmd::GetFamily, nlas }), 0) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        answer => answer?,
    };
    let (mut family, mut group) = (None, None);
    for attribute in answer.into_iter().flat_map(|answer| answer.payload.nlas) {
        match attribute {
            GenlCtrlAttrs::FamilyId(id) => family = Some(id),
            GenlCtrlAttrs::McastGroups(groups) => {
                let management = groups.into_iter().filter(|group| group.contains(&McastGrpAttrs::Name("mgmt".into())));
                group = management.flatten().find_map(|detail| match detail {
                    McastGrpAttrs::Id(id) => Some(id),
                    McastGrpAttrs::Name(_) => None,
                });
            }
            _ => {}
        }
    }
    Ok(family.zip(group))
}

/// One device in the kernel's reply. Sent as a request, the message has no attributes and asks for every device.
#[derive(Clone, Debug, Default)]
struct NetdevAttributes {
    ifindex: u32,
    xdp_features: u64,
}

impl GenlFamily for NetdevAttributes {
    fn family_name() -> &'static str {
        "netdev"
    }

    fn command(&self) -> u8 {
        NETDEV_CMD_DEV_GET
    }

    fn version(&self) -> u8 {
        1
    }
}

impl Emitable for NetdevAttributes {
    fn buffer_len(&self) -> usize {
        0
    }

    fn emit(&self, _: &mut [u8]) {}
}

impl ParseableParametrized<[u8], GenlHeader> for NetdevAttributes {
    fn parse_with_param(attributes: &[u8], _: GenlHeader) -> Result<Self, DecodeError> {
        let mut device = Self::default();
        for attribute in NlasIterator::new(attributes) {
            let attribute = attribute?;
            match attribute.kind() {
                NETDEV_A_DEV_IFINDEX => device.ifindex = parse_u32(attribute.value())?,
                NETDEV_A_DEV_XDP_FEATURES => device.xdp_features = parse_u64(attribute.value())?,
                _ => {}
            }
        }
        Ok(device)
    }
}
