use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::net::Ipv4Addr;
use std::ops::Range;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use aya::maps::{Map, MapData, PerCpuArray};
use aya::programs::loaded_programs;
use aya::util::KernelVersion;
use aya::{EbpfLoader, include_bytes_aligned};
use ipnet::Ipv4Net;
use memmap2::{MmapMut, MmapOptions};
use rsvpx_wire::Vlan;

use crate::interfaces::InterfaceMap;
use crate::mirror::{KernelMap, Mirror};
use crate::next_hops::{self, NextHopMap};
use crate::object::ElfObject;
use crate::own_addresses::OwnAddressMap;
use crate::parts::{self, Parts};
use crate::prefixes::{self, PrefixMap};
use crate::{
    Attachment, Drops, FabricEntry, Hook, LabelGate, MAX_LINKS, PrefixTarget, ProtectionTables, Reason,
    ResolvedNextHop, XdpError, syscall,
};

#[cfg(test)]
mod tests;

static FILE: &[u8] = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/rsvpx.o"));

/// The names of the program's two entry points.
const PLAIN: &str = "rsvpx";
const WITH_FRAGMENTS: &str = "rsvpx_frags";
/// The loader needs this description of the kernel's types to adapt the tracepoints' programs.
const KERNEL_TYPES: &str = "/sys/kernel/btf/vmlinux";

/// The program and its maps, which all links of a switch share. These must be in one network namespace.
pub struct Program {
    object: Mutex<ElfObject>,
    /// The XDP program in the kernel, which an earlier process may have loaded.
    entry_point: Arc<OwnedFd>,
    parts: Parts,
    interfaces: Mutex<InterfaceMap>,
    next_hops: Mutex<Mirror<NextHopMap>>,
    prefixes: Mutex<Mirror<PrefixMap>>,
    own_addresses: Mutex<Mirror<OwnAddressMap>>,
    drops: PerCpuArray<MapData, u64>,
    fabric: MapData,
    fabric_entries: usize,
    label_gates: MapData,
    protection: MapData,
}

impl Program {
    /// Loads the program for a switch with this range of labels. Each number below the range's end has an entry in the
    /// fabric, and all the entries are absent.
    pub fn load(labels: Range<u32>) -> Result<Self, XdpError> {
        Self::open(labels, None)
    }

    /// Goes on with the maps of an earlier process, which must have had the same labels and the same
    /// [`LAYOUT_VERSION`](crate::LAYOUT_VERSION). Its program is used too if it is the same as this one.
    pub fn take_over(labels: Range<u32>, inherited: &Parts) -> Result<Self, XdpError> {
        Self::open(labels, Some(inherited))
    }

    fn open(labels: Range<u32>, inherited: Option<&Parts>) -> Result<Self, XdpError> {
        let budgets = Reason::ALL.map(|reason| reason.budget().to_words());
        let mut object = ElfObject::open(
            EbpfLoader::new()
                .override_global("first_label", &labels.start, true)
                .override_global("end_of_labels", &labels.end, true)
                .override_global("budgets", budgets.as_flattened(), true)
                // The kernel has no empty arrays, and refuses one that is too large.
                .map_max_entries("fabric", labels.end.max(1))
                .map_max_entries("next_hops", NextHopMap::ROOM)
                .map_max_entries("own_addresses", OwnAddressMap::ROOM)
                .map_max_entries("prefixes", PrefixMap::ROOM),
            FILE,
            if Self::takes_fragments() { WITH_FRAGMENTS } else { PLAIN },
        )?;
        inherited.map(|inherited| parts::substitute_maps(&object, inherited)).transpose()?;
        // Some drivers, such as bnxt, close the NIC for every change of program. So an equal program is kept.
        let name = format!("program {:x}", BuildHasherDefault::<DefaultHasher>::new().hash_one((FILE, budgets)));
        let entry_point = match inherited.and_then(|inherited| inherited.get(&name)) {
            Some(equal) => equal.clone(),
            None => object.load_entry_point()?.into(),
        };
        let mut parts = parts::maps_of(&object)?;
        parts.insert(name, entry_point.clone());

        let mut next_hops =
            NextHopMap { hops: object.take_map("next_hops"), generation: object.take_map("generation") };
        // An earlier process may have died between a change and this step.
        next_hops.outdate_caches().map_err(XdpError::using_map)?;
        let [fabric, label_gates, protection] =
            ["fabric", "label_gates", "protection"].map(|name| match object.take_map(name) {
                Map::Array(array) => array,
                _ => unreachable!("the C defines an array"),
            });
        Ok(Self {
            interfaces: Mutex::new(InterfaceMap::new(object.take_map("interfaces"), object.take_map("sockets"))?),
            next_hops: Mutex::new(Mirror::of(next_hops)?),
            prefixes: Mutex::new(Mirror::of(object.take_map("prefixes"))?),
            own_addresses: Mutex::new(Mirror::of(object.take_map("own_addresses"))?),
            drops: object.take_map("drops"),
            object: Mutex::new(object),
            entry_point,
            parts,
            fabric,
            fabric_entries: labels.end as usize,
            label_gates,
            protection,
        })
    }

