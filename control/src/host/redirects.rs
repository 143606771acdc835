//! Which interfaces send the frames that XDP redirects to them, from the generic netlink family of Linux 6.3 and later.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{DecodeError, Emitable, NlasIterator, ParseableParametrized, parse_u32, parse_u64};
use netlink_packet_generic::ctrl::nlas::{GenlCtrlAttrs, McastGrpAttrs};
use netlink_packet_generic::ctrl::{GenlCtrl, GenlCtrlCmd};
use netlink_packet_generic::{GenlFamily, GenlHeader, GenlMessage};
use netlink_sys::protocols::NETLINK_GENERIC;

use super::netlink::{Events, Requests};

// From linux/netdev.h.
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;
pub(super) const NETDEV_XDP_ACT_REDIRECT: u64 = 2;
const NETDEV_XDP_ACT_NDO_XMIT: u64 = 4;
pub(super) const NETDEV_XDP_ACT_XSK_ZEROCOPY: u64 = 8;

pub(crate) struct Redirects {
    requests: Requests,
    events: Events,
    family: u16,
    /// By interface index.
    pub(super) features: HashMap<u32, u64>,
}

impl Redirects {
    /// `None` if the kernel has no such family.
    pub(crate) fn follow() -> io::Result<Option<Self>> {
        let mut requests = Requests::connect(NETLINK_GENERIC)?;
        let Some((family, group)) = find_family_and_group(&mut requests)? else { return Ok(None) };
        let events = Events::subscribe(NETLINK_GENERIC, &[group])?;
        let mut redirects = Self { requests, events, family, features: HashMap::new() };
        redirects.refresh()?;
        Ok(Some(redirects))
    }

    pub(crate) fn refresh(&mut self) -> io::Result<()> {
        let mut request = GenlMessage::from_payload(Device::default());
        request.set_resolved_family_id(self.family);
        let devices =
            self.requests.dump(request, |GenlMessage { payload: it, .. }| Some((it.ifindex, it.xdp_features)))?;
        self.features = devices.into_iter().collect();
        Ok(())
    }

    /// Takes the waiting events.
    pub(crate) fn changed(&mut self) -> bool {
        let mut changed = false;
        self.events.drain(|_: Option<GenlMessage<Device>>| changed = true);
        changed
    }

    pub(crate) fn are_taken_by(&self, ifindex: u32) -> bool {
        self.features.get(&ifindex).is_none_or(|features| features & NETDEV_XDP_ACT_NDO_XMIT != 0)
    }
}

impl AsFd for Redirects {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

fn find_family_and_group(requests: &mut Requests) -> io::Result<Option<(u16, u32)>> {
    let nlas = vec![GenlCtrlAttrs::FamilyName(Device::family_name().into())];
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

/// As a request it asks for every device, and has no attributes.
#[derive(Clone, Debug, Default)]
struct Device {
    ifindex: u32,
    xdp_features: u64,
}

impl GenlFamily for Device {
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

impl Emitable for Device {
    fn buffer_len(&self) -> usize {
        0
    }

    fn emit(&self, _: &mut [u8]) {}
}

impl ParseableParametrized<[u8], GenlHeader> for Device {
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
