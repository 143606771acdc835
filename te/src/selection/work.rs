//! How much computing a route has taken.

use std::ops::AddAssign;

/// How many links a computation has looked at. Route selection has no clock, so it measures its work in this way.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Work(usize);

impl Work {
    /// A turn of the control thread starts no further request after this much, which takes about half a millisecond.
    pub(crate) const PER_TURN: Self = Self(40_000);
    /// What a search may spend on each of its two ways to get the loops out of a path.
    pub(super) const PER_SEARCH: Self = Self(25_000);

    pub(super) fn add(&mut self, links: usize) {
        self.0 += links;
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.add(other.0);
    }
}
