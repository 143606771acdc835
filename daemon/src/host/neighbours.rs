//! The ARP table.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::Ipv4Addr;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{GetNeighbour, NewNeighbour};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use rsvpx_datapath::Segment;
use rsvpx_wire::Mac;

use super::interfaces::Interfaces;
use super::netlink::Requests;

const MAX_WANTED: usize = 1024;

/// The usable entries on the switch's links, by interface index and address, as last dumped.
#[derive(Default)]
pub(super) struct Neighbours(BTreeMap<(u32, Ipv4Addr), Mac>);

impl Neighbours {
    pub(super) fn dump(requests: &mut Requests, interfaces: &Interfaces) -> io::Result<Self> {
        let mut request = NeighbourMessage::default();
        request.header.family = AddressFamily::Inet;
        let entries = requests.dump(GetNeighbour(request), |entry| match entry {
            NewNeighbour(entry) => key(&entry).zip(usable_mac(&entry, interfaces)),
            _ => None,
        })?;
        Ok(Self(entries.into_iter().collect()))
    }

    pub(super) fn macs(&self, interfaces: &Interfaces) -> Vec<(Segment, Ipv4Addr, Mac)> {
        let entries = self.0.iter();
        entries.filter_map(|(&(ifindex, address), &mac)| Some((interfaces.segment(ifindex)?, address, mac))).collect()
    }

    /// Entries go from reachable to stale and back all day; only another MAC address is news.
    pub(super) fn changed_by_update(&self, entry: &NeighbourMessage, interfaces: &Interfaces) -> bool {
        key(entry).is_some_and(|key| self.0.get(&key).copied() != usable_mac(entry, interfaces))
    }

    pub(super) fn changed_by_removal(&self, entry: &NeighbourMessage) -> bool {
        key(entry).is_some_and(|key| self.0.contains_key(&key))
    }
}

/// The neighbours that the switch has asked for, the latest last.
#[derive(Default)]
pub(super) struct Wanted(VecDeque<(Segment, Ipv4Addr)>);

impl Wanted {
    pub(super) fn add(&mut self, segment: Segment, address: Ipv4Addr) {
        self.0.retain(|&known| known != (segment, address));
        if self.0.len() == MAX_WANTED {
            self.0.pop_front();
        }
        self.0.push_back((segment, address));
    }

    /// Those whose entry was lost between two readings, or whose link has returned or has another MAC address.
    /// A dead neighbour has no usable entry to lose, so its silence never leads to another question.
    pub(super) fn to_ask_again(
        &self,
        (interfaces_before, before): (&Interfaces, &Neighbours),
        (interfaces, now): (&Interfaces, &Neighbours),
    ) -> impl Iterator<Item = (u32, Ipv4Addr)> {
        self.0.iter().filter_map(move |&(segment, address)| {
            let (was, is) = (interfaces_before.link(segment)?, interfaces.link(segment)?);
            let key = (interfaces.ifindex(segment)?, address);
            let link_is_new = !was.up || was.mac != is.mac || interfaces_before.segment(key.0).is_none();
            let entry_is_lost = before.0.contains_key(&key) && !now.0.contains_key(&key);
            (is.up && (link_is_new || entry_is_lost)).then_some(key)
        })
    }
}

fn key(entry: &NeighbourMessage) -> Option<(u32, Ipv4Addr)> {
    entry.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(address)) => Some((entry.header.ifindex, *address)),
        _ => None,
    })
}

fn usable_mac(entry: &NeighbourMessage, interfaces: &Interfaces) -> Option<Mac> {
    use NeighbourState::{Delay, Noarp, Permanent, Probe, Reachable, Stale};
    interfaces.segment(entry.header.ifindex)?;
    let mac = entry.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::LinkLayerAddress(bytes) => bytes[..].try_into().ok().map(Mac),
        _ => None,
    })?;
    let is_valid = matches!(entry.header.state, Reachable | Stale | Delay | Probe | Permanent | Noarp);
    let is_unicast = mac != Mac::UNKNOWN && mac.0[0] & 1 == 0;
    (is_valid && is_unicast).then_some(mac)
}

/// NTF_USE has Linux act as if it had a packet for the neighbour. It also strips an entry of being
/// permanent or externally learnt, so the entry is looked at first, and a new one is created exclusively.
pub(super) fn resolve(requests: &mut Requests, ifindex: u32, address: Ipv4Addr) -> io::Result<()> {
    let mut request = NeighbourMessage::default();
    request.header.family = AddressFamily::Inet;
    request.header.ifindex = ifindex;
    request.attributes.push(NeighbourAttribute::Destination(NeighbourAddress::Inet(address)));
    let flags = match requests.ask(GetNeighbour(request.clone()), 0) {
        Ok(Some(NewNeighbour(entry))) if needs_probe(&entry) => 0,
        Ok(_) => return Ok(()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => NLM_F_CREATE | NLM_F_EXCL,
        Err(error) => return Err(error),
    };
    request.header.flags = NeighbourFlags::Use;
    requests.ask(NewNeighbour(request), flags).map(drop)
}

fn needs_probe(entry: &NeighbourMessage) -> bool {
    let has_owner = entry.header.flags.contains(NeighbourFlags::ExtLearned)
        || entry.attributes.iter().any(|attribute| matches!(attribute, NeighbourAttribute::ExtFlags(_)));
    !has_owner && matches!(entry.header.state, NeighbourState::None | NeighbourState::Failed | NeighbourState::Stale)
}
