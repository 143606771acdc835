use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use aya::maps::{Map, MapData, PerCpuArray};
use aya::{EbpfLoader, include_bytes_aligned};
use ipnet::Ipv4Net;
use memmap2::{MmapMut, MmapOptions};
use rsvpx_wire::Mac;

use crate::interfaces::Interfaces;
use crate::mirror::{KernelMap, Mirror};
use crate::next_hops::NextHopMap;
use crate::object::Object;
use crate::prefixes::{self, PrefixMap};
use crate::{Attachment, Diversion, Drops, FabricEntry, Hook, NextHop, Steering, XdpError};

#[cfg(test)]
mod tests;

static FILE: &[u8] = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/rsvpx.o"));

/// The program and its maps, which all links of a switch share. These must be in one network namespace.
pub struct Program {
    object: Mutex<Object>,
    interfaces: Mutex<Interfaces>,
    next_hops: Mutex<Mirror<NextHopMap>>,
    prefixes: Mutex<Mirror<PrefixMap>>,
    drops: PerCpuArray<MapData, u64>,
    fabric: MapData,
    labels: usize,
}

impl Program {
    /// Loads the program with a fabric of this many entries, all absent.
    pub fn load(labels: usize) -> Result<Self, XdpError> {
        let mut object = Object::load(
            EbpfLoader::new()
                // The kernel has no empty arrays, and refuses one that is too large.
                .map_max_entries("fabric", labels.max(1).try_into().unwrap_or(u32::MAX))
                .map_max_entries("next_hops", NextHopMap::ROOM)
                .map_max_entries("prefixes", PrefixMap::ROOM),
            FILE,
        )?;
        let Map::Array(fabric) = object.take_map("fabric") else { unreachable!("fabric.h defines an array") };
        Ok(Self {
            interfaces: Mutex::new(Interfaces::new(object.take_map("interfaces"), object.take_map("sockets"))),
            next_hops: Mutex::new(Mirror::of(NextHopMap {
                hops: object.take_map("next_hops"),
                generation: object.take_map("generation"),
            })),
            prefixes: Mutex::new(Mirror::of(object.take_map("prefixes"))),
            drops: object.take_map("drops"),
            object: Mutex::new(object),
            fabric,
            labels,
        })
    }

    /// Never replaces another program.
    pub fn attach(
        self: &Arc<Self>,
        interface_index: u32,
        hook: Hook,
        steering: Steering,
    ) -> Result<Attachment, XdpError> {
        let link = lock(&self.object).attach(interface_index, hook)?;
        let slot = self.interfaces().add(interface_index, steering)?;
        Ok(Attachment { _link: link, slot, program: self.clone() })
    }

    /// Maps the fabric: a [`FabricEntry`] for each label, aligned to a page. The mapping may outlive the program.
    pub fn fabric(&self) -> io::Result<MmapMut> {
        // SAFETY: a map never changes its size, and the program touches an entry only by atomic operations.
        unsafe { MmapOptions::new().len(self.labels * size_of::<FabricEntry>()).map_mut(&self.fabric.fd().as_fd()) }
    }

    /// Makes these the next hops, with no gap for those that stay. Labelled frames for any other are steered.
    ///
    /// More than [`MAX_NEXT_HOPS`](crate::MAX_NEXT_HOPS) are an error, and change nothing.
    pub fn set_next_hops(&self, next_hops: impl IntoIterator<Item = NextHop>) -> Result<(), XdpError> {
        lock(&self.next_hops).set(next_hops.into_iter().map(NextHop::to_entry))
    }

    /// Makes these the prefixes, with no gap for those that stay. Of two that are equal the later counts.
    ///
    /// More than [`MAX_PREFIXES`](crate::MAX_PREFIXES) are an error, and change nothing.
    pub fn set_prefixes(&self, prefixes: impl IntoIterator<Item = (Ipv4Net, Diversion)>) -> Result<(), XdpError> {
        lock(&self.prefixes).set(prefixes.into_iter().map(prefixes::to_entry))
    }

    /// Follows a change of an interface's own address. Does nothing if the program is not attached there.
    pub fn set_mac(&self, interface_index: u32, mac: Mac) -> Result<(), XdpError> {
        self.interfaces().set_mac(interface_index, mac)
    }

    pub fn drops(&self) -> Result<Drops, XdpError> {
        Drops::read(&self.drops)
    }

    pub(crate) fn interfaces(&self) -> MutexGuard<'_, Interfaces> {
        lock(&self.interfaces)
    }
}

/// Each record is brought up to date write by write, so it is still true after a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
