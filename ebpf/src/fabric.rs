//! The layout of the table of labels, as in fabric.h.

use std::net::Ipv4Addr;
use std::sync::atomic::AtomicU64;

const PRESENT: u64 = 1 << 0;
const ONWARD: u64 = 1 << 1;
const CIRCUIT: u64 = 1 << 2;
const INGRESS: u64 = 1 << 3;
const LINK_SHIFT: u32 = 4;
const LABEL_SHIFT: u32 = 12;
const NEXT_HOP_SHIFT: u32 = 32;

/// The entry for one incoming label, or for one LSP that starts here.
#[derive(Debug, Default)]
#[repr(C)]
pub struct FabricEntry {
    /// A [`FabricWord`], or 0. It is one word so that no reader sees half of it.
    pub word: AtomicU64,
    /// A [`BackupWord`](crate::BackupWord), or 0 unless the LSP is protected.
    pub backup: AtomicU64,
    /// The frames that were forwarded or popped by this entry, and their length as they arrived.
    pub packets: AtomicU64,
    pub bytes: AtomicU64,
}

/// What the word of an entry says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FabricWord {
    /// Frames go to the next hop. Otherwise the label is popped here.
    pub onward: bool,
    /// Time slots or a wavelength, which carry no frames.
    pub circuit: bool,
    /// A head end's entry, which a prefix leads to and no label does.
    pub ingress: bool,
    pub link: u8,
    /// The outgoing label, of 20 bits.
    pub label: u32,
    pub next_hop: Ipv4Addr,
}

impl FabricWord {
    /// The end of an LSP.
    pub const EGRESS: Self =
        Self { onward: false, circuit: false, ingress: false, link: 0, label: 0, next_hop: Ipv4Addr::UNSPECIFIED };

    #[inline]
    pub fn to_word(self) -> u64 {
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        PRESENT
            | flag(self.onward, ONWARD)
            | flag(self.circuit, CIRCUIT)
            | flag(self.ingress, INGRESS)
            | u64::from(self.link) << LINK_SHIFT
            | u64::from(self.label << LABEL_SHIFT)
            | u64::from(self.next_hop.to_bits()) << NEXT_HOP_SHIFT
    }

    /// `None` for an absent entry.
    #[inline]
    pub fn from_word(word: u64) -> Option<Self> {
        (word & PRESENT != 0).then_some(Self {
            onward: word & ONWARD != 0,
            circuit: word & CIRCUIT != 0,
            ingress: word & INGRESS != 0,
            link: (word >> LINK_SHIFT) as u8,
            label: word as u32 >> LABEL_SHIFT,
            next_hop: Ipv4Addr::from_bits((word >> NEXT_HOP_SHIFT) as u32),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_field_has_its_bits() {
        let egress = FabricWord::EGRESS;
        let table = [
            (egress, 0x1),
            (FabricWord { onward: true, ..egress }, 0x3),
            (FabricWord { circuit: true, ..egress }, 0x5),
            (FabricWord { ingress: true, ..egress }, 0x9),
            (FabricWord { link: 0xff, ..egress }, 0xff1),
            (FabricWord { label: 0xf_ffff, ..egress }, 0xffff_f001),
            (FabricWord { next_hop: Ipv4Addr::new(198, 18, 0, 1), ..egress }, 0xc612_0001_0000_0001),
        ];
        for (value, word) in table {
            assert_eq!((value.to_word(), FabricWord::from_word(word)), (word, Some(value)));
        }
        assert_eq!(FabricWord::from_word(!1), None);
    }
}
