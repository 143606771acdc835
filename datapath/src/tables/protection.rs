//! The next hops and the bypasses that protected LSPs share. The XDP program reads the same memory.
//!
//! The backup of a fabric entry names one of each. So one store into a next hop moves all its LSPs to their bypasses,
//! however many there are.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use memmap2::MmapMut;
use rsvpx_ebpf::{BackupWord, ProtectionTables};
use rsvpx_wire::Label;

use super::huge::HugeVec;
use super::neighbors::NeighborKey;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHopIndex(pub u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BypassIndex(pub u16);

impl BypassIndex {
    pub const COUNT: usize = ProtectionTables::BYPASSES;

    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SharedNextHop {
    pub index: NextHopIndex,
    pub neighbor: NeighborKey,
    pub has_failed: bool,
}

/// Any thread may mark a next hop as failed. Only the control thread changes anything else.
pub struct SharedNextHops {
    tables: HugeVec<ProtectionTables>,
    has_new_failure: AtomicBool,
}

impl SharedNextHops {
    pub const MAX_NEXT_HOPS: usize = ProtectionTables::NEXT_HOPS;

    /// In the XDP program's memory, if that is given.
    pub(crate) fn new(mapping: Option<MmapMut>) -> io::Result<Self> {
        let tables = mapping.map_or_else(|| HugeVec::zeroed(1), |map| HugeVec::in_mapping(map, 1))?;
        Ok(Self { tables, has_new_failure: false.into() })
    }

    /// A copy of the tables, such as the XDP program keeps from one run to the next.
    pub(crate) fn copy(&self) -> io::Result<MmapMut> {
        let ProtectionTables { next_hops, bypasses } = &self.tables[0];
        let next_hops = next_hops.iter().flat_map(|word| word.load(Acquire).to_ne_bytes());
        let bytes = next_hops.chain(bypasses.iter().flat_map(|entry| entry.load(Acquire).to_ne_bytes()));
        let mut copy = MmapMut::map_anon(size_of::<ProtectionTables>())?;
        copy.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
        Ok(copy)
    }

    pub fn iter(&self) -> impl Iterator<Item = SharedNextHop> {
        (0..Self::MAX_NEXT_HOPS as u16).filter_map(|index| self.get(NextHopIndex(index)))
    }

    pub fn get(&self, index: NextHopIndex) -> Option<SharedNextHop> {
        let word = self.tables[0].next_hops.get(usize::from(index.0))?.load(Acquire);
        let has_failed = word & ProtectionTables::FAILED != 0;
        Some(SharedNextHop { index, neighbor: NeighborKey::from_word(word)?, has_failed })
    }

    /// `None` if the neighbour is new and the table is full.
    pub fn find_or_add(&self, neighbor: NeighborKey) -> Option<NextHopIndex> {
        self.iter().find(|known| known.neighbor == neighbor).map(|known| known.index).or_else(|| {
            let index = (0..Self::MAX_NEXT_HOPS as u16).map(NextHopIndex).find(|&it| self.get(it).is_none())?;
            self.tables[0].next_hops[usize::from(index.0)].store(neighbor.to_word(), Release);
            Some(index)
        })
    }

    pub fn remove(&self, index: NextHopIndex) {
        self.tables[0].next_hops[usize::from(index.0)].store(0, Release);
    }

    /// Marks the next hops that have failed. Returns whether any of them was not marked before.
    pub(crate) fn fail(&self, has_failed: impl Fn(NeighborKey) -> bool) -> bool {
        let mut is_news = false;
        for next_hop in self.iter().filter(|it| !it.has_failed && has_failed(it.neighbor)) {
            self.tables[0].next_hops[usize::from(next_hop.index.0)].fetch_or(ProtectionTables::FAILED, AcqRel);
            is_news = true;
        }
        self.has_new_failure.fetch_or(is_news, AcqRel);
        is_news
    }

    /// The LSPs of the next hop must each be marked as repaired first, or their traffic would return to it at once.
    pub fn mark_as_working(&self, index: NextHopIndex) {
        self.tables[0].next_hops[usize::from(index.0)].fetch_and(!ProtectionTables::FAILED, AcqRel);
    }

    #[inline]
    pub fn has_new_failure(&self) -> bool {
        self.has_new_failure.load(Acquire)
    }

    /// Whether a next hop has failed since the last call.
    pub fn take_new_failure(&self) -> bool {
        self.has_new_failure() && self.has_new_failure.swap(false, AcqRel)
    }

    /// Leads a bypass's traffic into the LSP that starts at this entry of the fabric, or nowhere.
    pub fn set_bypass(&self, bypass: BypassIndex, entry: Option<Label>) {
        self.tables[0].bypasses[bypass.index()].store(entry.map_or(0, |entry| entry.0), Release);
    }

    /// The bypass's entry in the fabric. `None` while the bypass is down.
    pub fn bypass(&self, bypass: BypassIndex) -> Option<Label> {
        Some(Label(self.tables[0].bypasses.get(bypass.index())?.load(Acquire))).filter(|entry| entry.0 != 0)
    }

    pub(crate) fn has_failed(&self, index: NextHopIndex) -> bool {
        self.get(index).is_some_and(|next_hop| next_hop.has_failed)
    }

    /// The entry of the bypass, if the frames that have this backup take it now.
    pub(crate) fn bypass_in_use(&self, backup: BackupWord) -> Option<Label> {
        let is_in_use = backup.is_in_use || self.has_failed(NextHopIndex(backup.next_hop));
        self.bypass(BypassIndex(backup.bypass)).filter(|_| is_in_use)
    }
}
