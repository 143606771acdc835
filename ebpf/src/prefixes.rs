//! Which IPv4 destinations enter an LSP, as in head_end.h.

use std::collections::BTreeMap;

use aya::Pod;
use aya::maps::lpm_trie::Key;
use aya::maps::{LpmTrie, MapData, MapError};
use ipnet::Ipv4Net;

use crate::mirror::KernelMap;

pub const MAX_PREFIXES: usize = 65_536;

/// Where the packets go whose longest match is a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefixTarget {
    /// An exception inside a shorter prefix.
    Linux,
    /// By this head end's entry of the fabric. Packets of over `mtu` bytes, and all that is unusual, go to Linux.
    Lsp { entry: u32, mtu: u16 },
    /// To the AF_XDP socket, unchanged, and with the same exceptions.
    Worker { mtu: u16 },
}

/// Ordered by length, so that an exception is in the trie whenever the prefix around it is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PrefixKey {
    length: u8,
    address: [u8; 4],
}

#[derive(Clone, Copy, PartialEq)]
#[repr(C)]
pub(crate) struct PrefixValue {
    entry: u32,
    mtu: u16,
    kind: u16,
}

// SAFETY: it holds only integers, and no padding.
unsafe impl Pod for PrefixValue {}

pub(crate) fn to_entry((prefix, diversion): (Ipv4Net, PrefixTarget)) -> (PrefixKey, PrefixValue) {
    let value = match diversion {
        PrefixTarget::Linux => PrefixValue { kind: 0, entry: 0, mtu: 0 },
        PrefixTarget::Lsp { entry, mtu } => PrefixValue { kind: 1, entry, mtu },
        PrefixTarget::Worker { mtu } => PrefixValue { kind: 2, entry: 0, mtu },
    };
    (PrefixKey { length: prefix.prefix_len(), address: prefix.network().octets() }, value)
}

pub(crate) type PrefixMap = LpmTrie<MapData, [u8; 4], PrefixValue>;

impl KernelMap for PrefixMap {
    type Key = PrefixKey;
    type Value = PrefixValue;
    const NAME: &str = "prefixes";
    const LIMIT: usize = MAX_PREFIXES;

    fn read(&self) -> Result<BTreeMap<PrefixKey, PrefixValue>, MapError> {
        let prefix = |key: Key<[u8; 4]>| PrefixKey { length: key.prefix_len() as u8, address: key.data() };
        self.iter().map(|entry| entry.map(|(key, value)| (prefix(key), value))).collect()
    }

    fn put(&mut self, prefix: PrefixKey, value: PrefixValue) -> Result<(), MapError> {
        self.insert(&Key::new(prefix.length.into(), prefix.address), value, 0)
    }

    fn delete(&mut self, prefix: PrefixKey) -> Result<(), MapError> {
        self.remove(&Key::new(prefix.length.into(), prefix.address))
    }
}
