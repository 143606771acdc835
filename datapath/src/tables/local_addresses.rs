//! The switch's own addresses, and the hash of an address that this and other small tables use.

use std::net::Ipv4Addr;

/// The switch's own addresses. Each message asks about them several times, so most answers take one load.
pub(super) struct LocalAddresses {
    /// Sorted.
    pub(super) all: Vec<Ipv4Addr>,
    /// By hash: the only address there, or [`Self::SEVERAL`]. A vacant cell has an address that hashes to another
    /// cell, and so never matches.
    cells: [u32; 256],
}

impl LocalAddresses {
    const SEVERAL: u32 = u32::MAX;

    pub(super) fn new(all: Vec<Ipv4Addr>) -> Self {
        let vacant = |cell: usize| u32::from(cell == 0);
        let mut cells = std::array::from_fn(vacant);
        for &address in &all {
            let place = spread(address, 8);
            cells[place] = if cells[place] == vacant(place) { word(address) } else { Self::SEVERAL };
        }
        Self { all, cells }
    }

    #[inline(always)]
    pub(super) fn contains(&self, address: Ipv4Addr) -> bool {
        match self.cells[spread(address, 8)] {
            Self::SEVERAL => self.search(address),
            only => only == word(address),
        }
    }

    #[cold]
    fn search(&self, address: Ipv4Addr) -> bool {
        self.all.binary_search(&address).is_ok()
    }
}

#[inline(always)]
pub(super) fn word(address: Ipv4Addr) -> u32 {
    u32::from_ne_bytes(address.octets())
}

/// A number below `1 << bits`.
#[inline(always)]
pub(super) fn spread(address: Ipv4Addr, bits: u32) -> usize {
    (word(address).wrapping_mul(0x9e37_79b9) >> (32 - bits)) as usize
}
