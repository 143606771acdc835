//! The layout of the tables for fast reroute, as in protection.h.

use std::sync::atomic::{AtomicU32, AtomicU64};

const PRESENT: u64 = 1 << 0;
const IN_USE: u64 = 1 << 1;
const LABEL_SHIFT: u32 = 12;
const NEXT_HOP_SHIFT: u32 = 32;
const BYPASS_SHIFT: u32 = 48;

/// What all protected LSPs share. A [`BackupWord`] names one item of each array.
#[repr(C)]
pub struct ProtectionTables {
    /// The XDP program reads only the bit [`Self::FAILED`]. The switch keeps the next hop's name in the other bits.
    pub next_hops: [AtomicU64; Self::NEXT_HOPS],
    /// For each bypass, its entry in the fabric, or 0 while it is down.
    pub bypasses: [AtomicU32; Self::BYPASSES],
}

impl ProtectionTables {
    pub const NEXT_HOPS: usize = 1024;
    pub const BYPASSES: usize = 4096;
    pub const FAILED: u64 = 1;
}

/// Where the frames of a fabric entry go when their next hop has failed.
///
/// The word makes sense by itself, so a reader need not load it together with the entry's other word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BackupWord {
    pub next_hop: u16,
    pub bypass: u16,
    /// The label that the merge point expects, of 20 bits.
    pub merge_label: u32,
    /// The frames take the bypass even if the next hop is back, whose old label may lead anywhere by now.
    pub is_in_use: bool,
}

impl BackupWord {
    pub fn to_word(self) -> u64 {
        PRESENT
            | if self.is_in_use { IN_USE } else { 0 }
            | u64::from(self.merge_label << LABEL_SHIFT)
            | u64::from(self.next_hop) << NEXT_HOP_SHIFT
            | u64::from(self.bypass) << BYPASS_SHIFT
    }

    /// `None` for an entry that has no backup.
    #[inline]
    pub fn from_word(word: u64) -> Option<Self> {
        (word & PRESENT != 0).then_some(Self {
            next_hop: (word >> NEXT_HOP_SHIFT) as u16,
            bypass: (word >> BYPASS_SHIFT) as u16,
            merge_label: word as u32 >> LABEL_SHIFT,
            is_in_use: word & IN_USE != 0,
        })
    }
}
