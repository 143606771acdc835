//! The cross-connects: one word for each incoming label or slot, so a reader never sees half of one.
//! The XDP program reads the same memory.

use std::io;
use std::net::Ipv4Addr;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crossbeam::queue::ArrayQueue;
use memmap2::MmapMut;
use rsvpx_admission::{Slot, SlotMap, Width};
use rsvpx_ebpf::{BackupWord, FabricEntry, FabricWord};
use rsvpx_ports::Receipt;
use rsvpx_ports::prefetch::prefetch;
use rsvpx_wire::{Label, Vlan};

use super::connectivity::{FabricChannel, PortIndex};
use super::huge::HugeVec;
use super::neighbors::NeighborKey;
use super::routing::Router;
use crate::link::{LinkId, Segment};

/// The changes that may wait for a follower.
const BACKLOG: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CrossConnect {
    /// With nowhere to go, the label is popped here. At the `ingress` no frame may arrive with it.
    Label { incoming: Label, outgoing: Option<LabelHop>, ingress: bool },
    /// With nowhere to go, the circuit ends here.
    Circuit { incoming: FabricChannel, outgoing: Option<FabricChannel> },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LabelHop {
    pub link: LinkId,
    pub next_hop: Ipv4Addr,
    pub label: Label,
}

impl LabelHop {
    /// The fabric has no room for the VLAN, so the routes give it.
    #[inline]
    pub fn neighbor(self, router: &mut Router) -> NeighborKey {
        let routed = router.adjacency(self.next_hop).map(|next| next.neighbor.segment());
        let segment = routed.filter(|segment| segment.link == self.link);
        NeighborKey::new(segment.unwrap_or(Segment { link: self.link, vlan: Vlan::UNTAGGED }), self.next_hop)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Forwarded {
    pub packets: u64,
    pub bytes: u64,
}

impl CrossConnect {
    #[inline]
    fn index(self) -> usize {
        match self {
            Self::Label { incoming, .. } => incoming.0 as usize,
            Self::Circuit { incoming, .. } => {
                usize::from(incoming.port.0) * SlotMap::MAX_SLOTS + usize::from(incoming.slot.0)
            }
        }
    }

    /// A circuit keeps its slot, port and width where a label has its link, label and next hop.
    #[inline(always)]
    fn to_word(self) -> u64 {
        let end = FabricWord::EGRESS;
        match self {
            Self::Label { outgoing: None, .. } => end,
            Self::Label { outgoing: Some(LabelHop { link, next_hop, label }), ingress, .. } => {
                FabricWord { onward: true, ingress, link: link.0, label: label.0, next_hop, ..end }
            }
            Self::Circuit { incoming, outgoing } => {
                let (link, label) = outgoing.map_or((0, 0), |out| (out.slot.0, out.port.0.into()));
                let next_hop = Ipv4Addr::from_bits(incoming.width as u32);
                FabricWord { onward: outgoing.is_some(), circuit: true, link, label, next_hop, ..end }
            }
        }
        .to_word()
    }

    #[inline]
    fn from_word(index: usize, word: u64) -> Option<Self> {
        let FabricWord { onward, circuit, ingress, link, label, next_hop } = FabricWord::from_word(word)?;
        if !circuit {
            let outgoing = onward.then_some(LabelHop { link: LinkId(link), next_hop, label: Label(label) });
            return Some(Self::Label { incoming: Label(index as u32), outgoing, ingress });
        }
        let width = if next_hop.to_bits() == Width::Three as u32 { Width::Three } else { Width::One };
        let channel = |port: usize, slot: u8| FabricChannel { port: PortIndex(port as u16), slot: Slot(slot), width };
        Some(Self::Circuit {
            incoming: channel(index / SlotMap::MAX_SLOTS, (index % SlotMap::MAX_SLOTS) as u8),
            outgoing: onward.then(|| channel(label as usize, link)),
        })
    }

    /// The start of an LSP joins no input to an output.
    fn is_cross_connect(&self) -> bool {
        !matches!(self, Self::Label { ingress: true, .. })
    }
}

pub struct Fabric {
    entries: HugeVec<FabricEntry>,
    /// The entries before this one belong to labels that are not the switch's.
    first_used: u32,
    followed: AtomicBool,
    /// The changes that a follower has yet to read, each with whether the cross-connect was made or broken.
    changes: OnceLock<ArrayQueue<(CrossConnect, bool)>>,
    overflowed: AtomicBool,
}

impl Fabric {
    /// In the XDP program's memory, if that is given.
    pub fn new(used: Range<u32>, mapping: Option<MmapMut>) -> io::Result<Self> {
        let (first_used, length) = (used.start, used.end as usize);
        let entries = mapping.map_or_else(|| HugeVec::zeroed(length), |map| HugeVec::in_mapping(map, length))?;
        Ok(Self { entries, first_used, followed: false.into(), changes: OnceLock::new(), overflowed: false.into() })
    }

    #[inline]
    pub fn prefetch(&self, incoming: Label) {
        prefetch(&*self.entries, incoming.0 as usize * size_of::<FabricEntry>());
    }

    #[inline(always)]
    pub fn connect(&self, cross_connect: CrossConnect) {
        let entry = &self.entries[cross_connect.index()];
        entry.packets.store(0, Relaxed);
        entry.bytes.store(0, Relaxed);
        entry.word.store(cross_connect.to_word(), Release);
        self.announce(cross_connect, true);
    }

    /// Moves a cross-connect to another output, with no moment at which it has none.
    #[cold]
    pub fn reconnect(&self, old: CrossConnect, new: CrossConnect) {
        self.announce(old, false);
        self.entries[new.index()].word.store(new.to_word(), Release);
        self.announce(new, true);
    }

    #[inline(always)]
    pub fn disconnect(&self, cross_connect: CrossConnect) {
        self.entries[cross_connect.index()].word.store(0, Release);
        self.announce(cross_connect, false);
    }

    #[inline]
    pub fn cross_connect(&self, incoming: Label) -> Option<CrossConnect> {
        let index = incoming.0 as usize;
        CrossConnect::from_word(index, self.entries.get(index)?.word.load(Acquire))
    }

    /// The first hop of an LSP that starts here.
    #[inline]
    pub fn ingress(&self, entry: Label) -> Option<LabelHop> {
        if let CrossConnect::Label { outgoing, ingress: true, .. } = self.cross_connect(entry)? {
            outgoing
        } else {
            None
        }
    }

    /// Gives an entry a backup, or takes it away.
    pub fn set_backup(&self, incoming: Label, backup: Option<BackupWord>) {
        self.entries[incoming.0 as usize].backup.store(backup.map_or(0, BackupWord::to_word), Release);
    }

    #[inline]
    pub fn backup(&self, incoming: Label) -> Option<BackupWord> {
        BackupWord::from_word(self.entries.get(incoming.0 as usize)?.backup.load(Acquire))
    }

    #[inline]
    pub fn count(&self, incoming: Label, frame_length: usize) {
        let entry = &self.entries[incoming.0 as usize];
        entry.packets.fetch_add(1, Relaxed);
        entry.bytes.fetch_add(frame_length as u64, Relaxed);
    }

    /// What [`Self::take_back`] needs to undo [`Self::count`].
    #[inline]
    pub fn receipt(incoming: Label, frame_length: usize) -> Receipt {
        Receipt(u64::from(incoming.0) << 32 | frame_length as u64)
    }

    /// The length of the frame that a receipt is for.
    pub fn length_on(receipt: Receipt) -> usize {
        receipt.0 as u32 as usize
    }

    /// A frame that is lost after all does not count as forwarded. The default receipt is that of a frame in no LSP.
    #[cold]
    pub fn take_back(&self, receipt: Receipt) {
        if let Some(entry) = self.entries.get((receipt.0 >> 32) as usize).filter(|_| receipt != Receipt::default()) {
            entry.packets.fetch_sub(1, Relaxed);
            entry.bytes.fetch_sub(Self::length_on(receipt) as u64, Relaxed);
        }
    }

    pub fn traffic(&self, incoming: Label) -> Forwarded {
        let entry = &self.entries[incoming.0 as usize];
        Forwarded { packets: entry.packets.load(Relaxed), bytes: entry.bytes.load(Relaxed) }
    }

    #[inline(always)]
    fn announce(&self, cross_connect: CrossConnect, connected: bool) {
        if self.followed.load(Acquire) {
            self.keep_change(cross_connect.index(), cross_connect.to_word(), connected);
        }
    }

    /// The arguments are words, which fit registers and so cost the caller's fast path nothing.
    #[cold]
    fn keep_change(&self, index: usize, word: u64, connected: bool) {
        if let Some((queue, cross_connect)) =
            self.changes.get().zip(CrossConnect::from_word(index, word).filter(CrossConnect::is_cross_connect))
            && queue.push((cross_connect, connected)).is_err()
        {
            self.overflowed.store(true, Release);
        }
    }

    /// A copy of the entries, such as the XDP program keeps from one run to the next.
    pub(crate) fn copy(&self) -> io::Result<MmapMut> {
        let mut copy = MmapMut::map_anon(size_of_val(&*self.entries).max(1))?;
        let places =
            copy.chunks_exact_mut(size_of::<FabricEntry>()).zip(self.entries.iter()).skip(self.first_used as usize);
        for (place, entry) in places.filter(|(_, entry)| entry.word.load(Acquire) != 0) {
            let words = [&entry.word, &entry.backup, &entry.packets, &entry.bytes];
            place.copy_from_slice(words.map(|word| word.load(Acquire).to_ne_bytes()).as_flattened());
        }
        Ok(copy)
    }

    pub fn cross_connects(&self) -> impl Iterator<Item = CrossConnect> {
        (self.first_used..self.entries.len() as u32)
            .filter_map(|index| self.cross_connect(Label(index)))
            .filter(CrossConnect::is_cross_connect)
    }

    pub fn follow(&self, followed: bool) {
        let changes = self.changes.get_or_init(|| ArrayQueue::new(BACKLOG));
        if !self.followed.load(Acquire) {
            while changes.pop().is_some() {}
            self.overflowed.store(false, Release);
        }
        self.followed.store(followed, SeqCst);
    }

    /// The changes since the last call, or `None` if there were too many to keep.
    pub fn take_changes(&self) -> Option<Vec<(CrossConnect, bool)>> {
        let changes = std::iter::from_fn(|| self.changes.get()?.pop()).take(BACKLOG).collect();
        (!self.overflowed.swap(false, AcqRel)).then_some(changes)
    }
}
