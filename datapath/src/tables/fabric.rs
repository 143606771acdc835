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
use rsvpx_ebpf::{CrossConnect, FabricEntry};
use rsvpx_wire::Label;

use super::connectivity::{Channel, PortIndex};
use super::huge::HugeVec;
use crate::LinkId;
use rsvpx_ports::Receipt;
use rsvpx_ports::prefetch::prefetch;

/// The changes that may wait for a follower.
const BACKLOG: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Patch {
    /// With nowhere to go, the label is popped here. At the `ingress` no frame may arrive with it.
    Label { incoming: Label, outgoing: Option<LabelHop>, ingress: bool },
    /// With nowhere to go, the circuit ends here.
    Circuit { incoming: Channel, outgoing: Option<Channel> },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LabelHop {
    pub(crate) link: LinkId,
    pub(crate) next_hop: Ipv4Addr,
    pub(crate) label: Label,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Forwarded {
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
}

impl Patch {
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
        let end = CrossConnect::EGRESS;
        match self {
            Self::Label { outgoing: None, .. } => end,
            Self::Label { outgoing: Some(LabelHop { link, next_hop, label }), ingress, .. } => {
                CrossConnect { onward: true, ingress, link: link.0, label: label.0, next_hop, ..end }
            }
            Self::Circuit { incoming, outgoing } => {
                let (link, label) = outgoing.map_or((0, 0), |out| (out.slot.0, out.port.0.into()));
                let next_hop = Ipv4Addr::from_bits(incoming.width as u32);
                CrossConnect { onward: outgoing.is_some(), circuit: true, link, label, next_hop, ..end }
            }
        }
        .to_word()
    }

    #[inline]
    fn from_word(index: usize, word: u64) -> Option<Self> {
        let CrossConnect { onward, circuit, ingress, link, label, next_hop } = CrossConnect::from_word(word)?;
        if !circuit {
            let outgoing = onward.then_some(LabelHop { link: LinkId(link), next_hop, label: Label(label) });
            return Some(Self::Label { incoming: Label(index as u32), outgoing, ingress });
        }
        let width = if next_hop.to_bits() == Width::Three as u32 { Width::Three } else { Width::One };
        let channel = |port: usize, slot: u8| Channel { port: PortIndex(port as u16), slot: Slot(slot), width };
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

pub(crate) struct Fabric {
    entries: HugeVec<FabricEntry>,
    /// The entries before this one belong to labels that are not the switch's.
    first_used: u32,
    followed: AtomicBool,
    /// Each with whether it was made or broken.
    changes: OnceLock<ArrayQueue<(Patch, bool)>>,
    overflowed: AtomicBool,
}

impl Fabric {
    /// In the XDP program's memory, if that is given.
    pub(crate) fn new(used: Range<u32>, mapping: Option<MmapMut>) -> io::Result<Self> {
        let (first_used, length) = (used.start, used.end as usize);
        let entries = mapping.map_or_else(|| HugeVec::zeroed(length), |map| HugeVec::in_mapping(map, length))?;
        Ok(Self { entries, first_used, followed: false.into(), changes: OnceLock::new(), overflowed: false.into() })
    }

    #[inline]
    pub(crate) fn prefetch(&self, incoming: Label) {
        prefetch(&*self.entries, incoming.0 as usize * size_of::<FabricEntry>());
    }

    #[inline(always)]
    pub(crate) fn connect(&self, patch: Patch) {
        let entry = &self.entries[patch.index()];
        entry.packets.store(0, Relaxed);
        entry.bytes.store(0, Relaxed);
        entry.word.store(patch.to_word(), Release);
        self.announce(patch, true);
    }

    /// Moves a cross-connect to another output, with no moment at which it has none.
    #[cold]
    pub(crate) fn reconnect(&self, old: Patch, new: Patch) {
        self.announce(old, false);
        self.entries[new.index()].word.store(new.to_word(), Release);
        self.announce(new, true);
    }

    #[inline(always)]
    pub(crate) fn disconnect(&self, patch: Patch) {
        self.entries[patch.index()].word.store(0, Release);
        self.announce(patch, false);
    }

    #[inline]
    pub(crate) fn patch(&self, incoming: Label) -> Option<Patch> {
        let index = incoming.0 as usize;
        Patch::from_word(index, self.entries.get(index)?.word.load(Acquire))
    }

    /// The first hop of an LSP that starts here.
    #[inline]
    pub(crate) fn ingress(&self, entry: Label) -> Option<LabelHop> {
        if let Patch::Label { outgoing, ingress: true, .. } = self.patch(entry)? { outgoing } else { None }
    }

    #[inline]
    pub(crate) fn count(&self, incoming: Label, frame_length: usize) {
        let entry = &self.entries[incoming.0 as usize];
        entry.packets.fetch_add(1, Relaxed);
        entry.bytes.fetch_add(frame_length as u64, Relaxed);
    }

    /// What [`Self::take_back`] needs to undo [`Self::count`].
    #[inline]
    pub(crate) fn receipt(incoming: Label, frame_length: usize) -> Receipt {
        Receipt(u64::from(incoming.0) << 32 | frame_length as u64)
    }

    /// A frame that is lost after all does not count as forwarded. The default receipt is that of a frame in no LSP.
    #[cold]
    pub(crate) fn take_back(&self, receipt: Receipt) {
        if let Some(entry) = self.entries.get((receipt.0 >> 32) as usize).filter(|_| receipt != Receipt::default()) {
            entry.packets.fetch_sub(1, Relaxed);
            entry.bytes.fetch_sub(u64::from(receipt.0 as u32), Relaxed);
        }
    }

    pub(crate) fn traffic(&self, incoming: Label) -> Forwarded {
        let entry = &self.entries[incoming.0 as usize];
        Forwarded { packets: entry.packets.load(Relaxed), bytes: entry.bytes.load(Relaxed) }
    }

    #[inline(always)]
    fn announce(&self, patch: Patch, connected: bool) {
        if self.followed.load(Acquire) {
            self.keep_change(patch.index(), patch.to_word(), connected);
        }
    }

    /// It takes words, which fit registers.
    #[cold]
    fn keep_change(&self, index: usize, word: u64, connected: bool) {
        if let Some((queue, patch)) =
            self.changes.get().zip(Patch::from_word(index, word).filter(Patch::is_cross_connect))
            && queue.push((patch, connected)).is_err()
        {
            self.overflowed.store(true, Release);
        }
    }

    pub(crate) fn patches(&self) -> impl Iterator<Item = Patch> {
        (self.first_used..self.entries.len() as u32)
            .filter_map(|index| self.patch(Label(index)))
            .filter(Patch::is_cross_connect)
    }

    pub(crate) fn follow(&self, followed: bool) {
        let changes = self.changes.get_or_init(|| ArrayQueue::new(BACKLOG));
        if !self.followed.load(Acquire) {
            while changes.pop().is_some() {}
            self.overflowed.store(false, Release);
        }
        self.followed.store(followed, SeqCst);
    }

    /// The changes since the last call, or `None` if there were too many to keep.
    pub(crate) fn take_changes(&self) -> Option<Vec<(Patch, bool)>> {
        let changes = std::iter::from_fn(|| self.changes.get()?.pop()).take(BACKLOG).collect();
        (!self.overflowed.swap(false, AcqRel)).then_some(changes)
    }
}