    /// What another process must keep open for [`Self::take_over`].
    pub fn parts(&self) -> &Parts {
        &self.parts
    }

    /// Whether the program takes frames that lie in several buffers (`xdp.frags`), as jumbo frames do in a driver.
    /// Before Linux 6.3 it could not redirect such a frame.
    pub fn takes_fragments() -> bool {
        KernelVersion::current().is_ok_and(|version| version >= KernelVersion::new(6, 3, 0))
    }

    /// Whether the program with this ID in the kernel is that of an rsvpx process. Only root can find out.
    pub fn has_id(id: u32) -> bool {
        let mut programs = loaded_programs().flatten();
        programs.any(|it| it.id() == id && matches!(it.name_as_str(), Some(PLAIN | WITH_FRAGMENTS)))
    }

    /// From now on the frames that the kernel loses after a redirect count as [`Drops::redirect_failed`], and no
    /// longer for their entries of the fabric. Call this once.
    pub fn watch_redirects(&self) -> Result<(), XdpError> {
        std::fs::metadata(KERNEL_TYPES).map_err(XdpError::tracing)?;
        let mut object = lock(&self.object);
        let id = syscall::program_id(self.entry_point.as_fd()).map_err(XdpError::tracing)?;
        object.set_number("program_id", id)?;
        let mut tracepoints = ["xdp_redirect_err", "xdp_exception", "xdp_devmap_xmit"].into_iter();
        tracepoints.try_for_each(|tracepoint| object.trace(tracepoint)).map_err(XdpError::tracing)
    }

    /// Never replaces another program. The program passes every frame of an interface that is not also registered.
    pub fn attach(&self, interface_index: u32, hook: Hook) -> Result<Attachment, XdpError> {
        Attachment::new(self.entry_point.as_fd(), interface_index, hook)
    }

    /// Puts this program in the place of an earlier process's, with no frame in between.
    pub fn replace(&self, earlier: &Attachment) -> Result<(), XdpError> {
        syscall::update_link(earlier.link().as_fd(), self.entry_point.as_fd()).map_err(XdpError::attaching)
    }

    /// Maps the fabric: a [`FabricEntry`] for each label, aligned to a page. The mapping may outlive the program.
    pub fn fabric(&self) -> io::Result<MmapMut> {
        map_array(&self.fabric, self.fabric_entries * size_of::<FabricEntry>())
    }

    /// Maps a [`LabelGate`] for each link, all shut in a new program. The mapping may outlive the program.
    pub fn label_gates(&self) -> io::Result<MmapMut> {
        map_array(&self.label_gates, MAX_LINKS * size_of::<LabelGate>())
    }

    /// Maps the [`ProtectionTables`]. The mapping may outlive the program.
    pub fn protection(&self) -> io::Result<MmapMut> {
        map_array(&self.protection, size_of::<ProtectionTables>())
    }

    /// Makes these the next hops, with no gap for those that stay. Labelled frames for any other are steered.
    ///
    /// More than [`MAX_NEXT_HOPS`](crate::MAX_NEXT_HOPS) are an error, and change nothing.
    pub fn set_next_hops(&self, next_hops: impl IntoIterator<Item = ResolvedNextHop>) -> Result<(), XdpError> {
        lock(&self.next_hops).set(next_hops.into_iter().map(ResolvedNextHop::to_entry))
    }

    /// The link, the VLAN and the address of each next hop.
    pub fn next_hops(&self) -> Vec<(u8, Vlan, Ipv4Addr)> {
        lock(&self.next_hops).entries().map(next_hops::neighbor_of).collect()
    }

    /// Makes these the prefixes, with no gap for those that stay. Of two that are equal the later counts.
    ///
    /// More than [`MAX_PREFIXES`](crate::MAX_PREFIXES) are an error, and change nothing.
    pub fn set_prefixes(&self, prefixes: impl IntoIterator<Item = (Ipv4Net, PrefixTarget)>) -> Result<(), XdpError> {
        lock(&self.prefixes).set(prefixes.into_iter().map(prefixes::to_entry))
    }

    /// Makes these the addresses from which a self-ping is handed to a worker. Only the first 4,096 count.
    pub fn set_own_addresses(&self, addresses: impl IntoIterator<Item = Ipv4Addr>) -> Result<(), XdpError> {
        let entries = addresses.into_iter().take(OwnAddressMap::LIMIT).map(|address| (address.octets(), ()));
        lock(&self.own_addresses).set(entries)
    }

    pub fn drops(&self) -> Result<Drops, XdpError> {
        Drops::read(&self.drops)
    }

    pub(crate) fn interfaces(&self) -> MutexGuard<'_, InterfaceMap> {
        lock(&self.interfaces)
    }
}

fn map_array(array: &MapData, bytes: usize) -> io::Result<MmapMut> {
    // SAFETY: a map never changes its size, and the program and the switch touch its fields only atomically.
    unsafe { MmapOptions::new().len(bytes).map_mut(&array.fd().as_fd()) }
}

/// Each record is brought up to date write by write, so it is still true after a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
