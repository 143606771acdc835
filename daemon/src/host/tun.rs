//! Keeping the TUN device fit to take packets from the workers: in the links' VRF, and past the reverse-path filter.
//!
//! Linux filters by the greater of `rp_filter` for the device and for `all`. udev has systemd set the device's value
//! some time after the device has appeared.

use std::io;
use std::net::Ipv4Addr;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::NewAddress;
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressScope};
use netlink_packet_route::link::LinkAttribute;

use super::HostError;
use super::interfaces::{self, Interfaces};
use super::netlink::Requests;
use super::raw::{self, RawMessage};

// From linux/rtnetlink.h, linux/netconf.h, linux/if_link.h and linux/ip.h.
pub(super) const RTM_NEWNETCONF: u16 = 80;
pub(super) const RTM_DELNETCONF: u16 = 81;
const RTM_GETNETCONF: u16 = 82;
const NETCONFA_IFINDEX: u16 = 1;
const NETCONFA_RP_FILTER: u16 = 3;
const NETCONFA_IFINDEX_ALL: u32 = u32::MAX;
const IFLA_INET_CONF: u16 = 1;
const IPV4_DEVCONF_RP_FILTER: u16 = 8;

const FILTER_OFF: u32 = 0;
const FILTER_LOOSE: u32 = 2;
/// On a device with no address, the loose filter is as strict as the strict one. Every host has this address already.
const TOKEN_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 46);

pub(super) struct Tun {
    ifindex: u32,
    /// Whether `all.rp_filter` was on at the last look, so that the user has been told.
    is_filtered: bool,
}

impl Tun {
    pub(super) fn new(ifindex: u32) -> Self {
        Self { ifindex, is_filtered: false }
    }

    pub(super) fn join_vrf(&self, requests: &mut Requests, interfaces: &Interfaces) -> Result<(), HostError> {
        if interfaces.is_in_another_vrf(self.ifindex) {
            let master = LinkAttribute::Controller(interfaces.vrf().map_or(0, |vrf| vrf.ifindex));
            interfaces::set(requests, self.ifindex, master).map_err(HostError::JoinVrf)?;
        }
        Ok(())
    }

    pub(super) fn open_filter(&mut self, requests: &mut Requests) {
        // A device that is gone needs no setting.
        if let Err(error) = self.try_to_open_filter(requests)
            && !matches!(error.raw_os_error(), Some(libc::ENODEV | libc::EINVAL))
        {
            let name = interfaces::name_of(self.ifindex);
            log::warn!(
                "cannot keep rp_filter off on {name}, so Linux may drop packets that leave an LSP here ({error}); \
                 set net.ipv4.conf.{name}.rp_filter and net.ipv4.conf.all.rp_filter to 0"
            );
        }
    }

    fn try_to_open_filter(&mut self, requests: &mut Requests) -> io::Result<()> {
        let is_filtered = filter_of(requests, NETCONFA_IFINDEX_ALL)? != FILTER_OFF;
        let wanted = if is_filtered { FILTER_LOOSE } else { FILTER_OFF };
        let name = || interfaces::name_of(self.ifindex);
        if filter_of(requests, self.ifindex)? != wanted {
            set_filter(requests, self.ifindex, wanted)?;
            log::info!("rp_filter on {} is set to {wanted}, so that Linux takes packets that leave an LSP", name());
        }
        if is_filtered {
            self.add_token_address(requests)?;
        }
        if is_filtered && !self.is_filtered {
            log::warn!(
                "net.ipv4.conf.all.rp_filter is on, so Linux drops a packet that leaves an LSP through {} unless it \
                 has a route to the packet's source; set it to 0, and set rp_filter on each interface that needs it",
                name()
            );
        }
        self.is_filtered = is_filtered;
        Ok(())
    }

    fn add_token_address(&self, requests: &mut Requests) -> io::Result<()> {
        let mut address = AddressMessage::default();
        address.header.family = AddressFamily::Inet;
        address.header.index = self.ifindex;
        address.header.prefix_len = 32;
        address.header.scope = AddressScope::Host;
        address.attributes.push(AddressAttribute::Local(TOKEN_ADDRESS.into()));
        requests.change(NewAddress(address), NLM_F_CREATE | NLM_F_EXCL, libc::EEXIST).map(drop)
    }
}

fn filter_of(requests: &mut Requests, ifindex: u32) -> io::Result<u32> {
    let header = [libc::AF_INET as u8, 0, 0, 0];
    let request =
        RawMessage::request(RTM_GETNETCONF, &header, &raw::attribute(NETCONFA_IFINDEX, &ifindex.to_ne_bytes()));
    let answer = requests.ask(request, 0)?.map(|answer| answer.payload).unwrap_or_default();
    let mut attributes = raw::attributes(answer.get(header.len()..).unwrap_or_default());
    let value = attributes.find(|&(kind, _)| kind == NETCONFA_RP_FILTER).and_then(|(_, value)| raw::number(value));
    value.ok_or_else(|| io::Error::other("Linux does not tell the setting"))
}

/// Through netlink, because a service or a container may not write to /proc/sys.
fn set_filter(requests: &mut Requests, ifindex: u32, value: u32) -> io::Result<()> {
    let header = [0, ifindex, 0, 0].map(u32::to_ne_bytes);
    let nesting = [IPV4_DEVCONF_RP_FILTER, IFLA_INET_CONF, libc::AF_INET as u16, libc::IFLA_AF_SPEC];
    let attribute = nesting.into_iter().fold(value.to_ne_bytes().to_vec(), |inner, kind| raw::attribute(kind, &inner));
    requests.ask(RawMessage::request(libc::RTM_SETLINK, header.as_flattened(), &attribute), 0).map(drop)
}
