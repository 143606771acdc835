//! Label stacks (RFC 3032, 2.1).

use rsvpx_wire::Label;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StackEntry {
    pub label: Label,
    pub traffic_class: u8,
    pub is_bottom: bool,
    pub ttl: u8,
}

impl StackEntry {
    pub const LENGTH: usize = 4;
    pub const ROUTER_ALERT: Label = Label(1);

    #[inline]
    pub fn from_bytes(entry: [u8; Self::LENGTH]) -> Self {
        let [.., flags, ttl] = entry;
        let label = Label(u32::from_be_bytes(entry) >> 12);
        Self { label, traffic_class: flags >> 1 & 7, is_bottom: flags & 1 != 0, ttl }
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        let flags = self.traffic_class << 1 | u8::from(self.is_bottom);
        (self.label.0 << 12 | u32::from(flags) << 8 | u32::from(self.ttl)).to_be_bytes()
    }
}

/// The entries of a whole stack, the top one first. An unlabelled packet has the default, empty one.
#[derive(Clone, Copy, Debug, Default)]
pub struct LabelStack<'a>(&'a [[u8; StackEntry::LENGTH]]);

impl<'a> LabelStack<'a> {
    /// A deeper stack is not searched for its bottom.
    pub const MAX_DEPTH: usize = 32;

    /// The stack at the start of `bytes`, and what lies under it.
    pub fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let entries = bytes.as_chunks().0;
        let depth = entries.iter().take(Self::MAX_DEPTH).position(|&it| StackEntry::from_bytes(it).is_bottom)? + 1;
        Some((Self(&entries[..depth]), &bytes[depth * StackEntry::LENGTH..]))
    }

    pub fn depth(self) -> usize {
        self.0.len()
    }

    pub fn entries(self) -> impl DoubleEndedIterator<Item = StackEntry> + 'a {
        self.0.iter().copied().map(StackEntry::from_bytes)
    }

    pub(crate) fn bytes(self) -> &'a [u8] {
        self.0.as_flattened()
    }
}
