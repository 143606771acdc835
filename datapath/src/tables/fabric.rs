//! The cross-connects: one word for each incoming label or slot, so a reader never sees half of one.

use std::io;
use std::net::Ipv4Addr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::queue::ArrayQueue;
use rsvpx_admission::{Slot, SlotMap, Width};
use rsvpx_wire::Label;

use super::connectivity::{Channel, PortIndex};
use super::huge::HugeVec;
use crate::LinkId;
use crate::prefetch::prefetch;

/// The changes that may wait for a follower.
const BACKLOG: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Patch {
    /// With nowhere to go, the label is popped here.
    Label { incoming: Label, outgoing: Option<LabelHop> },
    /// With nowhere to go, the circuit ends here.
    Circuit { incoming: Channel, outgoing: Option<Channel> },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LabelHop {
    pub(crate) link: LinkId,
    pub(crate) next_hop: Ipv4Addr,
    pub(crate) label: Label,
}

const PRESENT: u64 = 1;
const ONWARD: u64 = 2;
const CIRCUIT: u64 = 4;
const WIDE: u64 = 8;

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

    #[inline(always)]
    fn to_word(self) -> u64 {
        let onward = |high: u32, middle: u32, low: u8| {
            u64::from(high) << 32 | u64::from(middle) << 12 | u64::from(low) << 4 | ONWARD
        };
        match self {
            Self::Label { outgoing, .. } => {
                PRESENT | outgoing.map_or(0, |hop| onward(hop.next_hop.into(), hop.label.0, hop.link.0))
            }
            Self::Circuit { incoming, outgoing } => {
                let wide = if incoming.width == Width::Three { WIDE } else { 0 };
                PRESENT | CIRCUIT | wide | outgoing.map_or(0, |out| onward(0, out.port.0.into(), out.slot.0))
            }
        }
    }

    fn from_word(index: usize, word: u64) -> Option<Self> {
        let (high, middle, low) = ((word >> 32) as u32, word as u32 >> 12, (word >> 4) as u8);
        let onward = word & ONWARD != 0;
        let width = if word & WIDE != 0 { Width::Three } else { Width::One };
        let channel = |port: usize, slot: u8| Channel { port: PortIndex(port as u16), slot: Slot(slot), width };
        (word & PRESENT != 0).then(|| match word & CIRCUIT {
            0 => Self::Label {
                incoming: Label(index as u32),
                outgoing: onward.then(|| LabelHop { link: LinkId(low), next_hop: high.into(), label: Label(middle) }),
            },
            _ => Self::Circuit {
                incoming: channel(index / SlotMap::MAX_SLOTS, (index % SlotMap::MAX_SLOTS) as u8),
                outgoing: onward.then(|| channel(middle as usize, low)),
            },
        })
    }
}

pub(crate) struct Fabric {
    words: HugeVec<AtomicU64>,
    followed: AtomicBool,
    /// Each with whether it was made or broken.
    changes: OnceLock<ArrayQueue<(Patch, bool)>>,
    overflowed: AtomicBool,
}

impl Fabric {
    pub(crate) fn new(labels: usize, ports: usize) -> io::Result<Self> {
        let words = HugeVec::zeroed(labels.max(ports * SlotMap::MAX_SLOTS))?;
        Ok(Self { words, followed: false.into(), changes: OnceLock::new(), overflowed: false.into() })
    }

    #[inline]
    pub(crate) fn prefetch(&self, incoming: Label) {
        prefetch(&*self.words, incoming.0 as usize * size_of::<u64>());
    }

    #[inline(always)]
    pub(crate) fn connect(&self, patch: Patch) {
        self.words[patch.index()].store(patch.to_word(), Release);
        self.announce(patch, true);
    }

    /// Moves a cross-connect to another output, with no moment at which it has none.
    #[cold]
    pub(crate) fn reconnect(&self, old: Patch, new: Patch) {
        self.announce(old, false);
        self.connect(new);
    }

    #[inline(always)]
    pub(crate) fn disconnect(&self, patch: Patch) {
        self.words[patch.index()].store(0, Release);
        self.announce(patch, false);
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
        if let Some((queue, patch)) = self.changes.get().zip(Patch::from_word(index, word))
            && queue.push((patch, connected)).is_err()
        {
            self.overflowed.store(true, Release);
        }
    }

    pub(crate) fn patches(&self) -> impl Iterator<Item = Patch> {
        self.words.iter().enumerate().filter_map(|(index, word)| Patch::from_word(index, word.load(Acquire)))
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
