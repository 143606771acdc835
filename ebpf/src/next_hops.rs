//! How to reach the next hops that the fabric names, as in next_hops.h.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use aya::Pod;
use aya::maps::{Array, HashMap, MapData, MapError};
use rsvpx_wire::{Mac, Vlan};

use crate::FrameTraits;
use crate::mirror::KernelMap;

pub const MAX_NEXT_HOPS: usize = 4096;

/// A neighbour that the program may redirect frames to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResolvedNextHop {
    pub link: u8,
    pub address: Ipv4Addr,
    pub destination_mac: Mac,
    pub source_mac: Mac,
    pub vlan: Vlan,
    pub interface_index: u32,
    /// The most bytes of labels and packet in a frame.
    pub mtu: u32,
    /// The traits of frames that the outgoing driver can cope with.
    pub frame_traits: FrameTraits,
    /// The driver takes redirected frames only from the CPUs with lower numbers.
    pub cpus: u16,
}

/// The link and the address.
type NextHopKey = [u32; 2];

#[derive(Clone, Copy, PartialEq)]
#[repr(C)]
pub(crate) struct NextHopValue {
    interface_index: u32,
    mtu: u32,
    destination: [u8; 6],
    source: [u8; 6],
    vlan: u16,
    cpus: u16,
    frame_traits: u32,
}

// SAFETY: it holds only integers, and no padding.
unsafe impl Pod for NextHopValue {}

impl ResolvedNextHop {
    pub(crate) fn to_entry(self) -> (NextHopKey, NextHopValue) {
        let Self {
            link,
            address,
            destination_mac: Mac(destination),
            source_mac: Mac(source),
            interface_index,
            mtu,
            vlan: Vlan(vlan),
            frame_traits,
            cpus,
        } = self;
        (
            [link.into(), address.into()],
            NextHopValue { interface_index, mtu, destination, source, vlan, cpus, frame_traits: frame_traits.0.into() },
        )
    }
}

/// The link, the VLAN and the address of an entry's neighbour.
pub(crate) fn neighbor_of(([link, address], value): (NextHopKey, NextHopValue)) -> (u8, Vlan, Ipv4Addr) {
    (link as u8, Vlan(value.vlan), address.into())
}

pub(crate) struct NextHopMap {
    pub(crate) hops: HashMap<MapData, NextHopKey, NextHopValue>,
    pub(crate) generation: Array<MapData, u32>,
}

impl NextHopMap {
    pub(crate) fn outdate_caches(&mut self) -> Result<(), MapError> {
        self.generation.set(0, self.generation.get(&0, 0)?.wrapping_add(1), 0)
    }
}

impl KernelMap for NextHopMap {
    type Key = NextHopKey;
    type Value = NextHopValue;
    const NAME: &str = "next hops";
    const LIMIT: usize = MAX_NEXT_HOPS;

    fn read(&self) -> Result<BTreeMap<NextHopKey, NextHopValue>, MapError> {
        self.hops.iter().collect()
    }

    fn put(&mut self, key: NextHopKey, value: NextHopValue) -> Result<(), MapError> {
        self.hops.insert(key, value, 0).and_then(|()| self.outdate_caches())
    }

    fn delete(&mut self, key: NextHopKey) -> Result<(), MapError> {
        self.hops.remove(&key).and_then(|()| self.outdate_caches())
    }
}
