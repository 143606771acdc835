//! The RSVP neighbours that have been heard, and what each has shown that it supports.

use std::net::Ipv4Addr;
use std::num::NonZeroU64;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use rsvpx_wire::Vlan;

use crate::{LinkId, Segment};

/// A neighbour's control-plane address and the segment that leads to it. The low byte is free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PeerKey(NonZeroU64);

impl PeerKey {
    const PRESENT: NonZeroU64 = NonZeroU64::new(1 << 31).unwrap();

    #[inline]
    pub(crate) fn new(segment: Segment, address: Ipv4Addr) -> Self {
        let (link, vlan) = (u64::from(segment.link.0), u64::from(segment.vlan.0));
        Self(Self::PRESENT | u64::from(u32::from_ne_bytes(address.octets())) << 32 | vlan << 16 | link << 8)
    }

    pub(crate) fn head_end() -> Self {
        Self::new(Segment { link: LinkId::HEAD_END, vlan: Vlan::UNTAGGED }, Ipv4Addr::LOCALHOST)
    }

    #[inline]
    pub(crate) fn is_head_end(self) -> bool {
        self.link() == LinkId::HEAD_END
    }

    #[inline]
    pub(crate) fn address(self) -> Ipv4Addr {
        ((self.0.get() >> 32) as u32).to_ne_bytes().into()
    }

    #[inline]
    pub(crate) fn link(self) -> LinkId {
        LinkId((self.0.get() >> 8) as u8)
    }

    #[inline]
    pub(crate) fn segment(self) -> Segment {
        Segment { link: self.link(), vlan: Vlan((self.0.get() >> 16) as u16 & 0x0fff) }
    }

    /// A number below `1 << bits` to start a search at.
    #[inline]
    pub(crate) fn spread(self, bits: u32) -> usize {
        (self.0.get().swap_bytes().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
    }
}

/// Which parts of RFC 2961 and RFC 8370 a neighbour has shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Support(u8);

impl Support {
    const MESSAGE_IDS: u8 = 1;
    const FLAG: u8 = 2;
    const REJECTS_IDS: u8 = 4;
    const LONG_REFRESH: u8 = 8;
    const FLOW_CONTROL: u8 = 16;
    pub(crate) const REJECTING: Self = Self(Self::REJECTS_IDS);

    /// Section 2: the flag of the latest message counts, and without it the support that it stood for ends.
    #[inline]
    pub(crate) fn after_message(self, flag: bool, has_message_id: bool) -> Self {
        match (flag, has_message_id) {
            (true, _) => Self(Self::FLAG | Self::MESSAGE_IDS | self.0 & (Self::LONG_REFRESH | Self::FLOW_CONTROL)),
            (false, true) => Self(Self::MESSAGE_IDS),
            (false, false) if self.bundles() => Self::default(),
            (false, false) => self,
        }
    }

    /// With what its Hellos say of RFC 8370, which counts only beside the flag.
    pub(crate) fn with_scaling(self, long_refresh: bool, flow_control: bool) -> Self {
        let bit = |is_shown: bool, bit: u8| if is_shown && self.bundles() { bit } else { 0 };
        Self(
            self.0 & !(Self::LONG_REFRESH | Self::FLOW_CONTROL)
                | bit(long_refresh, Self::LONG_REFRESH)
                | bit(flow_control, Self::FLOW_CONTROL),
        )
    }

    pub(crate) fn long_refresh(self) -> bool {
        self.0 & Self::LONG_REFRESH != 0
    }

    pub(crate) fn flow_control(self) -> bool {
        self.0 & Self::FLOW_CONTROL != 0
    }

    #[inline]
    pub(crate) fn message_ids(self) -> bool {
        self.0 & Self::MESSAGE_IDS != 0
    }

    #[inline]
    pub(crate) fn bundles(self) -> bool {
        self.0 & Self::FLAG != 0
    }

    #[inline]
    pub(crate) fn rejects_message_ids(self) -> bool {
        self.0 & Self::REJECTS_IDS != 0
    }
}

const TABLE_BITS: u32 = 12;
const PROBES: usize = 8;

/// Written only when something changes. When it is crowded, a new neighbour displaces another,
/// whose next message shows its support again.
pub(crate) struct Neighbors {
    cells: Box<[AtomicU64; (1 << TABLE_BITS) + PROBES]>,
    version: AtomicU64,
}

impl Neighbors {
    pub(crate) fn new() -> Self {
        Self { cells: Box::new([const { AtomicU64::new(0) }; _]), version: AtomicU64::new(0) }
    }

    /// Until this changes, a thread may go by what it has read before.
    #[inline]
    pub(crate) fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    /// The neighbour's cell, or the one that it should take.
    fn find(&self, key: PeerKey) -> (&AtomicU64, Option<Support>) {
        let cells = &self.cells[key.spread(TABLE_BITS)..][..PROBES];
        for cell in cells {
            match cell.load(Relaxed) {
                value if value & !0xff == key.0.get() => return (cell, Some(Support(value as u8))),
                0 => return (cell, None),
                _ => {}
            }
        }
        (&cells[0], None)
    }

    /// `None` if the neighbour has not been heard.
    pub(crate) fn support(&self, key: PeerKey) -> Option<Support> {
        self.find(key).1
    }

    pub(crate) fn set(&self, key: PeerKey, support: Support) {
        self.find(key).0.store(key.0.get() | u64::from(support.0), Relaxed);
        self.version.fetch_add(1, Release);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (PeerKey, Support)> {
        let values = self.cells.iter().map(|cell| cell.load(Relaxed));
        values.filter_map(|value| Some((PeerKey(NonZeroU64::new(value & !0xff)?), Support(value as u8))))
    }
}
